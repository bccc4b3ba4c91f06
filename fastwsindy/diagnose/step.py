"""The step itself."""

from collections.abc import Iterator
from math import factorial

import numpy as np

from ..accumulate.evidence import Evidence
from ..findings import (
    FINE_SCALES,
    MAP_FLAGS,
    Cause,
    Finding,
    Kind,
    about_bands,
    about_regions,
    in_order,
)
from ..plan import Plan
from ..regression.posing import Regression
from ..regression.shares import POOR_RESIDUAL, SOLVER_SHARE
from ..select.model import EquationModel, Model
from ..select.verdict import Verdict
from ..terms.term import TIME
from .verdicts import about_verdict


def diagnose(model: Model, evidence: Evidence) -> tuple[Finding, ...]:
    """The reasons to doubt each equation, and the data. The most important come first."""
    doubts: list[Finding] = []
    for number, fit in enumerate(model.equations):
        doubts += _about_known_terms(fit)
        doubts += _about_the_review(fit)
        doubts += _about_the_exclusion(fit, evidence.plan)
        if fit.verdict:
            doubts += _about_the_verdict(fit, fit.verdict, model.regression, evidence)
            doubts += _about_quadrature(evidence.plan, number)
        else:
            doubts += _about_the_residual(fit, model.regression, number, evidence)
    return in_order([*doubts, *evidence.faults.findings(evidence.plan)])


def _about_known_terms(fit: EquationModel) -> Iterator[Finding]:
    for term, fitted, given in fit.contradictions:
        flags = ["--known", f"{term}={fitted:.6g}"]
        yield Cause.CONTRADICTED.finding(fit.equation.lhs, term, flags, found=fitted, given=given)


def _about_the_review(fit: EquationModel) -> Iterator[Finding]:
    lhs, review = fit.equation.lhs, fit.review
    if review.has_one_shape:
        yield Cause.ONE_SHAPE.finding(lhs)
    if review.has_few_waves:
        yield Cause.FEW_WAVES.finding(lhs)
    if term := review.varies_in_space:
        cause = Cause.SOURCE_VARIES if term == "1" else Cause.VARIES_IN_SPACE
        yield cause.finding(lhs, flags=MAP_FLAGS, term=term)
    if review.damped_from:
        yield Cause.DAMPED.finding(lhs, FINE_SCALES, least=review.damped_from)


def _about_the_exclusion(fit: EquationModel, plan: Plan) -> Iterator[Finding]:
    lhs, exclusion = fit.equation.lhs, fit.exclusion
    told = exclusion.summary(plan.space.lattice)
    if exclusion.medium:
        yield Cause.VARIES_IN_SPACE.finding(lhs, flags=MAP_FLAGS, term=exclusion.medium)
    if exclusion.regions:
        axes = plan.spec.problem.symbols.axes
        yield about_regions(lhs, told["regions"], axes, told["place_share"])
    if exclusion.wavenumbers:
        yield about_bands(lhs, told["wavenumbers"], exclusion.are_fine, exclusion.band_share)


def _about_the_verdict(
    fit: EquationModel, verdict: Verdict, regression: Regression, evidence: Evidence
) -> Iterator[Finding]:
    is_local = fit.exclusion.regions and not verdict.misfit  # bad sensors make the field rough
    for doubt in about_verdict(evidence, regression.spec.problem, fit.equation, verdict):
        if doubt.kind == Kind.MISFIT and fit.is_over_thresholded:
            flags, share = ["--method", "adaptive"], min(verdict.unexplained, 1)
            yield Cause.THRESHOLDS.finding(fit.equation.lhs, flags=flags, share=share)
        elif not (is_local and doubt.kind == Kind.UNRESOLVED):
            yield doubt


def _about_quadrature(plan: Plan, equation: int) -> Iterator[Finding]:
    """In a very short window the paper's weights misjudge even the derivative of t or t^2."""
    if plan.spec.method.corrects:
        return
    lhs, count = plan.spec.problem.lhs[equation], plan.in_time.memory
    order, steps = lhs.reach(TIME), np.arange(count) - count // 2
    error = abs(plan.in_time.weights[order] @ steps**order / factorial(order) - 1)
    if error > SOLVER_SHARE:
        yield Cause.SHORT_WINDOW.finding(str(lhs), count=count, error=error)


def _about_the_residual(
    fit: EquationModel, regression: Regression, equation: int, evidence: Evidence
) -> Iterator[Finding]:
    """All that can be told with no model of the noise."""
    basis, gram = regression.bases[equation], evidence.latest.gram
    if not np.isfinite(fit.equation.coefficients).all():
        yield Cause.NOT_FINITE.finding(basis.lhs)
    if not np.isfinite(gram).all():  # the fields have grown out of range
        return
    # With known terms, `residual` is a share of what they leave, and not of the whole.
    gram = regression.projection(equation).of_grams(gram)
    whole = basis.lhs_weights @ gram @ basis.lhs_weights
    share = fit.residual * np.sqrt(gram[-1, -1] / whole) if whole > 0 else 0.0
    if POOR_RESIDUAL < share < np.inf:
        yield Cause.RESIDUAL.finding(basis.lhs, share=share)
