"""Integrals over a grid that has stretched axes, by way of either engine.

The engine contracts the even axes, and passes the stretched ones through point by point. What is
left is smaller by the even axes' strides, and sparse matrices contract that.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from ...runtime.arrays import Array, round_up
from ..grid import Reach, Stencil
from ..stretched import StretchedStencil
from .plan import Order, Plan

_MOST_LANES = 16  # of any vector; the engines' output rows are a whole number of vectors long


class StretchedPlan:
    """A `Plan` that wraps the one which `plan_for` makes for the even axes."""

    def __init__(self, order: Order, plan_for: Callable[[Order], Plan]) -> None:
        self._order = order
        self._matrices: dict[int, list[Any]] = {}  # {axis: [order]}, cut to this piece
        stencils, reaches = list(order.stencils), list(order.reaches)
        for axis, (stencil, reach) in enumerate(zip(order.stencils, order.reaches, strict=True)):
            if isinstance(stencil, StretchedStencil):
                box = tuple(slice(indices[0], indices[-1] + 1) for indices in reach)
                self._matrices[axis] = [matrix[box] for matrix in stencil.matrices]
                stencils[axis] = Stencil(stencil.size, np.ones((1, 1)), 1, False)
                every_point = np.arange(reach.points.size)
                reaches[axis] = Reach(every_point, every_point)

        def without_stretched(channel: tuple[int, ...]) -> tuple[int, ...]:
            row, *orders = channel
            return (row, *(0 if axis in self._matrices else k for axis, k in enumerate(orders)))

        features = copy(order.features)
        keys = [without_stretched(channel) for channel in features.channels]
        features.channels = sorted(set(keys))
        self._sources = [features.channels.index(key) for key in keys]
        inner = replace(order, features=features, stencils=stencils, reaches=reaches)
        self._inner = replace(inner, out_pitch=round_up(prod(inner.counts), _MOST_LANES))
        self._plan = plan_for(self._inner)

    def run(self, out: Array) -> int:
        inner = self._inner
        partial = inner.workspace.get("stretched", (len(inner.features.channels), inner.out_pitch))
        infinite = self._plan.run(partial)
        channels = zip(out, self._sources, self._order.features.channels, strict=True)
        for target, source, (_, *orders) in channels:
            values = partial[source, : prod(inner.counts)].reshape(inner.counts)
            for axis, matrices in self._matrices.items():
                values = values.swapaxes(0, axis)
                summed = matrices[orders[axis]] @ values.reshape(len(values), -1)
                values = summed.reshape(-1, *values.shape[1:]).swapaxes(0, axis)
            target[: values.size] = values.ravel()
        return infinite
