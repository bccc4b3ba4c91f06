"""The problem that a sketch is accumulated for, and the rows that are then made of the sketch.

Its test function is hardly wider than a point. It is a pass like any other, so mending, uneven
times, gaps, slabs, ranks and checkpoints work as they always do.
"""

from collections.abc import Iterable
from dataclasses import replace
from math import prod, sqrt

import numpy as np

from ..accumulate.evidence import Evidence
from ..accumulate.sketch import SKETCH_SAMPLES, Sketch, sketch_bytes
from ..calibrate.rules import QUERY_SPACING
from ..errors import InputError
from ..noise.form import NoiseForm
from ..plan import Plan
from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from ..settings import flag
from ..terms.calculus import expand
from ..terms.columns import with_lower_powers
from ..terms.library import Resolved
from ..terms.term import TIME, Factor, Term
from ..weakform.bump import matched_weights
from ..weakform.grid import Grid, Stencil, query_count
from ..weakform.lattice import Lattice
from ..weakform.specification import Bumps, Purpose, Specification
from ..weakform.stretched import StretchedStencil
from .rows import SketchData, SketchRows, in_time_only
from .splines import MAP_KNOTS

# The sketch has at most so many points in 1D, 2D and 3D.
SKETCH_POINTS = (1024, 256**2, 64**3)
# Its window is the shortest that is exact for polynomials of degree 8.
SKETCH_MEMORY = 9
# What the sensors' gains add to its noise is averaged over at most so many points.
GAIN_POINTS = 4096
# A map is fitted to at most so many queries in 1D, 2D and 3D, so that a fit takes about a second.
MAP_QUERIES = (256, 48**2, 14**3)
# Its test function has this share of the usual width, since patterns have little noise. Tuned.
MAP_WIDTH = 0.6


def _atoms(spec: Specification) -> tuple[list[Term], list[Term]]:
    """What the sketch must hold, however the fields are centred: left-hand sides, and the rest."""
    problem, symbols = spec.problem, spec.problem.symbols

    def atoms_of(terms: Iterable[Term]) -> list[Term]:
        atoms: list[Term] = []
        for term in terms:
            for _, atom in expand(term, symbols, problem.library_terms):
                atoms += with_lower_powers(in_time_only(atom), symbols)
        return list(dict.fromkeys(atoms))

    fields = set(symbols.fields)
    sides = [atom for atom in atoms_of(problem.lhs) if atom.order(TIME) and atom.names & fields]
    if not sides:
        raise InputError(f"maps need a time derivative on the left; give one with {flag('lhs')}")
    layers = (f for terms in problem.mapped for term in terms for _, f in term.layers)
    plain = [Term(), *(Term((Factor(name),)) for name in symbols.fields)]
    needed = atoms_of([*plain, *problem.columns, *layers])
    return sides, [atom for atom in needed if atom not in sides]


