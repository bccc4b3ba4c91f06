"""The paper's measures of an identified equation against a known one.

Equations are `{term: coefficient}`, or `{lhs: {term: coefficient}}` as `Estimate.equations` gives
them. Spell the terms as fastwsindy prints them.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from .errors import InputError

__all__ = ["coefficient_error", "dynamic_regret", "true_positivity_ratio"]


def _as_system(equations: Mapping[str, Any]) -> Mapping[str, Any]:
    """As `{lhs: {term: coefficient}}`. A lone equation gets an empty left-hand side."""
    is_system = any(isinstance(terms, Mapping) for terms in equations.values())
    return equations if is_system else {"": equations}


def _aligned(estimate: Mapping[str, Any], truth: Mapping[str, Any]) -> list[tuple[float, float]]:
    """The pair (estimated, true coefficient) of every term that either has."""
    systems = [_as_system(estimate), _as_system(truth)]
    if "" in systems[0] or "" in systems[1]:
        if max(map(len, systems)) > 1:
            raise InputError("for a system, give both sides as {lhs: {term: coefficient}}")
        systems = [{"": next(iter(system.values()))} for system in systems]
    estimated, true = (
        {(lhs, term): w for lhs, terms in system.items() for term, w in terms.items() if w}
        for system in systems
    )
    return [(estimated.get(key, 0.0), true.get(key, 0.0)) for key in estimated | true]


def true_positivity_ratio(found: Mapping[str, Any], truth: Mapping[str, Any]) -> float:
    """TPR = right terms / (right + spurious + missing); 1 for the exact support."""
    pairs = _aligned(found, truth)
    return sum(bool(a and b) for a, b in pairs) / len(pairs) if pairs else 1.0


def coefficient_error(found: Mapping[str, Any], truth: Mapping[str, Any]) -> float:
    """E2 = |w - w_true| / |w_true|."""
    pairs = _aligned(found, truth)
    size = math.hypot(*(b for _, b in pairs))
    if not size:
        raise InputError("the true equation has no terms, so a relative error is undefined")
    return math.hypot(*(a - b for a, b in pairs)) / size


def dynamic_regret(
    snapshots: Iterable[Any],
    truth: Mapping[str, Any] | Callable[[float], Mapping[str, Any]],
    found: Mapping[str, Any] | Callable[[float], Mapping[str, Any]] | None = None,
    **settings: Any,
) -> Any:
    """Reg(T) = sum over t <= T of F_t(w) - F_t(w_true), as an array over windows from the second.

    F_t(w) = (|G w - b|^2 + sum over the support of (lambda_k |G_k|)^2) / 2 is the cost that the
    paper's method minimises, run on `snapshots` with the `settings` of `OnlineWSINDy`. w is its
    estimate from before window t, or else `found`. Either equation may be a function of time.
    """
    from .driver.regret import cumulative_regret
    from .settings import Settings

    if settings.setdefault("method", "paper") != "paper":
        raise InputError("regret is measured on the paper's cost; score another method with found=")
    return cumulative_regret(snapshots, truth, found, Settings.from_keywords(settings))
