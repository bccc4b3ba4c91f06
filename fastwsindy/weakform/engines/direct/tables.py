"""The tables of offsets that the direct kernels follow.

A *pitch* is the distance, in elements, from one thing of a kind to the next in a flat buffer.
`lanes` is the number of elements in a vector.
"""

from math import prod

import numpy as np

from ....runtime.arrays import Array, round_up
from ...features import Branch
from ...grid import Reach, Stencil
from .kernels import SHAPES, Band
from .loop_kernels import EVEN_SLOTS, ITEM_GROUP, SLOTS, UNUSED

_RUN = 8  # vectors side by side before moving on to the next query


def jobs(
    branches: list[Branch], stencil: Stencil, node_pitches: tuple[int, int], dtype: np.dtype
) -> tuple[Array, Array, Array, Array]:
    """The first four arrays of a `Contraction`. The pitches are the input's and the output's."""
    halves = stencil.weights[:, : stencil.taps // 2 + 1].copy()
    halves[:, -1] /= 2  # the centre is its own mirror image, and so is counted twice
    found = []
    for source, outputs in branches:
        even, odd = ([order for order in outputs if order % 2 == parity] for parity in (0, 1))
        while even or odd:
            now = even[:EVEN_SLOTS], odd[: SLOTS - EVEN_SLOTS]
            shape = next(
                i for i, (e, o) in enumerate(SHAPES) if len(now[0]) <= e and len(now[1]) <= o
            )
            targets, weights = [UNUSED] * SLOTS, np.zeros((halves.shape[1], SLOTS), dtype)
            for slot, order in (*enumerate(now[0]), *enumerate(now[1], EVEN_SLOTS)):
                targets[slot], weights[:, slot] = outputs[order] * node_pitches[1], halves[order]
            found.append((source * node_pitches[0], shape, targets, weights))
            even, odd = even[EVEN_SLOTS:], odd[SLOTS - EVEN_SLOTS :]
    sources, shapes, all_targets, all_weights = map(np.array, zip(*found, strict=True))
    return sources, shapes, all_targets, all_weights


def compact(program: Array, rows: int) -> tuple[Array, Array]:
    """A program in which the monomials that no other is made from share one row, which then stays
    in cache; and where each of the `rows` now is."""
    is_kept = np.arange(rows) < rows - len(program)
    is_kept[program["lower"]] = is_kept[program["lowest"]] = True
    places, program = np.where(is_kept, np.cumsum(is_kept) - 1, is_kept.sum()), program.copy()
    for key in "lower", "lowest", "out":
        program[key] = places[program[key]]
    return program, places


def items(count: int, width: int, pitches: tuple[int, int], lanes: int) -> Array:
    """Vectors that cover `count` runs of `width` results, `pitches` apart in input and output."""
    column, run = (a.ravel() for a in np.mgrid[0:width:lanes, 0:count])
    # Neighbouring runs read mostly the same inputs, so go down them while those are in cache.
    order = np.lexsort((column, run, column // (_RUN * lanes)))
    column, run = column[order], run[order]
    table = np.column_stack([run * pitches[0] + column, run * pitches[1] + column, width - column])
    return np.pad(table, [(0, -len(table) % ITEM_GROUP), (0, 0)])  # the padding stores no lane


def band(
    branches: list[Branch],
    stencil: Stencil,
    reach: Reach,
    planes: Array,
    width: int,
    pitches: tuple[int, int],
    dtype: np.dtype,
) -> Band:
    """`planes` are those on the stack, in rising order. The pitches are a plane's on the stack, and
    a channel's in the output."""
    steps = np.arange(reach.queries.size)[:, None] * stencil.stride + np.arange(stencil.taps)
    query, tap = np.nonzero((under := reach.points[steps]) >= 0)
    outputs = [branch.outputs for branch in sorted(branches, key=lambda branch: branch.source)]
    return Band(
        firsts=np.cumsum([0, *map(len, outputs)]),
        outputs=np.array(
            [(order, to * pitches[1]) for own in outputs for order, to in own.items()]
        ),
        starts=np.searchsorted(query, np.arange(reach.queries.size + 1)),
        offsets=np.searchsorted(planes, under[query, tap]) * pitches[0],
        weights=np.ascontiguousarray(stencil.weights[:, tap], dtype),
        width=int(width),
        node_pitch=int(planes.size * pitches[0]),
    )


def odd_pitch(count: int, lanes: int) -> int:
    """An odd number of vectors, so that successive taps fall in different cache sets."""
    return (round_up(count, lanes) // lanes | 1) * lanes


def line_pitch(width: int, lanes: int) -> int:
    """In a sheet. Narrow lines are read whole, and so fill all cache sets without any padding."""
    return round_up(width, lanes) if width <= _RUN * lanes else odd_pitch(width, lanes)


def longest_run(points: Array, lanes: int) -> tuple[int, int]:
    """Where the most `points` are consecutive, as a range. It is empty if they fill no vector."""
    breaks = np.flatnonzero((np.diff(points) != 1) | (points[:-1] < 0)) + 1
    ends = np.r_[0, breaks, points.size]
    first, stop = ends[(longest := np.argmax(np.diff(ends))) : longest + 2].tolist()
    return (first, stop) if stop - first >= lanes else (0, 0)


def sorted_points(stencil: Stencil, reach: Reach, lanes: int) -> tuple[Array, Array]:
    """In 1D: the points to gather from the line, and the offset of each tap among them.

    The points are sorted by their remainder modulo the stride. One tap of consecutive queries is
    then a run of consecutive elements.
    """
    stride, taps = stencil.stride, np.arange(stencil.taps)
    per_remainder = round_up(reach.queries.size, lanes) + (stencil.taps - 1) // stride
    remainders = np.arange(min(stride, stencil.taps))
    steps = (remainders[:, None] + np.arange(per_remainder) * stride).ravel()
    points = np.append(reach.points, -1)[np.minimum(steps, reach.points.size)]
    return padded(points, lanes), taps % stride * per_remainder + taps // stride


def padded(points: Array, multiple: int) -> Array:
    """Along the last axis, with points that read nothing."""
    widths = [(0, 0)] * (points.ndim - 1) + [(0, -points.shape[-1] % multiple)]
    return np.pad(points, widths, constant_values=-1)


def line_starts(points: list[Array], shape: tuple[int, ...], tile: int) -> Array:
    """[plane, tile, line]: where each line starts in a piece of this shape; -1 if outside it.

    `points[axis]` are those that are read along each axis but the last.
    """
    planes = points[0][:, None] if len(shape) == 3 else np.zeros((1, 1), np.int64)
    lines = padded(points[-1], tile)
    starts = planes * prod(shape[-2:]) + lines * shape[-1]
    starts[(planes < 0) | (lines < 0)] = -1
    return starts.reshape(len(planes), -1, tile)
