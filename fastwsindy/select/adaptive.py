"""The default selector: iterated GMM on the blocks of time, for every equation.

A large library is first screened, and the choice is made among a few of its columns. An equation
may then ask for places or bands to be left out. The evidence is summed again without them, and all
equations are chosen anew, in up to three rounds.

For one equation the steps are `choose`, `ResidualDiagnostics.exclusion`, `reviewed`, and then
`trajectory` for its coefficients and `recursion_of` for following them. `gmm` has the criterion, of
Hansen (1982), "Large sample properties of generalized method of moments estimators".
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..accumulate.evidence import Evidence
from ..regression.block_moments import PARTS
from ..regression.posing import Regression
from ..regression.screening import Total, screened
from ..results.estimate import Event
from ..runtime.arrays import Array
from ..weakform.budget import CHOOSING_THREADS, UNSCREENED
from .block_covariance import BlockCovariance
from .change_log import Times, events_of, updated
from .choice import choose
from .known import contradictions
from .minor import minor_terms
from .model import EquationModel, Model, Review
from .recursive import recursion_of
from .residual_diagnostics import Excluding, ResidualDiagnostics
from .review import reviewed
from .trajectory import Trajectory, trajectory

# Equations are chosen in parallel if a window has more rows than this. Smaller arrays leave threads
# waiting for Python's lock.
_THREADED_ROWS = 1000


class _Outcome(NamedTuple):
    """For one equation. Its moments may be large, so none of this refers to them."""

    model: EquationModel
    trajectory: Trajectory
    events: list[Event]


class _Totals(NamedTuple):
    """For the screening, on all of the regression's columns."""

    wholes: list[Total]  # the record in a short window, and in a longer one
    parts: list[Total]  # stretches of it


def select_by_gmm(evidence: Evidence, regression: Regression) -> Model:
    supports = [guide.present for guide in evidence.guides]
    is_refit = regression.convert is not None
    rounds = [Excluding.SAME] if is_refit else list(Excluding)
    for excluding in rounds:
        outcomes = _all_equations(evidence, regression, supports, excluding)
        exclusions = tuple(outcome.model.exclusion for outcome in outcomes)
        is_same = all(
            exclusion.mask == evidence.plan.exclusion(equation).mask
            for equation, exclusion in enumerate(exclusions)
        )
        evidence = evidence.excluding(exclusions)
        if is_same:
            break
    return _concluded(evidence, regression, outcomes)


def _concluded(evidence: Evidence, regression: Regression, outcomes: list[_Outcome]) -> Model:
    """The model, whose evidence has the change log and the guides brought up to date."""
    assert evidence.blocks
    scales = evidence.plan.scales
    equations = tuple(outcome.model for outcome in outcomes)
    recursions = [equation.recursion for equation in equations if equation.recursion]
    verdicts = [equation.verdict for equation in equations if equation.verdict]
    is_sure = not any(verdict.is_brief or verdict.is_upset for verdict in verdicts)
    times = Times(evidence.blocks.edges(scales.stride), scales.lengths[0])
    events = [event for outcome in outcomes for event in outcome.events]
    events.sort(key=lambda event: event.time)
    trajectories = [outcome.trajectory for outcome in outcomes]
    changes = updated(evidence.changes, trajectories, times, is_sure)
    evidence = replace(
        evidence,
        changes=replace(changes, events=tuple(events)),
        guides=tuple(recursion.guide for recursion in recursions),
    )
    window = scales.lengths[max(guide.scale for guide in evidence.guides)]
    return Model(regression, equations, evidence, evidence.last_time, window)


def _all_equations(
    evidence: Evidence, regression: Regression, supports: list[Array], excluding: Excluding
) -> list[_Outcome]:
    """`supports[equation]` are the terms of the last selection, if there was one."""
    count = len(regression.bases)
    totals = _totals(evidence, regression) if regression.term_count > UNSCREENED else None
    waiting = iter(range(count))  # shared by the workers
    outcomes: dict[int, _Outcome] = {}

    def work(worker: int) -> None:
        if worker >= CHOOSING_THREADS:
            return
        for equation in waiting:
            terms = None
            if totals:
                last = supports[equation] if supports else np.zeros(0, int)
                terms = _screened(evidence, regression, equation, totals, last)
            outcomes[equation] = _one_equation(evidence, regression, equation, terms, excluding)

    if count > 1 and evidence.plan.sample_shape[1] > _THREADED_ROWS:
        regression.spec.team.run(work)
    else:
        work(0)
    return [outcomes[equation] for equation in range(count)]


