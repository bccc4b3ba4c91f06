"""The evidence for a map: the record at nearly full detail in space, and in few patterns of time.

A row's test function blurs the medium, so rows cannot show a jump in it. But a weak form that is
taken only in time is an equation at every point, and so is any weighted sum of such *samples*:

    sample[f, x] = sum over snapshots of  phi(t) f(x, t),    for each function f of the library.

When there are too many, they are replaced by half as many sums of themselves: those that hold the
most of the fields, which are their principal components. A slow field thus keeps all of its
evidence, with less noise, and memory does not grow.
"""

from dataclasses import dataclass

import numpy as np

from ..noise.levels import NoiseLevels
from ..noise.tracker import NoiseTracker
from ..plan import Plan
from ..runtime.arrays import Array, ReadOnlyArrays
from ..runtime.serialise import Given, Saved
from ..runtime.threads import serial_blas
from ..weakform.window import NO_COPY, Part, Window
from .accumulator import Accumulator

# The sketch has at most so many points in 1D, 2D and 3D, and as many samples as fit in so many
# bytes, within these bounds. Its window is the shortest that is exact for polynomials of degree 8.
SKETCH_BYTES = 2**27
SKETCH_SAMPLES = (24, 128)
# A point that one sample lacks is lost to all, so a sample that would lose this share is left out.
MOST_LOST = 0.05

_POINTS_AT_A_TIME = 2**14


def sketch_bytes(max_memory: int | None) -> int:
    """Its share of a budget: a fit needs a few times as much again."""
    return min(SKETCH_BYTES, max_memory // 2**3 if max_memory else SKETCH_BYTES)


@dataclass(frozen=True, eq=False)
class Sketch(ReadOnlyArrays):
    """Its plan has no derivative in space, and its queries are the points that are kept.

    Attributes:
        samples: [sample, column, point], in grid units.
        missing: [point], those that any sample lacks. They hold zero.
        products: [sample, time order, sample, time order], the covariance that white noise of
            unit variance has in two samples.
        latest: [sample, time order, snapshot], phi over the last window.
        covariance: [feature, feature], what noise gives the features, summed over `taken` windows.
    """

    plan: Given[Plan]
    noise: NoiseLevels
    samples: Array
    missing: Array
    products: Array
    latest: Array
    covariance: Array
    taken: int


class Sketcher(Accumulator):
    """Its arrays are those of a `Sketch`, of whose samples the first `count` are in use."""

    _wait: Saved[int]  # windows until the next sample

    def __init__(self, plan: Plan, window: Window, noise: NoiseTracker | None) -> None:
        super().__init__(plan, window, noise)
        assert noise
        shape, orders = plan.sample_shape, len(window.weights)
        room = sketch_bytes(plan.spec.settings.max_memory) // (4 * shape[0] * shape[1])
        length = int(np.clip(room, *SKETCH_SAMPLES))
        self.samples = np.zeros((length, *shape), np.float32)
        self.missing = np.zeros(shape[1], bool)
        self.products = np.zeros((length, orders, length, orders))
        self._latest = np.zeros((length, *window.weights.shape))
        self.covariance = np.zeros_like(noise.covariance)
        self.count = self.taken = self._wait = 0
        self._stride = plan.all_scales.stride

    @property
    def sketch(self) -> Saved[Sketch]:
        assert self._noise
        used = slice(self.count)
        return Sketch(
            self.plan,
            self._noise.levels(),
            self.samples[used],
            self.missing,
            self.products[used, :, used],
            self._latest[used],
            self.covariance,
            self.taken,
        )

    @sketch.setter
    def sketch(self, sketch: Sketch) -> None:
        self.count, self.taken = len(sketch.samples), sketch.taken
        used = slice(self.count)
        self.samples[used], self.missing[:] = sketch.samples, sketch.missing
        self.products[used, :, used], self._latest[used] = sketch.products, sketch.latest
        self.covariance[:] = sketch.covariance

    def result(self) -> Sketch | None:
        return self.sketch if self.count else None

    def wants(self) -> tuple[Part | None, Array]:
        if self._wait:
            return self._least, NO_COPY
        return self._window.everything, self.samples[self.count]

    def interrupt(self) -> None:
        self._latest[:], self._wait = 0, 0

    def add(self, time: float) -> None:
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
        features, count = self.plan.spec.features, self.count
        self.samples[..., self.missing] = 0
        gram = np.zeros((count, count))
        for column in (0, *features.plain_columns.values()):  # the first is the constant
            part = np.zeros_like(gram)
            for start in range(0, self.missing.size, _POINTS_AT_A_TIME):
                values = self.samples[:, column, start : start + _POINTS_AT_A_TIME].astype(float)
                part += values @ values.T
            gram += part / (np.trace(part) or 1)
        self.count = kept = count // 2
        mixing = np.linalg.eigh(gram)[1][:, : -kept - 1 : -1].T
        for values in self.samples.swapaxes(0, 1):
            values[:kept] = mixing.astype(np.float32) @ values
        self._latest[:kept] = np.tensordot(mixing, self._latest, 1)
        self.products[:kept, :, :kept] = mixed(self.products, mixing)


def mixed(products: Array, mixing: Array) -> Array:
    """`Sketch.products` for the sums `mixing[new sample, sample]`."""
    return np.asarray(np.einsum("as,sitj,bt->aibj", mixing, products, mixing, optimize=True))
