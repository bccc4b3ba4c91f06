"""Kernels that find outliers, and fill single missing points, within one piece of a snapshot.

*Outliers.* Along an axis, take the six nearest neighbours, less their median slope. With m their
median and s their median distance from it, a point stands out if

    |u - m| > limit + 4 s,    and an adjacent neighbour is nearly as far from it as m is.

It is an outlier if it stands out along every axis. At a shock the neighbours fall in two groups, so
s is half the jump. On a narrow peak the adjacent neighbours are close. Neither stands out.

*Filling.* A missing point gets the cubic through the two nearest known points on each side, which
for a lone point is (-1, 4, 0, 4, -1) / 6, averaged over the axes along which the gap is short.
"""

from typing import NamedTuple

import numpy as np

from ..constants import ADJACENT, LONGEST_GAP, NEIGHBOURS, SPREADS, WALL
from ..runtime.arrays import Array
from ..runtime.jit import helper, inlined, kernel
from ..runtime.simd import flat, read_either

LIMIT, LOW, HIGH = range(3)  # of `bounds`: see above; and the range of the last good snapshot
_SCREEN = 1.5  # limits: an outlier's second difference is twice its size
_REACH = NEIGHBOURS - 1  # neighbours are sought up to so many points away
_NO, _ONE_SIDED, _YES = range(3)


class Block(NamedTuple):
    """One field's array, by address, as three axes of which the first may have length 1."""

    address: int
    itemsize: int
    shape: Array  # [axis]
    wraps: Array  # [axis]: whether it is periodic, and all in this piece
    bounds: Array  # [LIMIT or LOW or HIGH]
    suspect: Array  # [line]: from `screen`
    offsets: Array  # [NEIGHBOURS]: scratch for a point's neighbours
    values: Array  # the same
    spare: Array  # the same


