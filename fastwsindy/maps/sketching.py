"""The identifier of a run that asks for maps.

Each snapshot goes through the usual stages, and then through a second set, whose test function is
hardly wider than a point and whose method keeps a `Sketch`. So mending, uneven times, gaps, slabs,
ranks and checkpoints work as they always do. When the data end, the maps are fitted to the sketch.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from math import prod, sqrt
from typing import Any, ClassVar

import numpy as np

from ..accumulate.pipeline import Pipeline
from ..accumulate.sketch import Sketch, sketch_bytes
from ..constants import (
    MAP_KNOTS,
    MAP_QUERIES,
    MAP_WIDTH,
    NOISE_POINTS,
    QUERY_SPACING,
    SKETCH_MEMORY,
    SKETCH_POINTS,
    SKETCH_SAMPLES,
)
from ..errors import InputError
from ..methods import SKETCH, MethodKind
from ..noise.model import NoiseModel
from ..results.estimate import Estimate
from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from ..runtime.threads import serial_blas
from ..settings import Settings, flag
from ..streaming.intake import Kinds
from ..streaming.layout import Shape
from ..streaming.stream import Stream
from ..terms.calculus import expand
from ..terms.columns import with_lower_powers
from ..terms.library import Resolved
from ..terms.term import TIME, Factor, Term
from ..weakform.bump import matched_weights
from ..weakform.evaluation import Scalars
from ..weakform.grid import Grid, Piece, Stencil, query_count
from ..weakform.lattice import Lattice
from ..weakform.specification import Specification
from ..weakform.stretched import StretchedStencil
from .answer import with_maps
from .rows import SketchRows, Stills, in_time_only


@dataclass(frozen=True)
class _SketchSettings(Settings):
    NARROWEST: ClassVar = 0

    @property
    def kind(self) -> MethodKind:
        return SKETCH

    def record(self) -> dict[str, Any]:
        """All else follows from the user's."""
        return {key: getattr(self, key) for key in ("dx", "dt", "origin")}


def _atoms(spec: Specification) -> tuple[list[Term], list[Term]]:
    """What the sketch must hold, however the fields are centred: left-hand sides, and the rest."""
    problem, symbols = spec.problem, spec.problem.symbols

    def of(terms: Iterable[Term]) -> list[Term]:
        sums = (expand(term, symbols, problem.library_terms) for term in terms)
        lower = (
            part
            for own in sums
            for _, atom in own
            for part in with_lower_powers(in_time_only(atom), symbols)
        )
        return list(dict.fromkeys(lower))

    sides = [own for own in of(problem.lhs) if own.order(TIME) and own.names & {*symbols.fields}]
    if not sides:
        raise InputError(f"maps need a time derivative on the left; give one with {flag('lhs')}")
    layers = (f for own in problem.mapped for term in own for _, f in term.layers)
    plain = [Term(), *(Term((Factor((name,)),)) for name in symbols.fields)]
    return sides, [own for own in of([*plain, *problem.columns, *layers]) if own not in sides]


