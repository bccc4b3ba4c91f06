"""Where each rank's block lies in the whole grid."""

from itertools import pairwise
from math import prod
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.group import Group
from ..weakform.grid import Piece

Shape = tuple[int, ...]
Layout = list[Any]  # [rank]: its offset, and its block's shape or () if it had none yet


def _offsets_by_rank(group: Group, shapes: list[Shape]) -> list[Shape]:
    """From a Cartesian communicator's coordinates; otherwise slabs of the first axis, in order."""
    from mpi4py import MPI

    ndim = len(shapes[0])
    cartesian = group.comm.Get_topology() == MPI.CART
    places = group.gather(group.comm.Get_coords(group.rank) if cartesian else [group.rank])
    coordinates = np.array([[*place, *[0] * ndim][:ndim] for place in places])
    offsets = np.zeros_like(coordinates)
    for axis, along in enumerate(coordinates.T):
        lengths = np.zeros(along.max() + 2, int)
        lengths[along + 1] = [shape[axis] for shape in shapes]
        offsets[:, axis] = np.cumsum(lengths)[along]
    return [tuple(offset) for offset in offsets.tolist()]


def locate(group: Group, shape: Shape, offset: Any) -> tuple[Shape, Shape]:
    """This rank's offset and the whole grid's shape, once the blocks are seen to tile it."""
    if not group.comm and offset is None:
        return (0,) * len(shape), shape
    shapes, offsets = zip(*group.gather((shape, offset)), strict=True)
    if len(set(map(len, shapes))) > 1:
        raise InputError("the ranks' blocks differ in their number of axes")
    if all(given is None for given in offsets):
        offsets = tuple(_offsets_by_rank(group, list(shapes)))
    elif any(np.shape(given) != (len(shape),) or min(given) < 0 for given in offsets):
        raise InputError(f"offset must be {len(shape)} indices from 0, and given on every rank")
    starts = np.array(offsets, int)
    ends = starts + shapes
    whole = tuple(ends.max(axis=0).tolist())
    mine = group.rank
    meets = (np.minimum(ends, ends[mine]) > np.maximum(starts, starts[mine])).all(axis=1)
    if group.most(int(meets.sum())) > 1 or sum(map(prod, shapes)) != prod(whole):
        raise InputError(
            f"the ranks' blocks overlap or leave holes in the grid {whole}; pass each block "
            "without ghost cells, with offset= or a Cartesian communicator"
        )
    return tuple(starts[mine].tolist()), whole


def as_before(group: Group, shape: Shape, layout: Layout, offset: Any) -> Any:
    """The `offset` if one is given; else the one in a saved `layout`, if the ranks are as many and
    their blocks have the same shapes. A layout of one entry may also be this rank's own."""
    saved_offset, saved_shape = None, ()
    if layout:
        saved_offset, saved_shape = layout[group.rank if len(layout) == group.size else 0]
    fits = len(layout) in (1, group.size) and tuple(saved_shape) in (shape, ())
    all_fit = all(group.gather(fits))
    is_lone_part = group.size == 1 and any(saved_offset or ())  # one rank's block, loaded alone
    return saved_offset if offset is None and all_fit and not is_lone_part else offset


def cut(pieces: Any, offset: Shape, shape: Shape) -> list[Piece]:
    """The block at `offset`, from pieces of a snapshot that must cover it."""
    if not all(shape):
        return []
    arrays = [np.empty(shape, like.dtype) for like in pieces[0][1]] if pieces else []
    filled = 0
    for at, values in pieces:
        starts = np.maximum(at, offset)
        ends = np.minimum(np.add(at, values[0].shape), np.add(offset, shape)).clip(starts)
        here, there = (tuple(map(slice, starts - origin, ends - origin)) for origin in (offset, at))
        for array, source in zip(arrays, values, strict=True):
            array[here] = source[there]
        filled += np.prod(ends - starts)
    if filled < prod(shape):
        raise InputError(
            "this rank's file holds another block of the first snapshots; divide the grid as it "
            "was, or save with one path on all ranks"
        )
    return [(offset, tuple(arrays))]


def share(size: int, parts: int, chunk: int) -> list[slice]:
    """Cut an axis into nearly equal parts, at the edges of chunks if there are enough."""
    unit = chunk if size // chunk >= 4 * parts or size % (chunk * parts) == 0 else 1
    edges = [min(-(-size // unit) * part // parts * unit, size) for part in range(parts + 1)]
    return [slice(*pair) for pair in pairwise(edges)]