@kernel
def screen(array: Array, bounds: Array, field: int, suspect: Array) -> int:
    """Mark the lines of the last axis that hold NaN or a large second difference; count them.

    This is all that sound data cost: one pass, in whole vectors.
    """
    values, length, count = flat(array), array.shape[-1], 0
    bound = values.dtype.type(_SCREEN * bounds[field, LIMIT])
    for line in range(values.size // length):
        u, smooth = values[line * length : (line + 1) * length], 0
        for i in range(length - 2):
            smooth += abs(u[i] + u[i + 2] - u[i + 1] - u[i + 1]) <= bound
        suspect[line] = smooth < length - 2 or length < 3
        count += suspect[line]
    return count


@inlined
def _at(block: Block, index: int) -> float:
    return read_either(block.address, block.itemsize, index)


@helper
def _side(block: Block, index: int, axis: int, direction: int, have: int, want: int) -> int:
    """Add known neighbours in one direction to the `have` so far, until there are `want`.

    Returns the new count, negated and less one if the edge of the piece cut the search short.
    """
    size, pitch = block.shape[axis], 1
    for later in range(axis + 1, 3):
        pitch *= block.shape[later]
    here = index // pitch % size
    for distance in range(1, _REACH + 1):
        if have == want:
            break
        there = here + direction * distance
        if not 0 <= there < size:
            if not block.wraps[axis]:
                return -have - 1
            there %= size
        value = _at(block, index + (there - here) * pitch)
        if np.isfinite(value):
            block.offsets[have], block.values[have] = direction * distance, value
            have += 1
    return have


@helper
def _neighbours(block: Block, index: int, axis: int, each: int) -> tuple[int, int]:
    """Gather `each` on both sides, or more on one side where the other ends at an edge.

    Returns how many lie before the point, which come first, and how many there are in all.
    """
    before = _side(block, index, axis, -1, 0, each)
    is_cut, before = before < 0, before if before >= 0 else -before - 1
    count = _side(block, index, axis, 1, before, 2 * each if is_cut else before + each)
    if count >= 0 or is_cut:
        return before, count if count >= 0 else -count - 1
    after = -count - 1 - before
    before = _side(block, index, axis, -1, 0, 2 * each - after)
    before = before if before >= 0 else -before - 1
    count = _side(block, index, axis, 1, before, before + after)
    return before, count if count >= 0 else -count - 1


@helper
def _median(values: Array, count: int) -> float:
    """Sorts the first `count` values."""
    for i in range(1, count):
        value, j = values[i], i
        while j and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return (values[(count - 1) // 2] + values[count // 2]) / 2


@helper
def _stands_out(block: Block, u: float, before: int, count: int) -> bool:
    offsets, values, spare, slopes = block.offsets, block.values, block.spare, 0
    for i in range(1, count):
        if i != before:  # that pair lies across the point
            spare[slopes] = (values[i] - values[i - 1]) / (offsets[i] - offsets[i - 1])
            slopes += 1
    slope = _median(spare, slopes)
    for i in range(count):
        spare[i] = values[i] = values[i] - slope * offsets[i]
    middle = _median(spare, count)
    for i in range(count):
        spare[i] = abs(values[i] - middle)
    distance = abs(u - middle)
    adjacent = max(abs(u - values[0]), abs(u - values[min(before, count - 1)]))
    is_far = distance > block.bounds[LIMIT] + SPREADS * _median(spare, count)
    return is_far and adjacent > ADJACENT * distance


@helper
def _is_outlier(block: Block, index: int) -> bool:
    """With neighbours on one side only, a shock that leaves the piece looks like an outlier. Such
    an axis counts only if there is no other, and the value must then be out of range too."""
    u, two_sided, one_sided = _at(block, index), False, False
    for axis in range(2, -1, -1):
        before, count = _neighbours(block, index, axis, NEIGHBOURS // 2)
        if count >= NEIGHBOURS - 2:
            stands_out = _stands_out(block, u, before, count)
            if 2 * before != count or count < NEIGHBOURS:
                one_sided |= stands_out
            elif not stands_out:
                return False
            else:
                two_sided = True
    low, high = block.bounds[LOW] - block.bounds[LIMIT], block.bounds[HIGH] + block.bounds[LIMIT]
    return two_sided or (one_sided and not low <= u <= high)


@kernel
def find_outliers(block: Block, found: Array) -> int:
    """Write their flat indices to `found`, and count them. Infinite values are left alone."""
    length, count = block.shape[2], 0
    for line in range(block.suspect.size):
        for i in range(length if block.suspect[line] else 0):
            index = line * length + i
            if not np.isfinite(_at(block, index)):
                continue
            if 0 < i < length - 1:
                bend = _at(block, index - 1) + _at(block, index + 1) - 2 * _at(block, index)
                if abs(bend) <= block.bounds[LIMIT]:
                    continue
            if count < found.size and _is_outlier(block, index):
                found[count] = index
                count += 1
    return count


@inlined
def _polynomial(block: Block, first: int, stop: int) -> float:
    """At the point itself, Lagrange's polynomial through these of its neighbours."""
    total = 0.0
    for i in range(first, stop):
        term = block.values[i]
        for j in range(first, stop):
            if j != i:
                term *= block.offsets[j] / (block.offsets[j] - block.offsets[i])
        total += term
    return total


@helper
def _estimate(block: Block, index: int, axis: int) -> tuple[int, float]:
    """Whether a missing point can be filled along an axis, and with what."""
    before, count = _neighbours(block, index, axis, 2)
    offsets = block.offsets
    if count < 4:
        return _NO, 0.0
    if before == 0 or before == count:  # at an edge; a cubic would amplify the noise eightfold
        return (_ONE_SIDED if abs(offsets[0]) <= LONGEST_GAP else _NO), _polynomial(block, 0, 3)
    if offsets[before] - offsets[0] > LONGEST_GAP + 1:
        return _NO, 0.0
    if before == 2:
        step = abs(_polynomial(block, 0, 2) - _polynomial(block, 2, 4))
        if step > WALL * block.bounds[LIMIT]:
            return _NO, 0.0
    return _YES, _polynomial(block, 0, 4)


@inlined
def _is_deep_in_a_hole(block: Block, index: int, i: int) -> bool:
    """A quick test, since holes can be large: the next points along every axis are missing too."""
    pitch, is_deep = 1, 2 <= i < block.shape[2] - 2
    for axis in range(2, -1, -1):
        size = block.shape[axis]
        here = index // pitch % size
        for step in (-2, -1, 1, 2):
            if is_deep and 0 <= here + step < size:
                is_deep = np.isnan(_at(block, index + step * pitch))
        pitch *= size
    return is_deep


@kernel
def find_fills(block: Block, found: Array, fills: Array) -> int:
    """Write the flat indices of the missing points that can be filled, and their values."""
    length, count = block.shape[2], 0
    for line in range(block.suspect.size):
        for i in range(length if block.suspect[line] else 0):
            index = line * length + i
            if not np.isnan(_at(block, index)) or _is_deep_in_a_hole(block, index, i):
                continue
            inside = at_edge = 0.0
            insides = at_edges = refusals = 0
            for axis in range(3):
                if block.shape[axis] > _REACH:
                    answer, value = _estimate(block, index, axis)
                    inside, insides = inside + value * (answer == _YES), insides + (answer == _YES)
                    at_edge += value * (answer == _ONE_SIDED)
                    at_edges, refusals = (
                        at_edges + (answer == _ONE_SIDED),
                        refusals + (answer == _NO),
                    )
            # A masked rim is a real hole: extrapolate only where no axis shows a long gap.
            if count < found.size and (insides or (at_edges and not refusals)):
                found[count], fills[count] = (
                    index,
                    inside / insides if insides else at_edge / at_edges,
                )
                count += 1
    return count