def _sketch_settings(spec: Specification) -> Settings:
    (sides, terms), grid, given = _atoms(spec), spec.grid, spec.settings
    room = sketch_bytes(given.max_memory) // (4 * SKETCH_SAMPLES[0] * len(sides + terms))
    strides = np.ones(len(grid.shape), int)
    while prod(grid.shape // strides) > min(SKETCH_POINTS[strides.size - 1], room):
        strides[np.argmax(grid.shape // strides)] += 1
    orders = [max(term.reach(axis) for term in terms) for axis in spec.problem.symbols.axes]
    own: dict[str, Any] = {
        "lhs": list(map(str, sides)),
        "library": Resolved(functions=given.library.functions, resolved=tuple(terms)),
        "memory": min(given.memory or SKETCH_MEMORY, SKETCH_MEMORY),
        "half_width": np.maximum(strides - 1, orders).tolist(),
        "degree": [max(order + 1, 2) for order in orders],
        "stride": strides.tolist(),
        "noise": "white" if given.noise is None else given.noise,
        "periodic": (grid.periodic & (grid.shape % strides == 0)).tolist(),
    }
    own |= dict.fromkeys(("time_degree", "vectors", "geometry", "radius"))
    own |= {"maps": False, "engine": "direct"}
    return _SketchSettings(**vars(given) | own)


def mapping_bytes(spec: Specification) -> int:
    """As measured: the sketch, its window and the fit take four times its samples, and the maps'
    Gram matrix is there ten times."""
    strides, columns = _sketch_settings(spec).stride, sum(map(len, _atoms(spec)))
    samples = 4 * columns * prod(np.floor_divide(spec.grid.shape, strides)) * SKETCH_SAMPLES[1]
    return int(
        4 * min(samples, sketch_bytes(spec.settings.max_memory))
        + 80 * MAP_KNOTS[len(strides) - 1] ** 2
    )


def _lattice(sketch: Pipeline, usual: Pipeline, spec: Specification) -> Lattice:
    """The usual test function, made narrower, on the points that the sketch keeps.

    Maps are fitted to the terms of `spec`, in components. The usual stages may have tied those
    into vectors, whose derivatives are of other orders.
    """
    whole, kept = sketch.reducer.spec.grid, sketch.reducer.integrator.stencils
    own, stencils, places, origin = usual.discretisation, [], {}, []
    orders = [max(*both, 2) for both in zip(usual.reducer.spec.orders, spec.orders, strict=True)]
    widths = [
        min(max(round(MAP_WIDTH * (m + 1) / s.stride) - 1, min(m, k + 1)), (s.count - 1) // 2)
        for m, s, k in zip(own.half_width, kept, orders, strict=True)
    ]
    strides = [
        max(int(QUERY_SPACING * m / sqrt(2 * p + 3)), 1)
        for m, p in zip(widths, own.degree, strict=True)
    ]
    shape, wraps = tuple(s.count for s in kept), tuple(s.periodic for s in kept)
    while (
        prod(counts := list(map(query_count, shape, widths, strides, wraps)))
        > MAP_QUERIES[len(shape) - 1]
    ):
        strides[int(np.argmax(counts))] += 1
    for axis, points in enumerate(kept):
        degree = max(own.degree[axis], orders[axis] + 1)
        weights = matched_weights(widths[axis], degree, orders[axis])
        stencil = Stencil(shape[axis], weights, strides[axis], wraps[axis])
        first = points.centres[0]
        if isinstance(points, StretchedStencil):
            first, *_ = at = points.matrices[0] @ whole.places[axis]
            places[axis] = (at - first) / points.stride
            stencil = StretchedStencil.like(stencil, places[axis], degree)
        stencils.append(stencil)
        origin.append(whole.origin[axis] + float(first) * whole.steps[axis])
    steps = tuple(step * points.stride for step, points in zip(whole.steps, kept, strict=True))
    return Lattice(Grid(shape, steps, tuple(origin), wraps, places), stencils)


def _of_the_sensors(sketch: Pipeline, usual: NoiseModel) -> Array:
    """What their offsets and gains add to `Sketch.products`, whose unit is the other noise.

    A sensor adds e h to a sample, where e is its own error, the same in all samples. For an offset,
    h is that sample of the constant 1, and for a gain it is that sample of the field. So two
    samples share var(e) times the mean of their product of h. The fields' gains are averaged.
    """
    method, features, form = sketch.method, sketch.reducer.spec.features, usual.form
    assert isinstance(method, Sketch)
    samples = method.samples[: method.count]
    found = np.zeros_like(method.products[: method.count, :, : method.count])
    points = np.flatnonzero(~method.missing)[:: 1 + method.missing.size // NOISE_POINTS]
    ones, in_time = samples[:, 0, points[:1]].astype(float), form.in_time.sum() ** 2
    found[:, 0, :, 0] = form.pattern / in_time * ones @ ones.T

    own, sigmas = sketch.discretisation, list(usual.sigmas().values())
    slow = in_time * prod(h.sum() ** 2 for h in form.in_space)
    for field, spread in enumerate(form.pixel_gains):
        h = np.zeros((*found.shape[:2], points.size))
        columns = np.flatnonzero((features.column_degrees == 1) & (features.column_fields == field))
        h[:, features.time_orders[columns]] = samples[:, columns[:, None], points]
        h /= own.factor[field]
        h[:, 0] += own.shift[field] * ones
        ratio = quotient(spread**2, slow * sigmas[field] ** 2 * len(sigmas) * points.size)
        found += ratio * np.tensordot(h, h, (2, 2))
    return found


def _stills(sketch: Pipeline, usual: Pipeline) -> Stills:
    """The sketch takes the noise to be white. The usual stages know how much more of it is slow."""
    method, spec, noise = sketch.method, sketch.reducer.spec, sketch.noise
    assert isinstance(method, Sketch) and noise and usual.noise
    features, sums = spec.features, spec.columns.sums
    scales, used = sketch.units.scales, slice(method.count)
    atoms = list(dict.fromkeys(atom for own in sums for _, atom in own))
    by_atom = np.zeros((len(atoms), len(sums)))
    for j, own in enumerate(sums):
        for weight, atom in own:
            by_atom[atoms.index(atom), j] = weight
    form, white, true = usual.noise.form, noise.sigmas(), usual.noise.sigmas()
    gain = prod(h.sum() ** 2 for h in (*form.in_space, form.in_time)) * form.margin
    gain *= max(true[name] / white[name] for name in spec.problem.fields_of(0)) ** 2
    gain *= noise.space_gain() * noise.space_overlap() / method.taken
    rows = features.column_rows[: features.columns]
    return Stills(
        method.samples[used],
        dict(zip(atoms, np.linalg.inv(by_atom).T * scales, strict=True)),
        method.missing,
        method.products[used, :, used] + _of_the_sensors(sketch, usual.noise),
        gain * method.covariance[np.ix_(rows, rows)],
    )


class MappingIdentifier(Stream):
    """It has one estimate, when the data end."""

    def open(self, inputs: Kinds, shape: Shape) -> None:
        super().open(inputs, shape)
        assert self.spec
        with self.group.together():
            settings = _sketch_settings(self.spec)
        self._sketcher = Stream(settings, self.group, extent=self._extent, team=self.team)
        self._sketcher.open(inputs, shape)

    def push(
        self,
        pieces: Iterable[Piece],
        time: float | None,
        inputs: Scalars | None = None,
        after_gap: bool = False,
    ) -> list[Estimate]:
        ours, theirs = self.clock, self._sketcher.clock
        theirs.is_uneven, theirs.is_new_run = ours.is_uneven, ours.is_new_run
        super().push(pieces, time, inputs, after_gap)
        self._sketcher.push(pieces, time, inputs, after_gap)
        self.estimate = None
        return []

    def finish(self) -> list[Estimate]:
        last = super().finish()[-1]
        self._sketcher.drain()
        usual, sketch, spec = self.stages, self._sketcher.stages, self.spec
        assert usual and usual.noise and spec
        if not (sketch and isinstance(sketch.method, Sketch) and sketch.method.count):
            raise self._sketcher.refusal()
        own = sketch.discretisation
        stills, lattice = _stills(sketch, usual), _lattice(sketch, usual, spec)
        self._sketcher.stages = sketch = None  # the fit needs the room that their window took
        rows = SketchRows(stills, lattice, spec.problem.symbols.axes)
        with serial_blas:
            self.estimate = with_maps(
                last, rows, spec.centred(own.shift, own.level, (), True), usual.noise, own
            )
        return [self.estimate]

    def record(self) -> dict[str, Any]:
        return super().record() | {"sketcher": self.spec and self._sketcher.record()}

    def restore(self, record: dict[str, Any]) -> None:
        super().restore(record)
        if record["sketcher"]:
            self._sketcher.restore(record["sketcher"])
