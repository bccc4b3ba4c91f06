"""The paper's dynamic regret, which needs each window's system as well as the estimates."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from ..methods.paper.method import weights_from
from ..results.rows import THRESHOLD
from ..runtime.arrays import Array
from ..runtime.group import Group
from ..settings import Settings
from ..streaming.identifier import Session
from ..weakform.discretisation import column_scales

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
    session, regrets = Session(settings, Group()), []
    for snapshot in snapshots:
        before = session.estimate
        if not (session.take(snapshot, None) and before):
            continue
        assert session.stream and session.stream.pipeline and session.estimate
        setup, pipeline, time = session.stream.setup, session.stream.pipeline, session.estimate.time
        scales = column_scales(setup, pipeline.design)
        gram = pipeline.window.gram * np.outer(scales, scales)
        ours, best = (
            _cost(
                gram,
                weights_from(side(time) if callable(side) else side, setup.problem),
                before._rows[:, THRESHOLD],
                settings.uniform_thresholds,
            )
            for side in (before.equations if found is None else found, truth)
        )
        regrets.append(ours - best)
    return np.cumsum(regrets)
