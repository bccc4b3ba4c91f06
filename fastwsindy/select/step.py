"""The step itself."""

from dataclasses import replace
from pkgutil import resolve_name

import numpy as np

from ..accumulate.evidence import Evidence
from ..runtime.threads import serial_blas
from ..terms.library import Libraries, Library
from ..weakform.in_time import Intervals
from .brief import select_on_intervals
from .model import Model


def select(evidence: Evidence, library: Library | Libraries | None = None) -> Model:
    """The equations that the evidence supports, by its method's selector.

    By default they are chosen from the library that was integrated. The terms of another `library`
    must be sums of its terms. The rows that are left out then stay as they are.
    """
    plan = evidence.plan
    regression = plan.regression if library is None else plan.regression_on(library)
    if library is not None:
        problem = regression.spec.problem
        free = {
            (lhs, problem.term_names[term])
            for lhs, allowed in zip(problem.lhs_names, problem.allowed, strict=True)
            for term in np.flatnonzero(allowed)
        }
        evidence = replace(evidence, changes=evidence.changes.among(free), guides=())
    is_brief = isinstance(plan.in_time, Intervals)
    selector = select_on_intervals if is_brief else resolve_name(plan.spec.method.selector)
    with serial_blas:
        model: Model = selector(evidence, regression)
    return model
