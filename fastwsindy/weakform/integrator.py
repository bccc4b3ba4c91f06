"""From the pieces of a snapshot to its spatial integrals, by either engine.

For a feature f and spatial derivative D, integration by parts moves D onto the test function phi:

    integral[channel, query] = sum over points p of  (D phi)(query - p) f(u(p), p).

That is the phi-weighted mean of D f about the query, and needs no derivative of the data.
"""

from collections.abc import Callable, Iterable
from functools import partial
from math import log2, prod
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array, aligned_zeros, round_up
from ..runtime.threads import Team
from .engines.direct.plan import DirectPlan, direct_work
from .engines.line_kernels import Planes, point_to
from .engines.plan import Order, Plan
from .engines.stretched import StretchedPlan
from .engines.workspace import Workspace
from .evaluation import Evaluator, Scalars
from .features import FACTOR, Features
from .filters import Filters
from .grid import Grid, Piece, Stencil
from .special import evaluate

_QUERY_MULTIPLE = 16  # a channel's queries are padded to this, so that each begins on a cache line
_TILE_POINTS = 2**18  # measured: smaller tiles lose more to Python than they gain from the cache


def faster_engine(features: Features, stencils: list[Stencil]) -> str:
    """From operation counts alone, so that the same problem always takes the same path."""
    points = prod(stencil.size for stencil in stencils)
    functions = len({key[0] for key in features.channels})
    # The weights are measured costs, in multiply-adds of the direct engine.
    transforms = points * (8 * functions * log2(points) + 12 * len(features.channels))
    overhead = 6e4 * len(features.channels)
    return "fft" if transforms + overhead < direct_work(features, stencils) else "direct"


def _plan_for(engine: str, order: Order) -> Plan:
    if engine == "direct":
        return DirectPlan(order)
    from .engines.fft.plan import FFTPlan  # pyFFTW is slow to import

    return FFTPlan(order)


class _Block(NamedTuple):
    """The plan for pieces of one place and shape."""

    plan: Plan
    part: tuple[int, ...] | None  # the queries that they reach along each axis, unless that is all
    where: tuple[slice, ...]  # those, in [channel, query along each axis]


