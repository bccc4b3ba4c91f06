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
    found = {}
    for lhs, own in ties["equations"].items():
        keys = [(left, term) for left in own["components"] for term in equations[left]]
        weights = np.zeros((len(keys), len(own["terms"])))
        for j, (_, parts) in enumerate(own["terms"].values()):
            for left, term, weight in (part for part in parts if tuple(part[:2]) in keys):
                weights[keys.index((left, term)), j] = weight
        values = np.array([equations[left][term] for left, term in keys])
        # Coefficients may differ by many powers of ten, so each is solved for in its own size.
        weights /= np.abs(values)[:, None]
        solved = scaled_lstsq(weights, np.sign(values)) if keys else np.zeros(0)
        found[lhs] = dict(zip(own["terms"], map(float, solved), strict=False))
    return found


def as_text(ties: Mapping[str, Any], equations: Equations) -> list[str]:
    return [
        export.to_text(lhs, own) + " + grad(...)" * (lhs in ties["hidden"])
        for lhs, own in put_together(ties, equations).items()
    ]


def as_html(ties: Mapping[str, Any], equations: Equations) -> list[str]:
    return [escape(line).replace("-", "&minus;") for line in as_text(ties, equations)]


def as_latex(ties: Mapping[str, Any], equations: Equations) -> list[str]:
    lines = []
    for lhs, values in put_together(ties, equations).items():
        own = ties["equations"][lhs]
        right = export.latex_sum((w, own["terms"][term][0]) for term, w in values.items())
        lines.append(f"{own['latex']} = {right}" + r" + \nabla\phi" * (lhs in ties["hidden"]))
    return lines
