"""The paper's dynamic regret, which needs each window's system as well as the estimates.

    Reg(T) = sum over windows t <= T of  F_t(w_t) - F_t(w_true)
    F_t(w) = (|G w - b|^2 + sum over the support of (lambda_k |G_k|)^2) / 2

w_t is the estimate from before window t, and lambda_k is as in `select.proximal`. See Messenger,
Dall'Anese and Bortz, 2022, Online weak-form sparse identification of partial differential
equations.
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
    """F_t, summed over the equations, for `weights[equation, term]`."""
    terms, squares = weights.shape[1], np.diag(gram)
    total = 0.0
    for b, (w, threshold) in enumerate(zip(weights, thresholds, strict=True), terms):
        penalties = squares[:terms] if uniform else np.maximum(squares[:terms], squares[b])
        misfit = w @ gram[:terms, :terms] @ w - 2 * w @ gram[:terms, b] + squares[b]
        total += (misfit + threshold**2 * penalties[w != 0].sum()) / 2
    return total


def cumulative_regret(
    snapshots: Iterable[Any],
    truth: Coefficients,
    estimated: Coefficients | None,
    settings: Settings,
) -> Array:
    """[window]: Reg(T), of the `estimated` coefficients, or else of the stream's estimates."""
    stream, regrets = Stream(settings, Group()), []
    for snapshot in snapshots:
        before = stream.estimate
        if not (stream.update(snapshot, None) and before):
            continue
        spec, pipeline = stream.problem, stream.pipeline
        assert pipeline and stream.estimate
        time, scales = stream.estimate.time, pipeline.plan.units.scales
        gram = pipeline.window.gram * np.outer(scales, scales)
        costs = []
        for side in (before.equations if estimated is None else estimated, truth):
            weights = weights_from(side(time) if callable(side) else side, spec.problem)
            thresholds = before._rows[:, THRESHOLD]
            costs.append(_cost(gram, weights, thresholds, settings.uniform_thresholds))
        regrets.append(costs[0] - costs[1])
    return np.cumsum(regrets)
