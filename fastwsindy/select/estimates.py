"""From a model and its findings to the `Estimate` that users get.

A stream gives one at every step, so an estimate is only a packed array (`results.rows`) and a
`Context` that many share.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..accumulate.mending_log import Faults
from ..findings import Finding, in_order
from ..plan import Plan
from ..regression.posing import Regression
from ..results.estimate import Context, Estimate
from ..results.rows import EXTRAS, RESIDUAL, THRESHOLD, WINDOWS
from ..results.spelling import spelling_of
from ..runtime.arrays import Array
from .model import Model
from .recursive import RecursiveEstimator


def blank_context(regression: Regression, plan: Plan, faults: Faults) -> Context:
    """What can be said before any equation is."""
    problem = regression.spec.problem
    settings = plan.described | {"columns": len(problem.terms)} | faults.settings(plan)
    return Context(problem.lhs_names, problem.term_names, settings, problem.symbols.functions)


def context_of(model: Model, findings: Iterable[Finding]) -> Context:
    evidence, plan = model.evidence, model.evidence.plan
    context = blank_context(model.regression, plan, evidence.faults)
    named, settings = dict(zip(context.lhs, model.equations, strict=True)), dict(context.settings)
    if model.window:
        settings["window"] = model.window
        settings["set_aside"] = {
            lhs: e.exclusion.summary(plan.space.lattice)
            for lhs, e in named.items()
            if e.exclusion.mask
        }
    if evidence.noise:
        settings["unexplained"] = {
            lhs: e.verdict.unexplained for lhs, e in named.items() if e.verdict
        }
        settings["noise"] = dict(
            zip(settings["fields"], evidence.noise.sigmas.tolist(), strict=True)
        )
    return replace(
        context,
        settings=settings,
        events=evidence.changes.events,
        doubts=in_order(findings),
        varying=evidence.changes.varying,
        minor={lhs: equation.minor for lhs, equation in named.items() if equation.minor},
    )


def packed(model: Model) -> Array:
    """[equation, column of `results.rows`]. Where there is a recursion, it gives the coefficients
    in the latest window, as a stream would."""
    evidence, regression = model.evidence, model.regression
    terms, gram = regression.term_count, regression.converted(evidence.latest.gram)
    rows = np.empty((len(model.equations), 2 * terms + EXTRAS))
    for b, (fit, row) in enumerate(zip(model.equations, rows, strict=True), terms):
        if fit.recursion:
            estimator = RecursiveEstimator(fit.recursion, evidence.plan, b, len(gram))
            estimator.take_window(gram, evidence.latest.usable)
            estimator.report(gram, evidence.windows, row)
        else:
            row[: 2 * terms] = *fit.equation.coefficients, *fit.equation.stderr
            row[[RESIDUAL, THRESHOLD, WINDOWS]] = fit.residual, fit.threshold, evidence.windows
    return rows


def as_estimate(model: Model, findings: Iterable[Finding], rows: Array | None = None) -> Estimate:
    """Vectors' equations are spelt out in components. `rows` may stand in for the `packed` ones."""
    context, rows = context_of(model, findings), packed(model) if rows is None else rows
    if spelling := spelling_of(model.regression.spec.problem):
        context, rows = spelling(context, rows)
    return Estimate(context, rows, model.time, model.evidence.latest.dropped)
