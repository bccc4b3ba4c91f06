"""Regions of the lattice of queries: how they are grown, and how they are reported to the user.

A region is an array of truth values, over the queries or over tiles of them. It grows by binary
dilation, which wraps round a periodic axis.
"""

from typing import Any

import numpy as np

from ..runtime.arrays import Array
from .bump import BUMP_SPAN
from .lattice import Lattice

# This share of the queries must fit the equation, for the rest to be left out. It is under a half,
# because a region takes out every query that touches it, which is far more than its own area.
LEAST_FITTING_AREA = 0.4
# This share of the queries must remain once the regions have grown by their margins.
LEAST_SPARED_AREA = 0.3
# A region's margin, in standard deviations of the bump. Tuned.
MARGIN = 1.5
# A region or band is reported as far as its misfit has this share of its size at its worst.
TOLD_SHARE = 0.1

# {"spans": [axis][interval][least or greatest], "is_outside": bool, "worst": [axis]}, in the user's
# coordinates. An axis that it spans has no interval, and one that it wraps round has two.
Region = dict[str, Any]


def _dilated(mask: Array, lattice: Lattice, along: Array | None = None) -> Array:
    """`mask[tile along each axis]`, with all tiles that touch it; or only those `along[axis]`."""
    for axis, wraps in enumerate(lattice.grid.periodic):
        if along is None or along[axis]:
            size = mask.shape[axis]
            sides = np.add.outer([-1, 0, 1], range(size))
            near = mask.take(sides % size if wraps else sides.clip(0, size - 1), axis)
            mask = np.asarray(near.any(axis))
    return mask


def grown(
    seeds: Array, allowed: Array, lattice: Lattice, spared: float = LEAST_SPARED_AREA
) -> Array:
    """The seeds, dilated within the `allowed` tiles until they stop growing, or until less than
    the share `spared` of all tiles would be left."""
    region = seeds
    while True:
        wider = (_dilated(region, lattice) & allowed) | region
        if (wider == region).all() or 1 - wider.mean() < spared:
            return region
        region = wider


def with_margin(places: Array, others: Array, lattice: Lattice) -> Array:
    """[query]: a region, and the queries near enough to hold a tail of it that noise would hide.

    The margin is narrower if too little would be left beside it and the `others`.
    """
    steps = np.array([MARGIN * s.taps / BUMP_SPAN / s.stride for s in lattice.stencils]).round()
    region = places.reshape(lattice.shape)
    for step in range(int(steps.max())):
        wider = _dilated(region, lattice, steps > step)
        if 1 - (wider.ravel() | others).mean() < LEAST_SPARED_AREA:
            break
        region = wider
    return region.ravel()


def _coordinates(points: Any, axis: int, lattice: Lattice) -> list[float]:
    """Of some of the grid's points along an axis, with no more digits than tell them apart."""
    grid = lattice.grid
    points = np.asarray(points) % grid.shape[axis]
    indices = [points if a == axis else np.zeros_like(points) for a in range(len(grid.shape))]
    digits = 1 - int(np.floor(np.log10(abs(grid.steps[axis]))))
    return [round(value, digits) for value in grid.coordinates(indices)[axis].tolist()]


def _spans(mask: Array, lattice: Lattice) -> list[list[list[float]]]:
    """Of the least box round `mask[query along each axis]`. A query stands for the points that are
    nearest to it, so the last one on an open axis stands for the whole end."""
    spans = []
    for axis, stencil in enumerate(lattice.stencils):
        used = np.flatnonzero(np.moveaxis(mask, axis, 0).reshape(stencil.count, -1).any(axis=1))
        if stencil.periodic:  # it begins after the widest gap
            used = np.roll(used, -1 - np.argmax(np.diff(used, append=used[0] + stencil.count)))
        first, last = stencil.centres[used[[0, -1]]] + stencil.stride // 2 * np.array([-1, 1])
        end = stencil.size - 1
        if not stencil.periodic:
            first = first if used[0] > 0 else 0
            last = min(last, end) if used[-1] < stencil.count - 1 else end
        first, last = first % stencil.size, last % stencil.size
        parts = [(first, last)] if first <= last else [(0, last), (first, end)]
        is_whole = used.size == stencil.count or parts == [(0, end)]
        spans.append([] if is_whole else [sorted(_coordinates(p, axis, lattice)) for p in parts])
    return spans


def described(misfits: Array, lattice: Lattice) -> list[Region]:
    """The connected parts, the worst first, from `misfits[tile along each axis]`: squares that are
    zero where the equation holds. A part's faint fringe is left out."""
    tiles = lattice.tiles(misfits.shape).reshape(lattice.shape)
    regions = []
    while misfits.max() > 0:
        worst = np.arange(misfits.size).reshape(misfits.shape) == misfits.argmax()
        is_strong = misfits > TOLD_SHARE**2 * misfits.max()
        # A residual passes through zero between its lobes, so such gaps are bridged.
        part = grown(worst, _dilated(is_strong, lattice), lattice, spared=0) & is_strong
        queries = part.ravel()[tiles]
        spans, is_outside = _spans(queries, lattice), False
        if not any(spans) and not queries.all():  # it may be a frame round the rest
            spans = _spans(~queries, lattice)
            is_outside = any(spans)
        middle = np.median(np.nonzero(worst.ravel()[tiles]), axis=1).astype(int)
        centres = (s.centres[[i]] for s, i in zip(lattice.stencils, middle, strict=True))
        place = [_coordinates(centre, axis, lattice)[0] for axis, centre in enumerate(centres)]
        regions.append({"spans": spans, "is_outside": is_outside, "worst": place})
        # What is far fainter than the worst is likelier to be its fringe than another cause.
        misfits = np.where(is_strong & ~part, misfits, 0)
    return regions
