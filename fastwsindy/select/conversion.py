"""Chooses again from a run's final evidence, with another library.

The new columns are sums of the old: a term that is a sum of the run's terms, centred as the new
library allows, and b with other known terms taken over. So the evidence need only be converted.
"""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..results.estimate import Context
from ..results.rows import EXTRAS
from ..runtime.arrays import Array
from ..terms.problem import Problem
from ..weakform.basis import Units
from ..weakform.specification import Specification
from .adaptive import Judge, Record
from .change_log import Chronicle
from .recursive import RecursiveEstimator
from .residual_diagnostics import Excluding


def as_sums(new: Problem, old: Problem) -> Array:
    """[old column, new column], as the user names them. Refuses a term that is no such sum."""
    sums = np.zeros((len(old.columns), len(new.columns)))
    sums[len(old.terms) :, len(new.terms) :] = np.eye(len(old.lhs))
    places, lacking = old.places, []
    for j, term in enumerate(new.terms):
        if term in places:
            sums[places[term], j] = 1
        elif (weights := old.as_sum(term)) is not None:
            sums[: len(old.terms), j] = weights
        else:
            lacking.append(str(term))
    if lacking:
        more = f" and {len(lacking) - 1} more" * (len(lacking) > 1)
        raise InputError(
            f"the run's evidence lacks the term {lacking[0]}{more}, so it cannot be refitted with "
            f"this library; run identify on the data with it (--term '{lacking[0]}')"
        )
    return sums


def refitted(
    record: Record,
    chronicle: Chronicle,
    spec: Specification,
    units: Units,
    convert: Array,
    told: Context,
    window: tuple[Array, int, int, float],
) -> tuple[Context, Array]:
    """What is said of the equations of `spec`, and their rows.

    `convert` is [the record's column, ours]. `told` is what the run said, and `window` its last:
    the Gram matrix, its usable rows, its number and its time.
    """
    problem, (gram, usable, number, time) = spec.problem, window
    free = {
        (lhs, problem.term_names[j])
        for lhs, allowed in zip(problem.lhs_names, problem.allowed, strict=True)
        for j in np.flatnonzero(allowed)
    }
    chronicle.keep_only(free)
    told = replace(
        told,
        symbols=problem.symbols,
        terms=problem.term_names,
        events=tuple(own for own in told.events if (own.equation, own.term) in free),
        varying={
            k: {t: v for t, v in own.items() if (k, t) in free} for k, own in told.varying.items()
        },
    )
    bases = list(map(units.basis, range(len(problem.lhs))))
    judge = Judge(record, spec, bases, convert)
    ruling = judge.rule(judge.outcomes(told, chronicle, time, [], Excluding.SAME), chronicle)
    gram, rows = convert.T @ gram @ convert, np.empty((len(bases), 2 * len(told.terms) + EXTRAS))
    for b, (own, row) in enumerate(zip(ruling.outcomes, rows, strict=True), len(told.terms)):
        follower = RecursiveEstimator(own.chosen, record.blocks.windows, b, len(gram))
        follower.take_window(gram, usable)
        follower.report(gram, number, row)
    settings = {**told.settings, **ruling.settings, "columns": len(told.terms)}
    said = replace(told, events=ruling.events, varying=ruling.varying, settings=settings)
    return replace(said, minor=ruling.minor, doubts=tuple(ruling.doubts)), rows
