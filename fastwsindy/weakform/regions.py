"""Regions of the lattice of queries: how they are grown, and how they are told to the user."""

from typing import Any

import numpy as np

from ..runtime.arrays import Array
from .bump import BUMP_SPAN
from .lattice import Lattice

# The places that fit must be the first share of the queries, and the second is left once a margin
# is taken off. A region takes out every query that touches it, which is far more than itself.
LEAST_AREA = (0.4, 0.3)
# A region's margin, in standard deviations of the bump. Tuned.
MARGIN = 1.5
# A region or band is told as far as its misfit has this share of the size that it has at its worst.
TOLD_SHARE = 0.1

# {"spans": [axis][interval][least or greatest], "is_outside": bool, "worst": [axis]}, in the user's
# coordinates. An axis that it spans has no interval, and one that it wraps round has two.
Region = dict[str, Any]


def _with_neighbours(mask: Array, lattice: Lattice, along: Array | None = None) -> Array:
    """`mask[tile along each axis]`, with all that touch it; or only those `along[axis]`."""
    for axis, wraps in enumerate(lattice.grid.periodic):
        if along is None or along[axis]:
            sides, size = np.add.outer([-1, 0, 1], range(mask.shape[axis])), mask.shape[axis]
            near = mask.take(sides % size if wraps else sides.clip(0, size - 1), axis)
            mask = np.asarray(near.any(axis))
    return mask


def grown(seeds: Array, allowed: Array, lattice: Lattice, spared: float = LEAST_AREA[1]) -> Array:
    """The seeds, and the allowed tiles that lead to one, as long as a share is `spared`."""
    while ((wider := _with_neighbours(seeds, lattice) & allowed | seeds) != seeds).any():
        if 1 - wider.mean() < spared:
            break
        seeds = wider
    return seeds


def with_margin(places: Array, others: Array, lattice: Lattice) -> Array:
    """[query]: a region, and the queries near enough to hold a tail of it that noise would hide.

    The margin is narrower if too little would be left beside it and the `others`.
    """
    steps = np.array([MARGIN * s.taps / BUMP_SPAN / s.stride for s in lattice.stencils]).round()
    found = places.reshape(lattice.shape)
    for step in range(int(steps.max())):
        wider = _with_neighbours(found, lattice, steps > step)
        if 1 - (wider.ravel() | others).mean() < LEAST_AREA[1]:
            break
        found = wider
    return found.ravel()


def _coordinates(points: Any, axis: int, lattice: Lattice) -> list[float]:
    """Of some of the grid's points along an axis, with no more digits than tell them apart."""
    grid, points = lattice.grid, np.asarray(points) % lattice.grid.shape[axis]
    values = grid.coordinates([points * (a == axis) for a in range(len(grid.shape))])[axis]
    return [round(v, 1 - int(np.floor(np.log10(abs(grid.steps[axis]))))) for v in values.tolist()]


def _spans(mask: Array, lattice: Lattice) -> list[list[list[float]]]:
    """Of the least box round `mask[query along each axis]`. A query stands for the points that are
    nearest to it, so the last one on an open axis stands for the whole end."""
    found = []
    for axis, stencil in enumerate(lattice.stencils):
        used = np.flatnonzero(np.moveaxis(mask, axis, 0).reshape(stencil.count, -1).any(axis=1))
        if stencil.periodic:  # it begins after the widest gap
            used = np.roll(used, -1 - np.argmax(np.diff(used, append=used[0] + stencil.count)))
        first, last = stencil.centres[used[[0, -1]]] + stencil.stride // 2 * np.array([-1, 1])
        end = stencil.size - 1
        if not stencil.periodic:
            first, last = (
                first * (used[0] > 0),
                min(last, end) if used[-1] < stencil.count - 1 else end,
            )
        first, last = first % stencil.size, last % stencil.size
        parts = [(first, last)] if first <= last else [(0, last), (first, end)]
        is_whole = used.size == stencil.count or parts == [(0, end)]
        found.append([] if is_whole else [sorted(_coordinates(p, axis, lattice)) for p in parts])
    return found


def described(misfits: Array, lattice: Lattice) -> list[Region]:
    """The parts that hang together, the worst first, from `misfits[tile along each axis]`: squares
    that are zero where the equation holds. A part's faint fringe is left out."""
    tiles, found = lattice.tiles(misfits.shape).reshape(lattice.shape), []
    while (peak := misfits.max()) > 0:
        worst = np.arange(misfits.size).reshape(misfits.shape) == misfits.argmax()
        is_strong = misfits > TOLD_SHARE**2 * peak
        # A residual passes through zero between its lobes, so such gaps are bridged.
        told = grown(worst, _with_neighbours(is_strong, lattice), lattice, spared=0) & is_strong
        core = told.ravel()[tiles]
        spans = _spans(core, lattice)
        if is_outside := not any(spans) and any(rest := _spans(~core | core.all(), lattice)):
            spans = rest  # it is a frame round the rest
        middle = np.median(np.nonzero(worst.ravel()[tiles]), axis=1).astype(int)
        centres = (s.centres[[i]] for s, i in zip(lattice.stencils, middle, strict=True))
        place = [_coordinates(own, axis, lattice)[0] for axis, own in enumerate(centres)]
        found.append({"spans": spans, "is_outside": bool(is_outside), "worst": place})
        # What is far fainter than the worst is likelier to be its fringe than another cause.
        misfits = np.where(is_strong & ~told, misfits, 0)
    return found
