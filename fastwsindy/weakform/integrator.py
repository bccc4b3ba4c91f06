"""From the pieces of a snapshot to its spatial integrals, by either engine."""

from collections.abc import Callable, Iterable
from math import log2, prod
from typing import Any, NamedTuple

import numpy as np

from ..runtime.arrays import Array, aligned_zeros, round_up
from ..runtime.threads import Team
from .engines.direct.kernels import point_to
from .engines.direct.plan import DirectPlan, direct_work
from .engines.workspace import Workspace
from .features import Features
from .grid import Grid, Piece, Stencil
from .special import evaluate

SHIFT, FACTOR, VARIANCE = range(3)


def faster_engine(features: Features, stencils: list[Stencil]) -> str:
    """From operation counts alone, so that the same problem always takes the same path."""
    points = prod(stencil.size for stencil in stencils)
    functions = len({key[0] for key in features.channels})
    # The weights are measured costs, in multiply-adds of the direct engine.
    transforms = points * (8 * functions * log2(points) + 12 * len(features.channels))
    return (
        "fft"
        if transforms + 6e4 * len(features.channels) < direct_work(features, stencils)
        else "direct"
    )


class _Block(NamedTuple):
    """The plan for one piece; `part` holds its share of the queries `where`, unless it is all."""

    plan: Any
    part: tuple[int, ...] | None
    where: tuple[slice, ...]


class Integrator:
    """After `run`, `latest[channel, query]` holds the integrals, NaN where data are missing.

    Integrals add over pieces, so a snapshot may come whole, in slabs, or a block per process.
    The planes enter as `(value - shift) * factor`, with the noise variance of that, by `scaling`.
    """

    def __init__(
        self,
        features: Features,
        grid: Grid,
        stencils: list[Stencil],
        scaling: Array,
        engine: str,
        dtype: np.dtype,
        team: Team,
    ) -> None:
        self._features, self._grid, self._stencils, self._team = features, grid, stencils, team
        self.scaling, self._engine = scaling, engine
        self._counts = tuple(stencil.count for stencil in stencils)
        self.rows = prod(self._counts)
        self.latest = aligned_zeros((len(features.channels), round_up(self.rows, 16)), dtype)
        self._workspace = Workspace(dtype)
        self._blocks: dict[tuple[tuple[int, ...], ...], _Block | None] = {}
        self._planes = np.zeros((features.planes, 2), np.int64)

    def run(self, pieces: Iterable[Piece], look: Callable[[Piece], None] | None) -> int:
        """Integrate a snapshot, and count its infinite values. `look` is shown each piece."""
        infinite, planes, first = 0, self._planes, True
        for piece in pieces:
            if look:
                look(piece)
            offset, arrays = piece
            key = (offset, arrays[0].shape)
            block = self._blocks.get(key) or self._blocks.setdefault(key, self._plan(*key))
            if self._features.special:
                arrays += self._special_planes(offset, arrays)
            for i, array in enumerate(arrays):
                point_to(planes, i, array)
            if block and not block.part:
                return block.plan.run(planes, self.scaling, self.latest)
            if first:
                self.latest[:], first = 0, False
            if block and block.part:
                size = prod(block.part)
                out = self._workspace.get("part", (len(self.latest), round_up(size, 16)))
                infinite += block.plan.run(planes, self.scaling, out)
                whole = self.latest[:, : self.rows].reshape(-1, *self._counts)
                with np.errstate(invalid="ignore"):
                    whole[block.where] += out[:, :size].reshape(-1, *block.part)
        return infinite

    def _plan(self, offset: tuple[int, ...], shape: tuple[int, ...]) -> _Block | None:
        reaches = [s.reach(*at) for s, *at in zip(self._stencils, offset, shape, strict=True)]
        counts = tuple(reach.queries.size for reach in reaches)
        if not all(counts):
            return None
        make: Any = DirectPlan
        if self._engine == "fft":
            from .engines.fft.plan import FFTPlan as make  # pyFFTW is slow to import
        pitch = round_up(prod(counts), 16)
        return _Block(
            make(
                self._features, self._stencils, reaches, shape, pitch, self._workspace, self._team
            ),
            None if shape == self._grid.shape else counts,
            (slice(None), *(slice(reach.queries[0], reach.queries[-1] + 1) for reach in reaches)),
        )

    def _special_planes(
        self, offset: tuple[int, ...], arrays: tuple[Array, ...]
    ) -> tuple[Array, ...]:
        symbols, shape = self._features.symbols, arrays[0].shape
        indices = np.ix_(*(start + np.arange(n) for start, n in zip(offset, shape, strict=True)))
        values = dict(zip(symbols.fields, arrays, strict=True))
        values |= zip(symbols.axes, self._grid.coordinates(indices), strict=True)
        out = self._workspace.get("special", (len(self._features.special), *shape))
        for term, plane in zip(self._features.special, out, strict=True):
            evaluate(term, values, field_variances(symbols.fields, self.scaling), symbols, plane)
        return tuple(out)


def field_variances(fields: tuple[str, ...], scaling: Array) -> dict[str, float]:
    """The noise variance of each field, in its own units."""
    return dict(zip(fields, scaling[:, VARIANCE] / scaling[:, FACTOR] ** 2, strict=False))
