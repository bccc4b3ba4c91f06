"""Lazy views: variables made from others, which read those only as far as they are asked."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..runtime.arrays import Array, concatenated
from .catalog import Index, Variable


def put(items: tuple[Any, ...], axis: int, item: Any) -> tuple[Any, ...]:
    """A copy of the tuple, with `item` at position `axis`."""
    return (*items[:axis], item, *items[axis + 1 :])


def vector(values: Any, dim: str, units: str = "") -> Variable:
    """A coordinate that is already in memory."""
    return Variable.of(np.asarray(values), dims=(dim,), attrs={"units": units} if units else {})


def take(variable: Variable, axis: int, indices: Array) -> Variable:
    """These entries along an axis. Neighbours are read together."""

    def fetch(index: Index) -> Any:
        wanted = indices[index[axis]]
        runs = np.split(wanted, np.flatnonzero(np.diff(wanted) != 1) + 1)
        parts = [variable.fetch(put(index, axis, slice(int(r[0]), int(r[-1]) + 1))) for r in runs]
        return concatenated(parts, axis)

    return replace(variable, shape=put(variable.shape, axis, len(indices)), fetch=fetch)


def pick(variable: Variable, axis: int, at: int) -> Variable:
    """One entry. The axis stays, with length 1, so that the others keep their numbers."""
    return take(variable, axis, np.array([at]))


def unstack(variable: Variable, axis: int) -> list[Variable]:
    """Every entry along a short axis. Entries that are stored interleaved share one read."""
    count = variable.shape[axis]
    chunks = variable.chunks
    is_interleaved = chunks[axis] > 1 if chunks else axis == len(variable.shape) - 1
    if not is_interleaved:
        return [pick(variable, axis, at) for at in range(count)]
    latest: list[tuple[Index, Any]] = [((), None)]

    def fetch(index: Index) -> Any:
        whole = put(index, axis, slice(0, count))
        cached_index, block = latest[0]
        if whole != cached_index:
            block = variable.fetch(whole)
            latest[0] = whole, block
        if index[axis].stop == count:  # the last to ask: the block need not outlive its users
            latest[0] = (), None
        return block[(slice(None),) * axis + (index[axis],)]

    return [pick(replace(variable, fetch=fetch), axis, at) for at in range(count)]


def interpolated(variable: Variable, axis: int, samples: Array, weights: Array) -> Variable:
    """Entry i along the axis is the sum over k of `weights[i, k]` times entry `samples[i, k]`."""

    def fetch(index: Index) -> Any:
        stencils = samples[index[axis]]
        needed, places = np.unique(stencils, return_inverse=True)
        stored = take(variable, axis, needed).fetch(put(index, axis, slice(None)))
        values = np.moveaxis(variable.decode(stored), axis, -1)
        pairs = zip(places.reshape(stencils.shape).T, weights[index[axis]].T, strict=True)
        total = sum(values[..., at] * weight for at, weight in pairs)
        return np.moveaxis(np.asarray(total), -1, axis)

    shape = put(variable.shape, axis, len(samples))
    dtype = np.result_type(variable.dtype, float)
    return replace(
        variable, shape=shape, dtype=dtype, fetch=fetch, attrs=variable.notes, blank=None
    )


def scaled(variable: Variable, factor: float) -> Variable:
    return replace(variable, attrs={"scale_factor": factor} if factor != 1 else {})
