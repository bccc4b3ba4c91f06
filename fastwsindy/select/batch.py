"""`method="batch"`: the windows' Gram matrices add up to the record's, for one MSTLS solve."""

from dataclasses import replace

import numpy as np

from ..accumulate.evidence import Evidence
from ..regression.block_moments import BlockMoments
from ..regression.candidates import Candidates
from ..regression.normal_equations import NormalEquations
from ..regression.posing import Regression
from ..regression.shares import UNEXPLAINED
from ..regression.subsets import counted_search
from ..runtime.arrays import Array
from ..terms.problem import BARRED, FORCED
from .known import contradictions
from .model import EquationModel, Model
from .mstls import least_squares, mstls
from .verdict import on_a_fit

PAPER_TERMS = 21


def _shortest_form(normal: NormalEquations, choices: Candidates, support: Array) -> Array:
    """Least squares spreads an effect over all terms that can state it. Pick the best of those."""
    within = replace(choices, roles=np.where(choices.restatements(support), choices.roles, BARRED))
    best = counted_search(normal, normal.fit(support), within, support & False).best
    return choices.shortest_form(best, choices.roles == FORCED)


def select_by_mstls(evidence: Evidence, regression: Regression) -> Model:
    equations = tuple(
        _one_equation(evidence.normal_equations(regression, equation), regression, equation)
        for equation in range(len(regression.bases))
    )
    return Model(regression, equations, evidence, (evidence.first_time + evidence.last_time) / 2)


def _one_equation(normal: NormalEquations, regression: Regression, equation: int) -> EquationModel:
    """Its verdict is on the noise-corrected fit of its terms."""
    problem, terms = regression.spec.problem, regression.term_count
    basis, offered = regression.bases[equation], regression.candidates[equation]
    # A short library must not make each of its terms dearer, and known terms are no part of it.
    size = max(int(problem.allowed.any(axis=0).sum()), PAPER_TERMS)
    support, threshold = mstls(normal, problem.allowed[equation], basis.forced, size)
    if offered.is_redundant(offered.restatements(support)):
        support = _shortest_form(normal, offered, support)

    fitted = basis.closure(support)
    weights, fit = least_squares(normal, fitted), normal.fit(fitted)
    # The distance to the noise-corrected fit is MSTLS's bias, and belongs in its error.
    bias, (covariance, tolerance) = fit.weights - weights[fitted], np.zeros((2, terms, terms))
    covariance[np.ix_(fitted, fitted)] = fit.covariance + np.outer(bias, bias)
    tolerance[np.ix_(fitted, fitted)] = normal.tolerance(fit)
    readout, vector = (
        basis.readout(support, weights, covariance + tolerance),
        np.append(weights, -1),
    )

    fit, no_terms = normal.fit(support), np.zeros_like(support)
    search = counted_search(normal, fit, offered, support)
    verdict = on_a_fit(normal, fit, no_terms, normal.unexplained(fit))
    as_one_block = BlockMoments.of(
        normal.gram[None], normal.noise[None], normal.rows, basis.lhs_weights
    )
    return EquationModel(
        basis.equation(readout, weights, covariance),
        residual=np.sqrt(max(vector @ normal.gram @ vector, 0)) / normal.norms[-1],
        threshold=threshold,
        verdict=verdict._replace(rival=search.rival(support, artefacts=no_terms)),
        contradictions=contradictions([as_one_block], offered, basis),
        is_over_thresholded=verdict.misfit
        and normal.unexplained(normal.fit(search.best)) < UNEXPLAINED,
    )
