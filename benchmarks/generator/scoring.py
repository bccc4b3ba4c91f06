"""How a result stands to the truth.

right       the true terms, within 5% (E2), and change claimed only where there is change
told        not right, but with a warning. Nothing else tells the user: a false `varying` misleads
rough       the true terms, and no coefficient both 10% and 4 standard errors off
incomplete  as rough, but a term is left out and nothing is said
misleading  a false term, a false change, or a coefficient 10% and 4 errors off; nothing is said
"""

from __future__ import annotations  # so that importing this reads no constant; see `sensitivity`

import warnings

import numpy as np

import fastwsindy as fw

from .cases import Case

OUTCOMES = ("right", "told", "rough", "incomplete", "misleading")


def identify(case: Case, data: float | dict, **more) -> fw.Result:
    """`data` are the fields, or the share of white noise to give the case's own."""
    data = data if isinstance(data, dict) else case.noisy(data)
    options = dict(case.options)
    options["library"] = fw.Library(add=options.pop("add"), products=options.pop("products", False))
    with warnings.catch_warnings(action="ignore", category=fw.IdentificationWarning):
        return fw.identify(data, threads=1, **options | more)


def _changed(result: fw.Result) -> set[tuple[str, str]]:
    varying = getattr(result, "varying", {})  # release 0.1.0 has only events
    named = {(lhs, term) for lhs, terms in varying.items() for term in terms}
    return named | {(event.equation, event.term) for event in result.events}


def outcome(case: Case, result: fw.Result) -> str:
    """E2 weighs each coefficient by the size of its term, so that the random units do not count."""
    now = round(result.time / case.options["dt"])
    series = {(lhs, term): w for lhs, terms in case.truth.items() for term, w in terms.items()}
    truth = {key: w[now] for key, w in series.items() if w[now]}
    found = {(lhs, term): w for lhs, terms in result.equations.items() for term, w in terms.items()}
    changing = {key for key, w in series.items() if np.ptp(w)}
    claimed = _changed(result)
    errors = {key: abs(found[key] - truth[key]) for key in found.keys() & truth.keys()}
    if found.keys() == truth.keys() and claimed == changing:
        error = np.linalg.norm([errors[key] * case.weights[key] for key in truth])
        if error <= 0.05 * np.linalg.norm([w * case.weights[key] for key, w in truth.items()]):
            return "right"
    if result.warnings:
        return "told"
    is_off = any(
        error > max(0.1 * abs(truth[key]), 4 * result.stderr[key[0]][key[1]])
        for key, error in errors.items()
        if key not in claimed
    )
    if is_off or found.keys() - series.keys() or claimed - changing:
        return "misleading"
    if any(key not in truth and key not in claimed for key in found):
        return "misleading"  # a term that has switched off
    return "rough" if found.keys() >= truth.keys() else "incomplete"
