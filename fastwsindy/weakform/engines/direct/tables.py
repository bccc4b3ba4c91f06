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
    input_pitch, output_pitch = node_pitches
    odd_slots = SLOTS - EVEN_SLOTS
    table = []
    for source, outputs in branches:
        even = [order for order in outputs if order % 2 == 0]
        odd = [order for order in outputs if order % 2 == 1]
        while even or odd:
            job_even, even = even[:EVEN_SLOTS], even[EVEN_SLOTS:]
            job_odd, odd = odd[:odd_slots], odd[odd_slots:]
            shape = next(
                i
                for i, (most_even, most_odd) in enumerate(SHAPES)
                if len(job_even) <= most_even and len(job_odd) <= most_odd
            )
            targets = [UNUSED] * SLOTS
            weights = np.zeros((halves.shape[1], SLOTS), dtype)
            for slot, order in (*enumerate(job_even), *enumerate(job_odd, EVEN_SLOTS)):
                targets[slot] = outputs[order] * output_pitch
                weights[:, slot] = halves[order]
            table.append((source * input_pitch, shape, targets, weights))
    sources, shapes, all_targets, all_weights = map(np.array, zip(*table, strict=True))
    return sources, shapes, all_targets, all_weights


def compact(program: Array, rows: int) -> tuple[Array, Array]:
    """Let the monomials that no other is made from share one row, which then stays in cache.

    Returns the program with its rows renumbered, and the new number of each of the `rows`.
    """
    is_kept = np.arange(rows) < rows - len(program)
    is_kept[program["lower"]] = is_kept[program["lowest"]] = True
    places = np.where(is_kept, np.cumsum(is_kept) - 1, is_kept.sum())
    program = program.copy()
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
    """The tables for the contraction along the first of three axes.

    `planes` are those on the stack, in rising order. The pitches are a plane's on the stack, and a
    channel's in the output.
    """
    steps = np.arange(reach.queries.size)[:, None] * stencil.stride + np.arange(stencil.taps)
    tap_planes = reach.points[steps]  # [query, tap]: its plane, negative if outside the piece
    query, tap = np.nonzero(tap_planes >= 0)
    outputs = [branch.outputs for branch in sorted(branches, key=lambda branch: branch.source)]
    return Band(
        firsts=np.cumsum([0, *map(len, outputs)]),
        outputs=np.array(
            [
                (order, channel * pitches[1])
                for targets in outputs
                for order, channel in targets.items()
            ]
        ),
        starts=np.searchsorted(query, np.arange(reach.queries.size + 1)),
        offsets=np.searchsorted(planes, tap_planes[query, tap]) * pitches[0],
        weights=np.ascontiguousarray(stencil.weights[:, tap], dtype),
        width=int(width),
        node_pitch=int(planes.size * pitches[0]),
    )


def odd_pitch(count: int, lanes: int) -> int:
    """`count` rounded up to an odd number of vectors, so that taps fall in different cache sets."""
    return (round_up(count, lanes) // lanes | 1) * lanes


def line_pitch(width: int, lanes: int) -> int:
    """The pitch of a sheet's lines. Narrow ones are read whole, and need no odd pitch."""
    return round_up(width, lanes) if width <= _RUN * lanes else odd_pitch(width, lanes)


def longest_run(points: Array, lanes: int) -> tuple[int, int]:
    """Where the most `points` are consecutive, as a range. It is empty if they fill no vector."""
    breaks = np.flatnonzero((np.diff(points) != 1) | (points[:-1] < 0)) + 1
    ends = np.r_[0, breaks, points.size]
    longest = np.argmax(np.diff(ends))
    first, stop = ends[longest : longest + 2].tolist()
    return (first, stop) if stop - first >= lanes else (0, 0)


def sorted_points(stencil: Stencil, reach: Reach, lanes: int) -> tuple[Array, Array]:
    """In 1D: the points to gather from the line, and the offset of each tap among them.

    The points are sorted by their remainder modulo the stride. One tap of consecutive queries is
    then a run of consecutive elements.
    """
    stride = stencil.stride
    taps = np.arange(stencil.taps)
    per_remainder = round_up(reach.queries.size, lanes) + (stencil.taps - 1) // stride
    remainders = np.arange(min(stride, stencil.taps))
    steps = (remainders[:, None] + np.arange(per_remainder) * stride).ravel()
    points = np.append(reach.points, -1)[np.minimum(steps, reach.points.size)]
    return padded(points, lanes), taps % stride * per_remainder + taps // stride


def padded(points: Array, multiple: int) -> Array:
    """The points, padded to a multiple along their last axis with -1, which reads nothing."""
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
