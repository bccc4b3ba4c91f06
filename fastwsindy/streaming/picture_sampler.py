"""Makes the pictures of a run's report, from a few thinned snapshots and the row buffer.

In 1D a picture is over space and time. In 2D the data are shown at a few moments, and the residual
as a mean over time. In 3D both are slices across the first axis: the data's through the middle, and
the residual's through the place where it is greatest. A vector's residual is its worst component's.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..accumulate.pipeline import Pipeline
from ..noise.probe import Sampler
from ..results import pictures
from ..results.estimate import Estimate
from ..runtime.arrays import Array
from ..runtime.scaling import binary_size, scaled_lstsq
from ..weakform.basis import Units
from ..weakform.grid import Piece, Stencil
from ..weakform.row_buffer import RowBuffer, buffer_length
from ..weakform.specification import Specification

# The most that are shown, for one spatial axis and for more.
_SNAPSHOTS = (96, 4)
_POINTS = (256, 96)  # of the data, along each axis
_QUERIES = (256, 96)  # of the residual, along each axis


class _Rows(NamedTuple):
    """The latest rows of the weak system, and what is needed to read them."""

    buffer: RowBuffer
    units: Units
    stencils: list[Stencil]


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


def _thinned(sizes: Iterable[int], most: int, plane: int | None = None) -> list[Array]:
    """[axis]: the indices that are kept. In 3D they are of one `plane`, by default the middle."""
    kept = [np.arange(0, size, -(-size // most)) for size in sizes]
    if len(kept) == 3:
        kept[0] = np.array([kept[0][kept[0].size // 2] if plane is None else plane])
    return kept


def _parts(rows: Array, weights: Array, is_free: Array) -> Array:
    """[term, query]: each column of `rows[term or b, query]` times its weight. The weights that are
    free, because they vary, are those that fit these rows best."""
    weights, known = weights.copy(), rows[:, np.isfinite(rows[-1])]
    if is_free.any() and known.size:
        rest = known[-1] - weights[~is_free] @ known[:-1][~is_free]
        weights[is_free] = scaled_lstsq(known[:-1][is_free].T, rest)
    return np.asarray(weights[:, None] * rows[:-1])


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
        self._rows: _Rows | None = None
        self._wait = self._length = 0
        self._sizes = np.ones(1)  # [column]: what the rows that are buffered here are divided by

    def watching(self, pieces: Iterable[Piece], time: float) -> Iterable[Piece]:
        """What to use in place of a snapshot's pieces."""
        if not self._snapshots.wants_next():
            return pieces
        out = np.zeros((len(self._spec.problem.symbols.fields), self._sampler.size))
        self._snapshots.add((time, out))
        return _Sampled(pieces, self._sampler, out)

    def see_window(self, pipeline: Pipeline, time: float) -> None:
        """For an accumulator that keeps no rows, some of the windows' are kept here."""
        window, plan = pipeline.window, pipeline.plan
        theirs = pipeline.accumulator.buffer
        # A new plan has other queries.
        if not self._rows or plan.space.stencils is not self._rows.stencils:
            self._spec, self._length = plan.spec, buffer_length(*plan.sample_shape)
            buffer = theirs or RowBuffer(plan.sample_shape, 0, self._length)
            self._rows = _Rows(buffer, plan.units, plan.space.stencils)
        if not theirs and self._wait <= 0:
            buffer, rows = self._rows.buffer, window.system().T
            # The paper's rows are in the field's units, and a buffer's are single precision.
            if not (buffer.count or plan.spec.method.calibrates):
                self._sizes = binary_size(rows, axis=1)
            rows = rows / self._sizes[:, None]
            is_held = rows.any(axis=0) & (np.abs(rows).max(axis=0) < np.finfo(np.float32).max)
            step = time / self._spec.settings.dt
            buffer.append(np.where(is_held, rows, np.nan), step, np.zeros((0, 0)))
            self._wait = max((self._total or 0) // self._length + 1, window.memory // 4)
        self._wait -= 1

    def drawn(self, last: Estimate) -> dict[str, Any]:
        """As `results.pictures` stores them; empty if nothing was kept. All ranks must call it."""
        if not (self._snapshots.items and self._rows and self._rows.buffer.count):
            return {}
        problem = self._spec.problem
        times, snapshots = map(np.array, zip(*self._snapshots.items, strict=True))
        self._spec.group.sum(snapshots)
        by_lhs = {}
        for equation, lhs in enumerate(problem.lhs):
            field = problem.symbols.fields.index(problem.fields_of(equation)[-1])
            by_lhs[str(lhs)] = {"data": self._image(snapshots[:, field], times, self._points)}
            if last._context.maps:  # the buffered rows lack their terms
                continue
            residuals, shares = self._explained(equation, last)
            regions = last.settings.get("set_aside", {}).get(str(lhs), {}).get("regions", [])
            residual = self._residual_image(residuals, [region["spans"] for region in regions])
            by_lhs[str(lhs)] |= {"residual": residual, "shares": shares}
        return by_lhs

    def _residual_image(self, residuals: Array, boxes: list[Any]) -> dict[str, Any]:
        """From `residuals[sample, query]`, and the spans [region][axis] that were set aside."""
        assert self._rows
        grid, kept, stencils = self._spec.grid, self._rows.buffer.kept, self._rows.stencils
        times = kept.steps[kept.slots] * self._spec.settings.dt
        by_component = residuals.reshape(len(times), -1, *(stencil.count for stencil in stencils))
        worst = np.nansum(by_component**2, (0, *range(2, by_component.ndim))).argmax()
        residuals = by_component[:, worst]
        by_place = np.nansum(residuals**2, axis=0)
        plane = int(np.unravel_index(by_place.argmax(), by_place.shape)[0])
        queries = _thinned(by_place.shape, _QUERIES[self._kind], plane)
        centres = [s.centres[q] for q, s in zip(queries, stencils, strict=True)]
        shown = residuals[np.ix_(np.arange(len(times)), *queries)]
        image = self._image(shown, times, centres, is_residual=True)
        if len(stencils) == 3:  # only the boxes that the plane cuts are shown
            wrapped = [c % n for c, n in zip(centres, grid.shape, strict=True)]
            at = grid.coordinates(wrapped)[0][0]
            boxes = [
                in_plane
                for across, *in_plane in boxes
                if not across or any(low <= at <= high for low, high in across)
            ]
        return image | {"boxes": boxes}

    def _explained(self, equation: int, last: Estimate) -> tuple[Array, dict[str, float]]:
        """[sample, query]: b - G w; and each term's root mean square. Both are over that of b."""
        assert self._rows
        problem, kept, units = self._spec.problem, self._rows.buffer.kept, self._rows.units
        terms, lhs = len(problem.terms), problem.lhs_names[equation]
        names, fitted = problem.names(equation), last._fitted()[lhs]
        weights = np.array([fitted.get(name, 0.0) for name in names])
        varies = np.isin(names, last._varying_as_fitted(lhs))
        used = np.flatnonzero((weights != 0) | varies)
        to_users = units.users_rows(np.eye(kept.rows.shape[1]) * self._sizes)
        to_users = to_users[:, [*used, terms + equation]]
        to_users /= binary_size(to_users[:, -1])  # only shares are told, and squares are taken
        inside = np.flatnonzero(to_users.any(axis=1))
        residuals = np.zeros((len(kept.slots), kept.rows.shape[2]))
        squares = np.zeros(used.size + 1)
        for residual, (rows, *_) in zip(residuals, kept, strict=True):
            rows = to_users[inside].T @ rows[inside]
            parts = _parts(rows, weights[used], varies[used])
            residual[:] = rows[-1] - parts.sum(axis=0)
            squares += np.nansum(np.vstack([parts, rows[-1]]) ** 2, axis=1)
        size = np.sqrt(squares[-1]) or 1.0
        count = np.isfinite(residuals).sum()
        shares = zip(used, (np.sqrt(squares) / size).tolist(), strict=False)
        return residuals / size * np.sqrt(count), {problem.term_names[j]: v for j, v in shares if v}

    def _image(
        self, values: Array, times: Array, indices: list[Array], is_residual: bool = False
    ) -> dict[str, Any]:
        """From `values[moment, point]`, at these grid indices along each axis."""
        grid, axes = self._spec.grid, self._spec.problem.symbols.axes
        values = values.reshape(len(times), *(along.size for along in indices[-2:]))
        if is_residual:  # on a periodic axis the last queries wrap round
            indices = [along % size for along, size in zip(indices, grid.shape, strict=True)]
            for axis, along in enumerate(indices[-2:], 1):
                values = values.take(np.argsort(along), axis)
        places = list(
            zip(axes, grid.coordinates([np.sort(along) for along in indices]), strict=True)
        )
        where = ""
        if len(places) == 3:
            axis_name, plane = places.pop(0)
            where = f", {axis_name} = {plane[0]:.4g}"
        if len(places) == 1:
            return pictures.image(values[None], [""], [*places, ("t", times)], transpose=True)
        if is_residual:
            known = np.isfinite(values).sum(axis=0)
            squares = np.nansum(values**2, axis=0) / np.where(known, known, np.nan)
            return pictures.image(np.sqrt(squares)[None], [f"RMS over time{where}"], places)
        shown = np.unique([0, len(times) // 2, len(times) - 1])
        titles = [f"t = {times[i]:.4g}{where}" for i in shown]
        return pictures.image(values[shown], titles, places)
