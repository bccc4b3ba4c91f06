"""Lays a vector's components one above another, before the window.

Row c Q + q of a stacked system is component c at query q, of Q. A column is summed from its
channels once, as a snapshot comes. So the window holds one channel for each column and order in
time, and nothing after it needs to know what a vector is.
"""

import numpy as np

from ..runtime.arrays import Array, aligned_zeros, round_up
from . import stack_kernels as kernels
from .features import Features


class Stacking:
    """Stacks a snapshot's integrals. A `Window` takes it in place of the `Features`, so it has the
    same attributes, which describe the stacked channels.

    Attributes:
        rows: of the stacked system.
        mixing: as the window takes it; None unless a column has several orders in time.
    """

    def __init__(self, features: Features, mixing: Array, queries: int, dtype: np.dtype) -> None:
        """`mixing` is that of `basis.Units`."""
        summands = np.arange(features.integrated)
        keys = list(zip(features.targets[summands], features.time_orders[summands], strict=True))
        numbers = {key: i for i, key in enumerate(dict.fromkeys(keys))}
        self.targets, self.time_orders = np.array(list(numbers)).T.copy()
        self.columns, self.integrated = features.columns, len(numbers)
        self.channels, self.column_channels = list(numbers), np.arange(len(numbers))
        self.rows, self._shape = features.height * queries, (features.height, int(queries))
        self.mixing: Array | None = None
        if self.integrated > self.columns:
            self.mixing = np.eye(self.columns)[self.targets]

        targets = np.array([numbers[key] for key in keys])
        order = np.lexsort((features.components[summands], targets))
        self._entries = kernels.Entries(
            targets[order],
            features.components[order],
            features.column_channels[order],
            mixing[order, features.targets[order]].astype(dtype),
        )
        self._out = aligned_zeros((len(numbers), round_up(self.rows, kernels.BLOCK)), dtype)

    def __call__(self, integrals: Array) -> Array:
        """[channel, row], from `integrals[channel, query]`. It is valid until the next call."""
        kernels.stack(self._entries, np.asarray(integrals), self._shape, self._out)
        return self._out
