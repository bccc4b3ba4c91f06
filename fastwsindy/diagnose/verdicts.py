"""From a verdict on an equation to findings."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..accumulate.evidence import Evidence
from ..findings import Cause, Finding
from ..regression.shares import LEAST_CHANGE, UNEXPLAINED
from ..select.verdict import Verdict
from ..settings import Settings
from ..terms.problem import Problem
from ..weakform.basis import Equation

# A field is under-resolved if this share of its signal's variance is near the Nyquist frequency;
# far less will do to explain misfit.
ROUGH = 0.03
ROUGH_IF_MISFIT = 0.002
# With under this share of its variance in the signal, a field is noise.
FAINT_SIGNAL = 0.1


def _about_the_fit(settings: Settings, equation: Equation, verdict: Verdict) -> Iterator[Finding]:
    """The gravest doubt, since the lesser ones follow from it."""
    lhs = equation.lhs

    def named(terms: Iterable[int]) -> list[str]:
        return [equation.terms[j] for j in terms]

    if verdict.suspect:
        yield Cause.EXPLAINS_NOTHING.finding(lhs, share=verdict.suspect)
    elif verdict.misfit and not (verdict.set_aside and verdict.unexplained < UNEXPLAINED):
        cause = Cause.MISFIT if settings.noise is None else Cause.MISFIT_OR_NOISE
        yield cause.finding(lhs, share=np.clip(verdict.unexplained, LEAST_CHANGE, 1))
    elif verdict.set_aside:
        start, end = (step * settings.dt for step in verdict.set_aside)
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


def about_verdict(
    evidence: Evidence, problem: Problem, equation: Equation, verdict: Verdict
) -> Iterator[Finding]:
    """On one of the `problem`'s equations, with any axis that does not resolve its field."""
    assert evidence.noise
    lhs, symbols = equation.lhs, problem.symbols
    field = problem.fields_of(problem.lhs_names.index(lhs))[-1]
    shares = evidence.noise.shares(symbols.fields.index(field), evidence.plan.form)
    has_signal, (in_time, *in_space) = shares[0] > FAINT_SIGNAL, shares[1]
    if verdict.steady:
        yield (Cause.STEADY if has_signal else Cause.NO_SIGNAL).finding(lhs, field)
        return
    most = ROUGH_IF_MISFIT if verdict.misfit else ROUGH
    if has_signal:
        if in_time > most:
            yield Cause.COARSE_IN_TIME.finding(lhs, field=field)
        for axis in np.compress(np.greater(in_space, most), symbols.axes).tolist():
            yield Cause.COARSE_IN_SPACE.finding(lhs, axis, field=field)
    yield from _about_the_fit(evidence.plan.spec.settings, equation, verdict)
