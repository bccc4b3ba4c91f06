"""The paper's dynamic regret, which needs each window's system as well as the estimates.

    Reg(T) = sum over windows t <= T of  F_t(w_t) - F_t(w_true)
    F_t(w) = (|G w - b|^2 + sum over the support of (lambda_k |G_k|)^2) / 2

w_t is the estimate from before window t, and lambda_k is as in `select.proximal`.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from ..results.rows import THRESHOLD
from ..runtime.arrays import Array
from ..runtime.group import Group
from ..settings import Settings
from ..streaming.paper import weights_from
from ..streaming.stream import Stream

Coefficients = Mapping[str, Any] | Callable[[float], Mapping[str, Any]]


def _cost(gram: Array, weights: Array, thresholds: Array, uniform: bool) -> float:
    terms, squares, total = weights.shape[1], np.diag(gram), 0.0
    for b, (w, threshold) in enumerate(zip(weights, thresholds, strict=True), terms):
        prices = squares[:terms] if uniform else np.maximum(squares[:terms], squares[b])
        misfit = w @ gram[:terms, :terms] @ w - 2 * w @ gram[:terms, b] + squares[b]
        total += (misfit + threshold**2 * prices[w != 0].sum()) / 2
    return total


def cumulative_regret(
    snapshots: Iterable[Any], truth: Coefficients, found: Coefficients | None, settings: Settings
) -> Array:
    stream, regrets = Stream(settings, Group()), []
    for snapshot in snapshots:
        before = stream.estimate
        if not (stream.update(snapshot, None) and before):
            continue
        spec, pipeline = stream.problem, stream.pipeline
        assert pipeline and stream.estimate
        time, scales = stream.estimate.time, pipeline.plan.units.scales
        gram = pipeline.window.gram * np.outer(scales, scales)
        ours, best = (
            _cost(
                gram,
                weights_from(side(time) if callable(side) else side, spec.problem),
                before._rows[:, THRESHOLD],
                settings.uniform_thresholds,
            )
            for side in (before.equations if found is None else found, truth)
        )
        regrets.append(ours - best)
    return np.cumsum(regrets)