def sketch_problem(spec: Specification) -> Specification:
    """The problem whose samples serve maps in the equations of `spec`."""
    sides, terms = _atoms(spec)
    grid, given = spec.grid, spec.settings
    room = sketch_bytes(given.max_memory) // (4 * SKETCH_SAMPLES[0] * len(sides + terms))
    strides = np.ones(len(grid.shape), int)
    while prod(grid.shape // strides) > min(SKETCH_POINTS[strides.size - 1], room):
        strides[np.argmax(grid.shape // strides)] += 1
    orders = [max(term.reach(axis) for term in terms) for axis in spec.problem.symbols.axes]
    bumps = Bumps(
        half_width=tuple(np.maximum(strides - 1, orders).tolist()),
        degree=tuple(max(order + 1, 2) for order in orders),
        stride=tuple(strides.tolist()),
    )
    settings = replace(
        given,
        lhs=list(map(str, sides)),
        library=Resolved(functions=given.library.functions, resolved=tuple(terms)),
        memory=min(given.memory or SKETCH_MEMORY, SKETCH_MEMORY),
        noise="white" if given.noise is None else given.noise,
        periodic=(grid.periodic & (grid.shape % strides == 0)).tolist(),
        time_degree=None,
        vectors=None,
        geometry=None,
        radius=None,
        maps=False,
        engine="direct",
    )
    return spec.with_settings(settings, list(settings.lhs), spec.extent, Purpose.SKETCH, bumps)


def mapping_bytes(spec: Specification) -> int:
    """As measured: the sketch, its window and the fit take four times its samples, and the maps'
    Gram matrix is there ten times."""
    strides = sketch_problem(spec).bumps.stride or ()
    columns = sum(map(len, _atoms(spec)))
    samples = 4 * columns * prod(np.floor_divide(spec.grid.shape, strides)) * SKETCH_SAMPLES[1]
    samples = min(samples, sketch_bytes(spec.settings.max_memory))
    gram = 8 * MAP_KNOTS[len(strides) - 1] ** 2
    return int(4 * samples + 10 * gram)


def _lattice(sketch: Plan, usual: Plan, spec: Specification) -> Lattice:
    """The usual test function, made narrower, on the points that the sketch keeps.

    Maps are fitted to the terms of `spec`, in components. The usual plan may have tied those
    into vectors, whose derivatives are of other orders.
    """
    whole, kept = sketch.spec.grid, sketch.space.stencils
    bump = usual.space.discretisation
    orders = [max(*both, 2) for both in zip(usual.spec.orders, spec.orders, strict=True)]
    widths = [
        min(max(round(MAP_WIDTH * (m + 1) / s.stride) - 1, min(m, k + 1)), (s.count - 1) // 2)
        for m, s, k in zip(bump.half_width, kept, orders, strict=True)
    ]
    strides = [
        max(int(QUERY_SPACING * m / sqrt(2 * p + 3)), 1)
        for m, p in zip(widths, bump.degree, strict=True)
    ]
    shape, wraps = tuple(s.count for s in kept), tuple(s.periodic for s in kept)
    while True:
        counts = list(map(query_count, shape, widths, strides, wraps))
        if prod(counts) <= MAP_QUERIES[len(shape) - 1]:
            break
        strides[int(np.argmax(counts))] += 1

    stencils, places, origin = [], {}, []
    for axis, points in enumerate(kept):
        degree = max(bump.degree[axis], orders[axis] + 1)
        weights = matched_weights(widths[axis], degree, orders[axis])
        stencil = Stencil(shape[axis], weights, strides[axis], wraps[axis])
        first = points.centres[0]
        if isinstance(points, StretchedStencil):
            at = points.matrices[0] @ whole.places[axis]
            first = at[0]
            places[axis] = (at - first) / points.stride
            stencil = StretchedStencil.like(stencil, places[axis], degree)
        stencils.append(stencil)
        origin.append(whole.origin[axis] + float(first) * whole.steps[axis])
    steps = tuple(step * points.stride for step, points in zip(whole.steps, kept, strict=True))
    return Lattice(Grid(shape, steps, tuple(origin), wraps, places), stencils)


def _sensor_products(sketch: Sketch, form: NoiseForm, sigmas: Array) -> Array:
    """What the sensors' offsets and gains add to `Sketch.products`, in units of the noise.

    A sensor adds e h to a sample, where e is its scaling error, the same in all samples. For an
    offset, h is that sample of the constant 1, and for a gain it is that sample of the field. So
    two samples share var(e) times the mean of their product of h. The fields' gains are averaged.
    """
    features, samples = sketch.plan.spec.features, sketch.samples
    products = np.zeros_like(sketch.products)
    points = np.flatnonzero(~sketch.missing)[:: 1 + sketch.missing.size // GAIN_POINTS]
    ones = samples[:, 0, points[:1]].astype(float)
    in_time = form.in_time.sum() ** 2
    products[:, 0, :, 0] = form.pattern / in_time * ones @ ones.T

    scaling = sketch.plan.space.discretisation
    slow = in_time * prod(h.sum() ** 2 for h in form.in_space)
    for field, spread in enumerate(form.pixel_gains):
        h = np.zeros((*products.shape[:2], points.size))
        columns = np.flatnonzero((features.column_degrees == 1) & (features.column_fields == field))
        h[:, features.time_orders[columns]] = samples[:, columns[:, None], points]
        h /= scaling.factor[field]
        h[:, 0] += scaling.shift[field] * ones
        ratio = quotient(spread**2, slow * sigmas[field] ** 2 * len(sigmas) * points.size)
        products += ratio * np.tensordot(h, h, (2, 2))
    return products


def _sketch_data(sketch: Sketch, usual: Evidence) -> SketchData:
    """The sketch takes the noise to be white. The usual plan knows how much more of it is slow."""
    assert usual.noise
    spec, form, noise = sketch.plan.spec, usual.plan.form, sketch.plan.noise_gram
    features, sums = spec.features, spec.columns.sums
    atoms = list(dict.fromkeys(atom for parts in sums for _, atom in parts))
    by_atom = np.zeros((len(atoms), len(sums)))
    for column, parts in enumerate(sums):
        for weight, atom in parts:
            by_atom[atoms.index(atom), column] = weight
    fields = list(map(features.symbols.fields.index, spec.problem.fields_of(0)))
    gain = prod(h.sum() ** 2 for h in (*form.in_space, form.in_time)) * form.margin
    gain *= np.max(usual.noise.sigmas[fields] / sketch.noise.sigmas[fields]) ** 2
    gain *= noise.space_gain * noise.space_overlap() / sketch.taken
    rows = features.column_rows[: features.columns]
    return SketchData(
        sketch.samples,
        dict(zip(atoms, np.linalg.inv(by_atom).T * sketch.plan.units.scales, strict=True)),
        sketch.missing,
        sketch.products + _sensor_products(sketch, form, usual.noise.sigmas),
        gain * sketch.covariance[np.ix_(rows, rows)],
    )


def sketch_rows(sketch: Sketch, usual: Evidence) -> SketchRows:
    asked = usual.plan.space.asked
    lattice = _lattice(sketch.plan, usual.plan, asked)
    return SketchRows(_sketch_data(sketch, usual), lattice, asked.problem.symbols.axes)
