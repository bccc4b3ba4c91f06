"""Puts the components of an estimate together again, as the terms that were fitted.

`Context.ties` is empty, or has as JSON values

    equations:    {lhs: {"components": [lhs], "latex": text, "terms": {name: [latex, parts]}}},
                  for the terms in use. A part is [a component's lhs, its term, the weight].
    hidden:       the left-hand sides whose equations hold up to a gradient.
    pressures:    those that have no equation.
    constraints:  [{term: weight}], sums that are zero.
"""

from collections.abc import Mapping
from html import escape
from typing import Any

import numpy as np

from ..runtime.scaling import scaled_lstsq
from ..terms import export

Equations = dict[str, dict[str, float]]


def put_together(ties: Mapping[str, Any], equations: Equations) -> Equations:
    """The terms in use are independent, so least squares gives their coefficients exactly."""
    together = {}
    for lhs, tie in ties["equations"].items():
        keys = [(left, term) for left in tie["components"] for term in equations[left]]
        weights = np.zeros((len(keys), len(tie["terms"])))
        for j, (_, parts) in enumerate(tie["terms"].values()):
            for left, term, weight in parts:
                if (left, term) in keys:
                    weights[keys.index((left, term)), j] = weight
        values = np.array([equations[left][term] for left, term in keys])
        # Coefficients may differ by many powers of ten, so each is solved for in its own size.
        weights /= np.abs(values)[:, None]
        solved = scaled_lstsq(weights, np.sign(values)) if keys else np.zeros(0)
        together[lhs] = dict(zip(tie["terms"], map(float, solved), strict=False))
    return together


def as_text(ties: Mapping[str, Any], equations: Equations) -> list[str]:
    lines = []
    for lhs, values in put_together(ties, equations).items():
        gradient = " + grad(...)" if lhs in ties["hidden"] else ""
        lines.append(export.to_text(lhs, values) + gradient)
    return lines


def as_html(ties: Mapping[str, Any], equations: Equations) -> list[str]:
    return [escape(line).replace("-", "&minus;") for line in as_text(ties, equations)]


def as_latex(ties: Mapping[str, Any], equations: Equations) -> list[str]:
    lines = []
    for lhs, values in put_together(ties, equations).items():
        tie = ties["equations"][lhs]
        right = export.latex_sum((w, tie["terms"][term][0]) for term, w in values.items())
        gradient = r" + \nabla\phi" if lhs in ties["hidden"] else ""
        lines.append(f"{tie['latex']} = {right}{gradient}")
    return lines
