"""`method="batch"`: the windows' Gram matrices add up to the record's, for one MSTLS solve.

The weights w are plain least squares on the terms that `mstls` keeps, so noise in G biases them.
With w_c the noise-corrected weights of those terms and C their covariance, the covariance that is
reported, [term, term], is  C + (w_c - w) (w_c - w)^T.
"""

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
from ..weakform.basis import Basis, Equation
from .known import contradictions
from .model import EquationModel, Model
from .mstls import least_squares, mstls
from .verdict import on_a_fit

# MSTLS charges each term 1 / (the library's size). A library counts as at least so many terms, the
# size of the paper's in 1D, so that a short one does not make each of its terms dearer.
PAPER_TERMS = 21


def _shortest_form(normal: NormalEquations, offered: Candidates, support: Array) -> Array:
    """Least squares spreads an effect over all terms that can state it, by the product rule. This
    picks the best of those, if there is a choice."""
    restatements = offered.restatements(support)
    if not offered.is_redundant(restatements):
        return support
    within = replace(offered, roles=np.where(restatements, offered.roles, BARRED))
    best = counted_search(normal, normal.fit(support), within, np.zeros_like(support)).best
    return offered.shortest_form(best, offered.roles == FORCED)


def select_by_mstls(evidence: Evidence, regression: Regression) -> Model:
    equations = tuple(
        _one_equation(evidence.normal_equations(regression, equation), regression, equation)
        for equation in range(len(regression.bases))
    )
    return Model(regression, equations, evidence, (evidence.first_time + evidence.last_time) / 2)


def _with_errors(normal: NormalEquations, basis: Basis, support: Array) -> tuple[Equation, Array]:
    """The equation on a support, and its weights [term] in the regression's columns."""
    fitted, terms = basis.closure(support), support.size
    weights, corrected = least_squares(normal, fitted), normal.fit(fitted)
    bias = corrected.weights - weights[fitted]
    covariance, tolerance = np.zeros((2, terms, terms))
    covariance[np.ix_(fitted, fitted)] = corrected.covariance + np.outer(bias, bias)
    tolerance[np.ix_(fitted, fitted)] = normal.tolerance(corrected)
    readout = basis.readout(support, weights, covariance + tolerance)
    return basis.equation(readout, weights, covariance), weights


def _one_equation(normal: NormalEquations, regression: Regression, equation: int) -> EquationModel:
    """Its verdict is on the noise-corrected fit of its terms."""
    allowed = regression.spec.problem.allowed
    basis, offered = regression.bases[equation], regression.candidates[equation]
    library_size = max(int(allowed.any(axis=0).sum()), PAPER_TERMS)  # without known terms
    support, threshold = mstls(normal, allowed[equation], basis.forced, library_size)
    support = _shortest_form(normal, offered, support)
    reported, weights = _with_errors(normal, basis, support)
    vector = np.append(weights, -1)

    fit, no_terms = normal.fit(support), np.zeros_like(support)
    search = counted_search(normal, fit, offered, support)
    verdict = on_a_fit(normal, fit, no_terms, normal.unexplained(fit))
    search_fits = verdict.misfit and normal.unexplained(normal.fit(search.best)) < UNEXPLAINED
    as_one_block = BlockMoments.of(
        normal.gram[None], normal.noise[None], normal.rows, basis.lhs_weights
    )
    return EquationModel(
        reported,
        residual=np.sqrt(max(vector @ normal.gram @ vector, 0)) / normal.norms[-1],
        threshold=threshold,
        verdict=verdict._replace(rival=search.rival(support, artefacts=no_terms)),
        contradictions=contradictions([as_one_block], offered, basis),
        is_over_thresholded=search_fits,
    )
