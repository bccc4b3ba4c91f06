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

from ..runtime.arrays import Array
from ..runtime.jit import helper, inlined, kernel
from ..runtime.simd import flat, read_either

NEIGHBOURS = 6  # along an axis, that judge a point
LONGEST_GAP = 2  # a longer run of missing points is a hole: a polynomial across it is a guess
# An outlier is so many times the spread of its neighbours beyond the limit, which keeps shocks.
_SPREADS = 4.0
# It is also this share as far from an adjacent point as from the median, which keeps narrow peaks.
_ADJACENT_SHARE = 0.7
# If the sides of a gap disagree by more than so many limits, it may hide a wall or a shock.
_WALL_LIMITS = 3.0

LIMIT, LOW, HIGH = range(3)  # of `bounds`: see above; and the range of the last good snapshot
_SCREEN = 1.5  # limits: an outlier's second difference is twice its size
_REACH = NEIGHBOURS - 1  # neighbours are sought up to so many points away
_NO, _ONE_SIDED, _YES = range(3)  # whether a point can be filled along an axis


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
    values = flat(array)
    length = array.shape[-1]
    count = 0
    bound = values.dtype.type(_SCREEN * bounds[field, LIMIT])
    for line in range(values.size // length):
        u = values[line * length : (line + 1) * length]
        smooth = 0
        for i in range(length - 2):
            smooth += abs(u[i] + u[i + 2] - u[i + 1] - u[i + 1]) <= bound
        suspect[line] = smooth < length - 2 or length < 3
        count += suspect[line]
    return count


@inlined
def _at(block: Block, index: int) -> float:
    return read_either(block.address, block.itemsize, index)


@helper
def _side(
    block: Block, index: int, axis: int, direction: int, have: int, want: int
) -> tuple[int, bool]:
    """Add known neighbours in one direction to the `have` so far, until there are `want`.

    Returns the new count, and whether the edge of the piece cut the search short.
    """
    size = block.shape[axis]
    pitch = 1
    for later in range(axis + 1, 3):
        pitch *= block.shape[later]
    here = index // pitch % size
    for distance in range(1, _REACH + 1):
        if have == want:
            break
        there = here + direction * distance
        if not 0 <= there < size:
            if not block.wraps[axis]:
                return have, True
            there %= size
        value = _at(block, index + (there - here) * pitch)
        if np.isfinite(value):
            block.offsets[have] = direction * distance
            block.values[have] = value
            have += 1
    return have, False


@helper
def _neighbours(block: Block, index: int, axis: int, per_side: int) -> tuple[int, int]:
    """Gather `per_side` known neighbours on both sides, or more where the other side ends.

    Returns how many lie before the point, which come first, and how many there are in all.
    """
    before, is_cut_before = _side(block, index, axis, -1, 0, per_side)
    wanted = 2 * per_side if is_cut_before else before + per_side
    count, is_cut_after = _side(block, index, axis, 1, before, wanted)
    if is_cut_after and not is_cut_before:  # start again, with more before the point
        after = count - before
        before, _ = _side(block, index, axis, -1, 0, 2 * per_side - after)
        count, _ = _side(block, index, axis, 1, before, before + after)
    return before, count


@helper
def _median(values: Array, count: int) -> float:
    """The median of the first `count` values, which it sorts in place."""
    for i in range(1, count):
        value = values[i]
        j = i
        while j and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return (values[(count - 1) // 2] + values[count // 2]) / 2


@helper
def _stands_out(block: Block, u: float, before: int, count: int) -> bool:
    """The module's test along one axis, on the neighbours that `_neighbours` has gathered."""
    offsets, values, spare = block.offsets, block.values, block.spare
    slope_count = 0
    for i in range(1, count):
        if i != before:  # that pair lies across the point
            spare[slope_count] = (values[i] - values[i - 1]) / (offsets[i] - offsets[i - 1])
            slope_count += 1
    slope = _median(spare, slope_count)
    for i in range(count):
        spare[i] = values[i] = values[i] - slope * offsets[i]
    median = _median(spare, count)
    for i in range(count):
        spare[i] = abs(values[i] - median)
    distance = abs(u - median)
    adjacent = max(abs(u - values[0]), abs(u - values[min(before, count - 1)]))
    is_far = distance > block.bounds[LIMIT] + _SPREADS * _median(spare, count)
    return is_far and adjacent > _ADJACENT_SHARE * distance


@helper
def _is_outlier(block: Block, index: int) -> bool:
    """Whether a point stands out along every axis.

    With neighbours on one side only, a shock that leaves the piece looks like an outlier. Such an
    axis counts only if there is no other, and the value must then be out of range too.
    """
    u = _at(block, index)
    two_sided = one_sided = False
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
    low = block.bounds[LOW] - block.bounds[LIMIT]
    high = block.bounds[HIGH] + block.bounds[LIMIT]
    return two_sided or (one_sided and not low <= u <= high)


@kernel
def find_outliers(block: Block, indices: Array) -> int:
    """Write the outliers' flat `indices`, and count them. Infinite values are left alone."""
    length = block.shape[2]
    count = 0
    for line in range(block.suspect.size):
        if not block.suspect[line]:
            continue
        for i in range(length):
            index = line * length + i
            if not np.isfinite(_at(block, index)):
                continue
            if 0 < i < length - 1:
                second_difference = (
                    _at(block, index - 1) + _at(block, index + 1) - 2 * _at(block, index)
                )
                if abs(second_difference) <= block.bounds[LIMIT]:
                    continue
            if count < indices.size and _is_outlier(block, index):
                indices[count] = index
                count += 1
    return count


@inlined
def _polynomial(block: Block, first: int, stop: int) -> float:
    """The value at the point of Lagrange's polynomial through its neighbours `first:stop`."""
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
        answer = _ONE_SIDED if abs(offsets[0]) <= LONGEST_GAP else _NO
        return answer, _polynomial(block, 0, 3)
    if offsets[before] - offsets[0] > LONGEST_GAP + 1:
        return _NO, 0.0
    if before == 2:
        step = abs(_polynomial(block, 0, 2) - _polynomial(block, 2, 4))
        if step > _WALL_LIMITS * block.bounds[LIMIT]:
            return _NO, 0.0
    return _YES, _polynomial(block, 0, 4)


@inlined
def _is_deep_in_a_hole(block: Block, index: int, i: int) -> bool:
    """A quick test, since holes can be large: the next points along every axis are missing too."""
    pitch = 1
    is_deep = 2 <= i < block.shape[2] - 2
    for axis in range(2, -1, -1):
        size = block.shape[axis]
        here = index // pitch % size
        for step in (-2, -1, 1, 2):
            if is_deep and 0 <= here + step < size:
                is_deep = np.isnan(_at(block, index + step * pitch))
        pitch *= size
    return is_deep


@kernel
def find_fills(block: Block, indices: Array, fills: Array) -> int:
    """Write the flat indices and values of the missing points that can be filled; count them."""
    length = block.shape[2]
    count = 0
    for line in range(block.suspect.size):
        if not block.suspect[line]:
            continue
        for i in range(length):
            index = line * length + i
            if not np.isnan(_at(block, index)) or _is_deep_in_a_hole(block, index, i):
                continue
            interpolated = extrapolated = 0.0  # sums over the axes
            interpolations = extrapolations = refusals = 0
            for axis in range(3):
                if block.shape[axis] > _REACH:
                    answer, estimate = _estimate(block, index, axis)
                    interpolated += estimate * (answer == _YES)
                    extrapolated += estimate * (answer == _ONE_SIDED)
                    interpolations += answer == _YES
                    extrapolations += answer == _ONE_SIDED
                    refusals += answer == _NO
            # A masked rim is a real hole: extrapolate only where no axis shows a long gap.
            if count < indices.size and (interpolations or (extrapolations and not refusals)):
                indices[count] = index
                if interpolations:
                    fills[count] = interpolated / interpolations
                else:
                    fills[count] = extrapolated / extrapolations
                count += 1
    return count
