"""The accumulator that sums every window of a record into one block."""

import numpy as np

from ..noise.tracker import NoiseTracker
from ..plan import Plan
from ..runtime.arrays import Array
from ..runtime.serialise import Saved
from ..weakform.window import Window
from .accumulator import Accumulator
from .blocks import Blocks, SampleMoments
from .evidence import Evidence


class RecordSums(Accumulator):
    """N is linear in the features' covariance, so that is summed, and N is made once."""

    _gram: Saved[Array]  # [column, column]
    _covariance: Saved[Array]  # [feature, feature], once for each row
    _rows: Saved[int]
    _inherited_noise: Saved[Array]  # N of any windows that were summed with other features

    def __init__(self, plan: Plan, window: Window, noise: NoiseTracker | None) -> None:
        super().__init__(plan, window, noise)
        assert noise
        self._present_covariance = noise.covariance
        self._gram, self._covariance = np.zeros_like(window.gram), np.zeros_like(noise.covariance)
        self._rows, self._inherited_noise = 0, np.zeros_like(window.gram)

    def add(self, time: float) -> None:
        self._gram += self._window.gram
        self._covariance += self._window.usable * self._present_covariance
        self._rows += self._window.usable

    def result(self) -> Evidence | None:
        if self.first_time is None:
            return None
        window, dt = self._window, self.plan.spec.settings.dt
        noise = self.plan.noise_gram.of_rows(window.weights)(
            self._covariance, 1, window.shared_mixing
        )
        noise += self._inherited_noise
        counts = np.array([[self._rows], [self.windows]], float)
        blocks = Blocks(
            scales=(SampleMoments(self._gram[None], noise[None], *counts),),
            order=np.zeros(1, int),
            start=np.array([self.first_time / dt]),
            run=np.zeros(1, int),
            contrast=np.zeros(1),
            end=self.last_time / dt,
        )
        return self._evidence(blocks=blocks)
