"""Makes blocks of evidence from the pools of a format 1 checkpoint; see `format_1`."""

from typing import Any

import numpy as np

from ..methods.adaptive.method import AdaptiveMethod
from ..methods.pool import Pool
from ..runtime.arrays import Array


def _joined(pools: Array, windows: Array, supports: list[Array]) -> tuple[Array, int]:
    """[measured or noise, column, column] from one pool of each equation; and whose span it has.

    Equations share their blocks, so this is the shortest of the pools. An equation with a longer
    one enters with the weights that all of that gives, so that none of its evidence is lost.
    """
    count, terms, shortest = len(pools), len(supports[0]), int(np.argmin(windows))
    joined = np.zeros((2, terms + count, terms + count))
    joined[:, :terms, :terms] = pools[shortest, :, :-1, :-1]
    for equation, pool in enumerate(pools):
        columns = pool[:, -1] * (windows[shortest] / windows[equation])
        if windows[equation] > windows[shortest]:
            fit = Pool(pool[0], pool[1], windows[equation]).fit(supports[equation])
            weights = fit.spread(fit.weights, terms)
            signal = (joined[0] - fit.correction * joined[1])[:terms, :terms] @ weights
            columns[0] = np.append(signal, weights @ signal) + fit.correction * columns[1]
        own = np.append(np.arange(terms), terms + equation)
        joined[:, own, terms + equation] = joined[:, terms + equation, own] = columns
    return joined, shortest


def adopt_pools(method: AdaptiveMethod, record: dict[str, Any]) -> None:
    """The epoch before the regime becomes one block, and the regime another."""
    solver, evidence, stride = method.solver, method.solver.evidence, method.scales.stride
    pools, windows, equations = record["pools"], record["windows"], record["equations"]
    if not windows.all():
        return
    earlier = [part[:, 0] - part[:, 1] for part in (pools, windows, equations)]
    parts = [earlier, [part[:, 1] for part in (pools, windows, equations)]]
    if earlier[1].min() < 1:
        parts = [[part[:, 0] for part in (pools, windows, equations)]]
    evidence.end = method.tick(record["last_time"])
    tick = evidence.end + 1 - sum(spans.min() for _, spans, _ in parts)
    for sums, spans, independent in parts:
        (gram, noise), which = _joined(sums, spans, record["supports"])
        rows = independent[which] * evidence.windows.space_overlap
        # Format 1 summed every window, where a block sums every `stride`-th.
        evidence.append(tick, gram / stride, noise / stride, rows / stride, spans[which] / stride)
        tick += spans[which]
    solver.adopt(record["supports"], record["errors"], record["count"])
