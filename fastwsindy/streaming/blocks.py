"""Where each rank's block lies in the whole grid."""

from itertools import pairwise
from math import prod
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.group import Group

Shape = tuple[int, ...]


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


def share(size: int, parts: int, chunk: int) -> list[slice]:
    """Cut an axis into nearly equal parts, at the edges of chunks if there are enough."""
    unit = chunk if size // chunk >= 4 * parts or size % (chunk * parts) == 0 else 1
    edges = [min(-(-size // unit) * part // parts * unit, size) for part in range(parts + 1)]
    return [slice(*pair) for pair in pairwise(edges)]