class Integrator:
    """After `run`, `latest[channel, query]` holds the integrals, NaN where data are missing.

    Integrals add over pieces, so a snapshot may come whole, in slabs, or a block per process.

    Attributes:
        scaling: [plane, column] as in `features`, which is read anew at each run.
        rows: the number of queries.
        undefined: [special function], points at which it had no value though the fields had. It is
            the caller's to set to zero.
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
        filters: Filters | None = None,
    ) -> None:
        self.filters, self.evaluator = filters, Evaluator(features, grid, scaling, filters)
        self._features, self._grid, self._team = features, grid, team
        self.stencils, self.scaling, self.engine = stencils, scaling, engine
        self._counts = tuple(stencil.count for stencil in stencils)
        self.rows = prod(self._counts)
        self.latest = aligned_zeros(
            (len(features.channels), round_up(self.rows, _QUERY_MULTIPLE)), dtype
        )
        self.undefined = np.zeros(len(features.special), int)
        self._workspace, self._double_workspace = Workspace(dtype), Workspace(np.dtype(float))
        self._blocks: dict[tuple[tuple[int, ...], ...], _Block | None] = {}
        self._planes = Planes(np.zeros((features.planes, 2), np.int64), scaling, features.program)

    def run(
        self,
        pieces: Iterable[Piece],
        prepare: Callable[[Piece], Piece] | None = None,
        scalars: Scalars | None = None,
        adds: bool = False,
    ) -> int:
        """Integrate a snapshot. Returns zero unless it has infinite values. Each piece goes through
        `prepare` first.

        A piece has the fields, and then any `Features.jets`. With `adds`, the pieces are more of
        the snapshot of the call before.
        """
        planes = self._planes.arrays
        infinite, must_clear = 0, not adds
        for piece in pieces:
            offset, arrays = prepare(piece) if prepare else piece
            key = (offset, arrays[0].shape)
            block = self._blocks.get(key) or self._blocks.setdefault(key, self._plan(*key))
            if self._features.special:
                arrays = self._with_special_planes(offset, arrays, scalars)
            for i, array in enumerate(arrays):
                point_to(planes, i, array)
            if block and not block.part:
                return block.plan.run(self.latest)
            if must_clear:
                self.latest[:] = 0
                must_clear = False
            if block and block.part:
                size = prod(block.part)
                out = self._workspace.get(
                    "part", (len(self.latest), round_up(size, _QUERY_MULTIPLE))
                )
                infinite += block.plan.run(out)
                whole = self.latest[:, : self.rows].reshape(-1, *self._counts)
                with np.errstate(invalid="ignore"):
                    whole[block.where] += out[:, :size].reshape(-1, *block.part)
        return infinite

    def _plan(self, offset: tuple[int, ...], shape: tuple[int, ...]) -> _Block | None:
        reaches = [s.reach(*at) for s, *at in zip(self.stencils, offset, shape, strict=True)]
        counts = tuple(reach.queries.size for reach in reaches)
        if not all(counts):
            return None
        order = Order(
            self._features,
            self._planes,
            self.stencils,
            reaches,
            shape,
            round_up(prod(counts), _QUERY_MULTIPLE),
            self._workspace,
            self._team,
        )
        spans = (slice(reach.queries[0], reach.queries[-1] + 1) for reach in reaches)
        part = None if shape == self._grid.shape else counts
        plan_for = partial(_plan_for, self.engine)
        plan = StretchedPlan(order, plan_for) if self._grid.places else plan_for(order)
        return _Block(plan, part, (slice(None), *spans))

    def _with_special_planes(
        self, offset: tuple[int, ...], arrays: tuple[Array, ...], scalars: Scalars | None
    ) -> tuple[Array, ...]:
        """The fields, and then the special functions. Those are evaluated a tile at a time, so that
        their temporaries stay in the cache."""
        shape, features = arrays[0].shape, self._features
        fields = arrays[: len(features.symbols.fields)]
        is_double = (self.scaling[len(fields) :, FACTOR] != 1).any()  # too far from 1 for single
        workspace = self._double_workspace if is_double else self._workspace
        out = workspace.get("special", (len(features.special), *shape))
        thickness = max(_TILE_POINTS // prod(shape[1:]), 1)
        starts = iter(range(0, shape[0], thickness))  # the threads take them in turn
        undefined = np.zeros((self._team.size, len(out)), int)

        def job(worker: int) -> None:
            for start in starts:
                tile = slice(start, start + thickness)
                parts = [np.asarray(a[tile], float if is_double else None) for a in arrays]
                corner = (offset[0] + start, *offset[1:])
                undefined[worker] += self._evaluate_tile(corner, parts, scalars, out[:, tile])

        if shape[0] > thickness and not features.symbols.functions:
            self._team.run(job)
        else:  # a user's function need not be safe on several threads
            job(0)
        self.undefined += undefined.sum(axis=0)
        return (*fields, *out)

    def _evaluate_tile(
        self, offset: tuple[int, ...], arrays: list[Array], scalars: Scalars | None, out: Array
    ) -> Array:
        """Fill `out[special function]`, and return the tile's part of `undefined`."""
        spans = zip(offset, arrays[0].shape, strict=True)
        indices = np.ix_(*(start + np.arange(size) for start, size in spans))
        values = self.evaluator.values(arrays, indices, scalars)
        with np.errstate(invalid="ignore"):  # infinite data are refused when they are integrated
            for term, plane in zip(self._features.special, out, strict=True):
                evaluate(term, values, plane)
        undefined = np.zeros(len(out), int)
        for i in self._features.partial:
            is_undefined = np.isnan(out[i])
            if is_undefined.any():
                for array in arrays:
                    is_undefined &= np.isfinite(array)
                undefined[i] = np.count_nonzero(is_undefined)
        return undefined
