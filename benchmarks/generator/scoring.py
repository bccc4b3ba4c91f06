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


def _holds(region: dict, place: list[float], dx) -> bool:
    """To within two points, since the test function blurs a place."""
    inside = all(
        not spans or any(low - 2 * step <= x <= high + 2 * step for low, high in spans)
        for spans, x, step in zip(
            region["spans"], place, np.broadcast_to(dx, len(place)), strict=True
        )
    )
    return any(region["spans"]) and inside != region["is_outside"]


def is_located(case: Case, result: fw.Result) -> bool:
    """Whether the user is told what the record holds beside its equation; and where, if it has a
    place."""
    if case.place is None:
        kind = "varies_in_space" if case.kind == "medium" else "scale"
        return any(own.kind == kind for own in result.findings)
    regions = (r for own in result.settings["set_aside"].values() for r in own["regions"])
    return any(_holds(region, case.place, case.options["dx"]) for region in regions)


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