def _totals(evidence: Evidence, regression: Regression) -> _Totals:
    blocks, plan = evidence.blocks, evidence.plan
    assert blocks
    count = blocks.order.size
    part_count = min(PARTS, count)
    weights = np.zeros((part_count + 1, count))  # [part, slot]; the last is the whole record
    weights[np.arange(count) * part_count // count, blocks.order] = 1
    weights[-1] = 1

    def summed(scale: int, weights: Array) -> list[Total]:
        sums = blocks.scales[scale].total(weights)
        independent = plan.overlaps[0][scale].equations(sums.rows, sums.samples)
        gram, noise = map(regression.converted, (sums.gram, sums.noise))
        return list(map(Total, gram, noise, independent))

    *parts, whole = summed(0, weights)
    wholes = [whole]
    # A noisy record needs a longer window, but the longest has too few rows.
    longer = blocks.usable_scales(plan, 0) // 2
    if longer:
        wholes += summed(longer, weights[-1:])
    return _Totals(wholes, parts)


class _Screened(NamedTuple):
    kept: Array  # the terms to choose from
    usable: Array  # those that could have been


def _screened(
    evidence: Evidence, regression: Regression, equation: int, totals: _Totals, last: Array
) -> _Screened:
    """Those that pass the screening, any that have changed, and the `last` selection's."""
    basis, count = regression.bases[equation], regression.term_count
    needed = np.isin(basis.terms, list(evidence.changes.varying.get(basis.lhs, {})))
    needed |= np.isin(np.arange(count), last)
    needed |= np.equal(basis.terms, basis.lhs.removesuffix("_t"))  # for `damping`
    kept, usable = screened(*totals, count + equation, regression.candidates[equation], needed)
    kept = basis.closure(basis.closure(kept)) | basis.known
    return _Screened(np.flatnonzero(kept), np.flatnonzero(usable))


def _one_equation(
    evidence: Evidence,
    regression: Regression,
    equation: int,
    terms: _Screened | None,
    excluding: Excluding,
) -> _Outcome:
    plan, changes = evidence.plan, evidence.changes
    assert evidence.blocks
    basis, offered = regression.bases[equation], regression.candidates[equation]
    if terms:
        basis, offered = basis.among(terms.kept), offered.among(terms.kept)
    projection = regression.projection(equation, terms.kept if terms else None)
    by_scale = evidence.blocks.of_equation(plan, equation, projection, basis.lhs_weights)
    covariance = BlockCovariance(evidence, projection, by_scale)
    contradicted = contradictions(by_scale, offered, basis, covariance)

    varied = tuple(map(basis.terms.index, changes.varying.get(basis.lhs, {})))
    proven = tuple(j for j in varied if changes.is_proven((basis.lhs, basis.terms[j])))
    offered = replace(offered, varied=varied, proven=proven)
    choose_from = partial(choose, by_scale, covariance=covariance)
    choice = choose_from(offered)

    review = Review()
    exclusion = before = plan.exclusion(equation)
    if evidence.recent and evidence.recent.count:
        mean_energy = by_scale[0].energies.sum() / by_scale[0].rows.sum()
        diagnostics = ResidualDiagnostics(evidence, projection, basis, mean_energy, choice)
        exclusion = diagnostics.exclusion(excluding, before)
        if exclusion.mask == before.mask:  # otherwise the choice is about to be made again
            choice, review = reviewed(choice, diagnostics, basis, offered, choose_from, exclusion)

    verdict, blocks = choice.verdict, by_scale[choice.scale]
    if verdict.set_aside and verdict.set_aside[1] > blocks.edges[-1] - by_scale[0].length:
        verdict = verdict._replace(is_upset=True)
    path = trajectory(choice.gmm, basis, verdict.misfit)
    recursion = recursion_of(choice, path, by_scale[0])
    if terms:
        recursion = recursion.in_library(terms.kept, regression.term_count, terms.usable)
    is_rough = verdict.misfit or verdict.steady or exclusion.medium or review.varies_in_space
    shown = path.equation.coefficients != 0
    model = EquationModel(
        path.equation,
        residual=choice.gmm.residual_share,
        verdict=verdict,
        review=review,
        contradictions=contradicted,
        exclusion=exclusion,
        minor={} if is_rough else minor_terms(choice.gmm, basis, shown),
        recursion=recursion,
    )
    times = Times(blocks.edges, blocks.length)
    events = events_of(changes, path, times, evidence.last_time, plan.spec.settings.dt)
    return _Outcome(model, path, events)
