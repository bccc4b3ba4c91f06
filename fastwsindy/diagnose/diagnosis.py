"""From a verdict on an equation to findings."""

from collections.abc import Iterable, Iterator

import numpy as np

from .. import constants
from ..findings import Cause, Finding
from ..noise.model import NoiseModel
from ..regression.block_moments import BlockMoments
from ..regression.candidates import Candidates
from ..select.choice import CovarianceByScale, by_counting, choose
from ..select.trajectory import trajectory
from ..select.verdict import Verdict
from ..weakform.basis import Basis
from ..weakform.specification import Specification


def contradictions(
    evidence: list[BlockMoments],
    candidates: Candidates,
    basis: Basis,
    covariance: CovarianceByScale = by_counting,
) -> Iterator[Finding]:
    """Of the known coefficients, by a choice in which their terms are free.

    A known term is taken over to b, but keeps its column. If that is chosen beyond doubt, the given
    value is wrong, and other terms would be made to stand in for the difference.
    """
    _, trial, verdict, *_ = choose(evidence, candidates.freeing(basis.known), covariance)
    found, given = trajectory(trial, basis).equation.coefficients, -basis.expansion[:, -1]
    is_off = basis.known & ~np.isclose(found, given, constants.SOLVER_SHARE, 0)
    is_off[[*verdict.barely_kept, *(verdict.rival.ours if verdict.rival else ())]] = False
    for j in np.flatnonzero(is_off & (not verdict.misfit)):
        name = basis.terms[j]
        flags = ["--known", f"{name}={found[j]:.6g}"]
        yield Cause.CONTRADICTED.finding(basis.lhs, name, flags, found=found[j], given=given[j])


def _about_the_fit(spec: Specification, basis: Basis, verdict: Verdict) -> Iterator[Finding]:
    """The gravest doubt, since the lesser ones follow from it."""
    lhs = basis.lhs

    def named(terms: Iterable[int]) -> list[str]:
        return [basis.terms[j] for j in terms]

    if verdict.suspect:
        yield Cause.EXPLAINS_NOTHING.finding(lhs, share=verdict.suspect)
    elif verdict.misfit and not (verdict.set_aside and verdict.unexplained < constants.UNEXPLAINED):
        cause = Cause.MISFIT if spec.settings.noise is None else Cause.MISFIT_OR_NOISE
        yield cause.finding(lhs, share=np.clip(verdict.unexplained, constants.LEAST_CHANGE, 1))
    elif verdict.set_aside:
        start, end = (tick * spec.settings.dt for tick in verdict.set_aside)
        yield Cause.SET_ASIDE.finding(lhs, start=start, end=end)
    elif verdict.is_brief:
        yield Cause.BRIEF_CHANGE.finding(lhs)
    elif verdict.empty:
        yield Cause.EMPTY.finding(lhs)
    elif rival := verdict.rival:
        yield Cause.RIVAL.finding(lhs, ours=named(rival.ours), theirs=named(rival.theirs))
    elif verdict.barely_kept:
        yield Cause.BARELY_KEPT.finding(lhs, terms=named(verdict.barely_kept))
    elif verdict.barely_missed:
        yield Cause.BARELY_MISSED.finding(lhs, terms=named(verdict.barely_missed))


def doubts_about(
    spec: Specification, noise: NoiseModel, basis: Basis, verdict: Verdict
) -> Iterator[Finding]:
    problem, lhs = spec.problem, basis.lhs
    field = problem.fields_of(problem.lhs_names.index(lhs))[-1]
    signal, (in_time, *in_space) = noise.shares(problem.symbols.fields.index(field))
    if verdict.steady:
        yield (Cause.STEADY if signal > constants.FAINT_SIGNAL else Cause.NO_SIGNAL).finding(
            lhs, field
        )
        return
    most = constants.ROUGH_IF_MISFIT if verdict.misfit else constants.ROUGH
    if signal > constants.FAINT_SIGNAL:
        if in_time > most:
            yield Cause.COARSE_IN_TIME.finding(lhs, field=field)
        for axis in np.compress(np.greater(in_space, most), problem.symbols.axes).tolist():
            yield Cause.COARSE_IN_SPACE.finding(lhs, axis, field=field)
    yield from _about_the_fit(spec, basis, verdict)
