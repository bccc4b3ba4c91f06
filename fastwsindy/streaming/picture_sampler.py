"""Keeps a few thinned snapshots and windows of a run, for the pictures in its report.

In 1D many moments are kept, which make a picture over space and time. In 2D a few are, and in 3D
the same of the middle slice across the first axis. The windows are kept as rows of [G b], so that
the residual can be that of the final equation, which is not yet known.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..noise.probe import Sampler
from ..results import pictures
from ..results.estimate import Estimate
from ..runtime.arrays import Array
from ..weakform.basis import Units
from ..weakform.grid import Piece, Stencil
from ..weakform.specification import Specification
from ..weakform.window import Window

# The most that are kept, for one spatial axis and for more.
_SNAPSHOTS, _POINTS = (96, 4), (256, 96)
_WINDOWS, _QUERIES = (64, 8), (128, 40)


class _EvenlySpaced:
    """Up to `most` items of a sequence, whose length may be unknown: the spacing then doubles."""

    def __init__(self, most: int, total: int | None) -> None:
        self._most, self._seen = most, 0
        self._spacing = max(-(-((total or 1) - 1) // most), 1)
        self.items: list[Any] = []

    def wants_next(self) -> bool:
        self._seen += 1
        return (self._seen - 1) % self._spacing == 0

    def add(self, item: Any) -> None:
        self.items.append(item)
        if len(self.items) > self._most + 1:
            self.items, self._spacing = self.items[::2], 2 * self._spacing


def _thinned(sizes: Iterable[int], most: int) -> list[Array]:
    """[axis]: the indices that are kept."""
    kept = [np.arange(0, size, -(-size // most)) for size in sizes]
    return [kept[0][[kept[0].size // 2]], *kept[1:]] if len(kept) == 3 else kept


class _Sampled:
    """A snapshot's pieces, which are sampled as they go by, so that none is read twice."""

    def __init__(self, pieces: Iterable[Piece], sampler: Sampler, out: Array) -> None:
        self._pieces, self._sampler, self._out = pieces, sampler, out

    def __iter__(self) -> Iterator[Piece]:
        for piece in self._pieces:
            self._sampler.read(piece, self._out)
            yield piece


class PictureSampler:
    def __init__(self, spec: Specification, total: int | None) -> None:
        """`total` is the number of snapshots to come, if it is known."""
        self._spec, self._total = spec, total
        self._kind = min(len(spec.grid.shape) - 1, 1)
        self._points = _thinned(spec.grid.shape, _POINTS[self._kind])
        mesh = np.meshgrid(*self._points, indexing="ij")
        self._sampler = Sampler(np.array([indices.ravel() for indices in mesh]))
        self._snapshots = _EvenlySpaced(_SNAPSHOTS[self._kind], total)
        self._windows = _EvenlySpaced(_WINDOWS[self._kind], None)
        self._stencils: list[Stencil] = []

    def watching(self, pieces: Iterable[Piece], time: float) -> Iterable[Piece]:
        """What to use in place of a snapshot's pieces."""
        if not self._snapshots.wants_next():
            return pieces
        out = np.zeros((len(self._spec.problem.symbols.fields), self._sampler.size))
        self._snapshots.add((time, out))
        return _Sampled(pieces, self._sampler, out)

    def see_window(
        self, window: Window, units: Units, stencils: list[Stencil], time: float, rows: Array | None
    ) -> None:
        """`rows` are the method's for this window, if it had any."""
        if stencils is not self._stencils:  # new stages have other queries
            self._stencils = stencils
            windows = self._total and max(self._total - window.memory, 1)
            self._windows = _EvenlySpaced(_WINDOWS[self._kind], windows)
        if self._windows.wants_next():
            lattice = np.arange(np.prod([s.count for s in stencils]))
            lattice = lattice.reshape([s.count for s in stencils])
            queries = lattice[np.ix_(*_thinned(lattice.shape, _QUERIES[self._kind]))]
            self._windows.add((time, units.users_rows(window.system()[queries.ravel()]), rows))

    def drawn(self, last: Estimate) -> dict[str, Any]:
        """As `results.pictures` stores them; empty if nothing was kept. All ranks must call it."""
        if not (self._snapshots.items and self._windows.items):
            return {}
        spec, problem = self._spec, self._spec.problem
        times, snapshots = map(np.array, zip(*self._snapshots.items, strict=True))
        spec.group.sum(snapshots)
        queries = _thinned([s.count for s in self._stencils], _QUERIES[self._kind])
        centres = [s.centres[q] for q, s in zip(queries, self._stencils, strict=True)]
        found = {}
        for equation, lhs in enumerate(problem.lhs):
            field = problem.symbols.fields.index(str(lhs.factors[0]))
            residuals, shares = self._explained(equation, last)
            window_times = np.array([time for time, *_ in self._windows.items])
            found[str(lhs)] = {
                "data": self._image(snapshots[:, field], times, self._points),
                "residual": self._image(residuals, window_times, centres, is_residual=True),
                "shares": shares,
            }
        return found

    def _explained(self, equation: int, last: Estimate) -> tuple[Array, dict[str, float]]:
        """[window, query]: b - G w; and each term's root mean square. Both are over that of b."""
        problem, windows = self._spec.problem, self._windows.items
        terms, lhs = len(problem.terms), problem.lhs_names[equation]
        varies = np.isin(problem.term_names, list(last.varying.get(lhs, {})))
        final = last._rows[equation, :terms]
        weights = [
            final if rows is None else np.where(varies, rows[equation, :terms], final)
            for *_, rows in windows
        ]
        systems = np.array([system for _, system, _ in windows])  # [window, query, column]
        parts = systems[..., :terms] * np.array(weights)[:, None]
        b = systems[..., terms + equation]
        is_known = systems.any(axis=-1)
        size = np.linalg.norm(b) or 1.0
        shares = np.sqrt((parts**2).sum(axis=(0, 1))) / size
        residuals = (b - parts.sum(axis=-1)) / size * np.sqrt(is_known.sum())
        named = {problem.term_names[j]: float(shares[j]) for j in np.flatnonzero(shares)}
        return np.where(is_known, residuals, np.nan), named

    def _image(
        self, values: Array, times: Array, indices: list[Array], is_residual: bool = False
    ) -> dict[str, Any]:
        """From `values[moment, point]`, at these grid indices along each axis."""
        grid, axes = self._spec.grid, self._spec.problem.symbols.axes
        values = values.reshape(len(times), *(own.size for own in indices[-2:]))
        if is_residual:  # on a periodic axis the last queries wrap round
            indices = [own % size for own, size in zip(indices, grid.shape, strict=True)]
            for axis, own in enumerate(indices[-2:], 1):
                values = values.take(np.argsort(own), axis)
        places = list(zip(axes, grid.coordinates([np.sort(own) for own in indices]), strict=True))
        where = f", {places[0][0]} = {places.pop(0)[1][0]:.4g}" if len(places) == 3 else ""
        if len(places) == 1:
            return pictures.image(values[None], [""], [*places, ("t", times)], transpose=True)
        if is_residual:
            known = np.isfinite(values).sum(axis=0)
            squares = np.nansum(values**2, axis=0) / np.where(known, known, np.nan)
            return pictures.image(np.sqrt(squares)[None], [f"RMS over time{where}"], places)
        shown = np.unique([0, len(times) // 2, len(times) - 1])
        titles = [f"t = {times[i]:.4g}{where}" for i in shown]
        return pictures.image(values[shown], titles, places)
