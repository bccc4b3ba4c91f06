"""The evidence for a map: the record at nearly full detail in space, and in few patterns of time.

A row's test function blurs the medium, so rows cannot show a jump in it. But a weak form that is
taken only in time is an equation at every point, and so is any weighted sum of such *samples*:

    sample[f, x] = sum over snapshots of  phi(t) f(x, t),    for each function f of the library.

When there are too many, they are replaced by half as many sums of themselves: those that hold the
most of the fields, which are their principal components. A slow field thus keeps all of its
evidence, with less noise, and memory does not grow.
"""

from typing import Any

import numpy as np

from ..constants import MOST_LOST, SKETCH_BYTES, SKETCH_SAMPLES
from ..runtime.arrays import Array
from ..runtime.threads import serial_blas
from ..weakform.scales import longer_windows
from ..weakform.window import NO_COPY, Part
from .accumulator import Method

_POINTS_AT_A_TIME = 2**14


def sketch_bytes(max_memory: int | None) -> int:
    """Its share of a budget: a fit needs a few times as much again."""
    return min(SKETCH_BYTES, max_memory // 2**3 if max_memory else SKETCH_BYTES)


class Sketch(Method):
    """Its problem has no derivative in space, and its queries are the points that are kept.

    Attributes:
        samples: [sample, column, point], in grid units; the first `count` are in use.
        missing: [point], those that any sample lacks. They hold zero.
        products: [sample, time order, sample, time order], the covariance that white noise of
            unit variance has in two samples.
        covariance: [feature, feature], what noise gives the features, summed over `taken` windows.
    """

    def _prepare(self) -> None:
        assert self._noise
        window, most = self._window, sketch_bytes(self._spec.settings.max_memory)
        shape, orders = (len(window.gram), window.rows), len(window.weights)
        length = int(np.clip(most // (4 * shape[0] * shape[1]), *SKETCH_SAMPLES))
        self.samples = np.zeros((length, *shape), np.float32)
        self.missing = np.zeros(shape[1], bool)
        self.products = np.zeros((length, orders, length, orders))
        self._latest = np.zeros((length, *window.weights.shape))  # phi, over the last window
        self.covariance = np.zeros_like(self._noise.covariance)
        self.count = self.taken = self._wait = 0
        self._stride = longer_windows(window.weights, 1)[0]
        self._least = window.part(np.array([shape[0] - 1]))  # no Gram matrix is needed

    def wants(self) -> tuple[Part | None, Array]:
        if self._wait:
            return self._least, NO_COPY
        return self._window.everything, self.samples[self.count]

    def interrupt(self) -> None:
        self._latest[:], self._wait = 0, 0

    def pass_over(self, time: float) -> None:
        self.interrupt()

    def step(self, time: float) -> None:
        if not self._wait:
            self._take()
        self._wait = (self._wait or self._stride) - 1

    def _take(self) -> None:
        """Count the sample that the window has written, unless it would cost many points."""
        assert self._noise
        new, weights, latest = self.count, self._window.weights, self._latest
        is_lacking = np.isnan(self.samples[new]).any(axis=0)  # a divisor may spoil just one column
        if new and np.mean(is_lacking & ~self.missing) > MOST_LOST:
            latest[:] = 0
            return
        self.missing |= is_lacking
        self.samples[new][:, is_lacking] = 0
        latest[..., : -self._stride], latest[..., -self._stride :] = latest[..., self._stride :], 0
        latest[new] = weights
        shared = latest[: new + 1] @ weights.T
        self.products[: new + 1, :, new] = shared
        self.products[new, :, : new + 1] = shared.transpose(2, 0, 1)
        self.covariance += self._noise.covariance
        self.count, self.taken = new + 1, self.taken + 1
        if self.count == len(self.samples):
            with serial_blas:
                self._condense()

    def _condense(self) -> None:
        features, count = self._spec.features, self.count
        self.samples[..., self.missing] = 0
        gram = np.zeros((count, count))
        for column in (0, *features.plain_columns.values()):  # the first is the constant
            own = np.zeros_like(gram)
            for start in range(0, self.missing.size, _POINTS_AT_A_TIME):
                values = self.samples[:, column, start : start + _POINTS_AT_A_TIME].astype(float)
                own += values @ values.T
            gram += own / (np.trace(own) or 1)
        self.count = kept = count // 2
        mixing = np.linalg.eigh(gram)[1][:, : -kept - 1 : -1].T
        for values in self.samples.swapaxes(0, 1):
            values[:kept] = mixing.astype(np.float32) @ values
        self._latest[:kept] = np.tensordot(mixing, self._latest, 1)
        self.products[:kept, :, :kept] = mixed(self.products, mixing)

    def record(self) -> dict[str, Any]:
        used = slice(self.count)
        return {
            "samples": self.samples[used],
            "missing": self.missing,
            "products": self.products[used, :, used],
            "latest": self._latest[used],
            "covariance": self.covariance,
            "taken": self.taken,
            "wait": self._wait,
        }

    def restore(self, record: dict[str, Any]) -> None:
        self.count, self.taken, self._wait = len(record["samples"]), record["taken"], record["wait"]
        used = slice(self.count)
        self.samples[used], self.missing[:] = record["samples"], record["missing"]
        self.products[used, :, used], self._latest[used] = record["products"], record["latest"]
        self.covariance[:] = record["covariance"]


def mixed(products: Array, mixing: Array) -> Array:
    """`Sketch.products` for the sums `mixing[new sample, sample]`."""
    return np.asarray(np.einsum("as,sitj,bt->aibj", mixing, products, mixing, optimize=True))
