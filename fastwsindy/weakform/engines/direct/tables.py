"""The tables of offsets that the direct kernels follow.

A *pitch* is the distance, in elements, from one thing of a kind to the next in a flat buffer.
`lanes` is the number of elements in a vector.
"""

from math import prod

import numpy as np

from ....runtime.arrays import Array, round_up
from ...features import Branch
from ...grid import Reach, Stencil
from .kernels import (
    EVEN_SLOTS,
    FIVE,
    ITEM,
    ITEM_GROUP,
    JOB,
    SIGN_SLOT,
    SINGLE,
    SLOTS,
    THREE,
    UNUSED,
    Band,
)

_RUN = 8  # vectors side by side before moving on to the next query


def jobs(
    branches: list[Branch], stencil: Stencil, node_pitches: tuple[int, int], dtype: np.dtype
) -> tuple[Array, Array]:
    """The `jobs` and `weights` of a `Contraction`. The pitches are the input's and the output's."""
    halves = stencil.weights[:, : stencil.taps // 2 + 1].copy()
    halves[:, -1] /= 2  # the centre is its own mirror image, and so is counted twice
    records, all_weights = [], []
    for source, outputs in branches:
        even, odd = ([order for order in outputs if order % 2 == parity] for parity in (0, 1))
        while even or odd:
            targets, weights = [UNUSED] * SLOTS, np.zeros((halves.shape[1], SLOTS))
            is_single = len(even) + len(odd) == 1
            if is_single:
                orders = {0: (even + odd)[0]}
                weights[0, SIGN_SLOT] = 1 if even else -1
            else:
                orders = dict(enumerate(even[:EVEN_SLOTS]))
                orders |= enumerate(odd[: SLOTS - EVEN_SLOTS], EVEN_SLOTS)
            kind = SINGLE if is_single else THREE if set(orders) <= {0, 1, EVEN_SLOTS} else FIVE
            for slot, order in orders.items():
                targets[slot] = outputs[order] * node_pitches[1]
                weights[:, slot] = halves[order]
            records.append((source * node_pitches[0], kind, targets))
            all_weights.append(weights)
            even, odd = even[EVEN_SLOTS:], odd[SLOTS - EVEN_SLOTS :]
    return np.array(records, JOB), np.array(all_weights, dtype)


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
    table = np.zeros(round_up(order.size, ITEM_GROUP), ITEM)  # the padding stores no lane
    used = table[: order.size]
    used["source"] = run * pitches[0] + column
    used["target"] = run * pitches[1] + column
    used["lanes"] = width - column
    return table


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
