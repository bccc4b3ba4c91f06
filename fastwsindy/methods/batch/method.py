"""`method="batch"`: the windows' Gram matrices add up to the record's, for one MSTLS solve."""

import numpy as np

from ...results.rows import EXTRAS
from ...runtime.arrays import Array
from ...weakform.discretisation import column_scales
from ...weakform.grid import overlap
from ..adaptive.constants import UNEXPLAINED
from ..adaptive.method import candidates
from ..adaptive.score import counted_search
from ..adaptive.verdict import Verdict
from ..base import Method
from ..doubts import doubts_about
from ..pool import Pool
from .mstls import mstls


class BatchMethod(Method):
    def _prepare(self) -> None:
        self.gram = np.zeros_like(self._window.gram)
        self.covariance = np.zeros((self._setup.features.rows,) * 2)
        self.windows = self.rows = 0

    def step(self, time: float) -> None:
        assert self._noise
        self.gram += self._window.gram
        self.covariance += self._window.usable * self._noise.covariance
        self.windows, self.rows = self.windows + 1, self.rows + self._window.usable

    def finish(self, time: float) -> Array | None:
        if not self.windows:
            return None
        assert self._noise
        setup, problem, weights = self._setup, self._setup.problem, self._window.weights
        terms, rows = len(problem.terms), setup.features.column_rows
        noise = self.covariance[np.ix_(rows, rows)] * self._noise.kernel_products(weights)
        dof = self.rows / self.windows / self._space.overlap
        dof *= 1 + (self.windows - 1) / overlap(weights[0], 1)
        out = np.zeros((len(problem.lhs), 2 * terms + EXTRAS))
        for e, choices in enumerate(candidates(problem)):
            own = np.append(np.arange(terms), terms + e)
            pool = Pool(self.gram[np.ix_(own, own)], noise[np.ix_(own, own)], dof)
            scales = column_scales(setup, self._design)[own]
            found, threshold = mstls(pool.gram, scales, problem.allowed[e], problem.forced[e])
            support, units = found != 0, scales[-1] / scales[:-1]
            fit, vector = pool.fit(support), np.append(found / units, -1)
            residual = np.sqrt(max(vector @ pool.gram @ vector, 0)) / pool.norms[-1]
            # The distance to the noise-corrected fit is MSTLS's bias, and belongs in its error.
            errors = fit.spread(np.hypot(fit.errors, fit.weights - vector[fit.columns]), terms)
            out[e] = (*found, *errors * np.abs(units), residual, threshold, self.windows)
            rival = counted_search(pool, fit, choices, support).rival(support, support & False)
            left = pool.unexplained(fit)
            verdict = Verdict(pool.is_steady, left > UNEXPLAINED, left, not support.any(), rival)
            self.doubts[e] = doubts_about(setup, self._noise, e, verdict)
        self._refresh()
        return out
