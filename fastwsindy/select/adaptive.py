"""Makes a choice for every equation, from the blocks and the samples as they stand.

The library that is asked about need not be the one that the sums were made for: any sums of its
columns will do. That serves twice. A large library is screened, and the choice is made among a few
of its columns; and a refit asks about another library altogether.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import constants
from ..accumulate.block_store import Blocks
from ..accumulate.exclusion import Exclusion, Sifter
from ..diagnose.diagnosis import contradictions, doubts_about
from ..findings import Finding, Kind
from ..noise.model import NoiseModel
from ..noise.score_covariance import Periods, ScoreCovariance
from ..regression.block_moments import BlockMoments, quadratic
from ..regression.candidates import candidates
from ..regression.stepwise import Total, screened
from ..results.estimate import Context, Event
from ..runtime.arrays import Array
from ..runtime.threads import serial_blas
from ..weakform.basis import Basis, Projection
from ..weakform.budget import CHOOSING_THREADS, kept_covariances
from ..weakform.scales import Scales
from ..weakform.specification import Specification
from .change_log import Chronicle, Ranges, Times
from .choice import CovarianceByScale, choose
from .minor import minor_terms
from .recursive import chosen, in_library
from .residual_diagnostics import Excluding, ResidualDiagnostics
from .review import about_aside, reviewed
from .trajectory import Trajectory, trajectory
from .verdict import Verdict

_THREADED_ROWS = 1000
_NO_MINOR_TERMS = (Kind.NO_SIGNAL, Kind.STEADY, Kind.VARIES_IN_SPACE)


class Record(NamedTuple):
    """All that is known of the data."""

    blocks: Blocks
    scales: Scales
    noise: NoiseModel
    score_covariance: ScoreCovariance
    sifter: Sifter


class Outcome(NamedTuple):
    """For one equation. The evidence may be large, so none of this refers to it."""

    chosen: dict[str, Any]
    verdict: Verdict
    doubts: list[Finding]
    events: list[Event]
    course: Trajectory
    is_upset: bool  # a stretch that it does not explain reaches the present
    aside: Exclusion  # what it would do without
    minor: dict[str, float]


class Ruling(NamedTuple):
    outcomes: list[Outcome]
    events: tuple[Event, ...]
    varying: Ranges
    minor: dict[str, dict[str, float]]
    settings: dict[str, Any]
    doubts: list[Finding]


class Judge:
    """For the equations of `spec`, whose columns are the record's times `convert`, if given."""

    def __init__(
        self, record: Record, spec: Specification, bases: list[Basis], convert: Array | None = None
    ) -> None:
        self._record, self._spec, self._bases, self._convert = record, spec, bases, convert
        self.candidates = candidates(spec.problem, bool(spec.columns.lags))

    def outcomes(
        self,
        told: Context,
        chronicle: Chronicle,
        time: float,
        supports: list[Array],
        sifting: Excluding,
    ) -> list[Outcome]:
        """`told` is what has been said so far, and `supports` the last choice's terms."""
        (blocks, scales, *_), is_large = self._record, len(told.terms) > constants.UNSCREENED
        waiting, found = iter(range(len(self._bases))), dict[int, Outcome]()

        def work(worker: int) -> None:
            for equation in waiting if worker < CHOOSING_THREADS else ():
                before = supports[equation:][:1]
                found[equation] = self._choose(
                    equation, told, chronicle, time, totals, before, sifting
                )

        with serial_blas:
            totals = blocks.totals(self._convert) if is_large else None
            # Small arrays leave threads waiting for Python's lock.
            is_shared = len(self._bases) > 1 and scales.rows.shape[-1] > _THREADED_ROWS
            self._spec.team.run(work) if is_shared else work(0)
        return [found[equation] for equation in sorted(found)]

    def rule(self, outcomes: list[Outcome], chronicle: Chronicle) -> Ruling:
        """Make them final."""
        blocks, named = self._record.blocks, {own.course.equation.lhs: own for own in outcomes}
        is_sure = not any(own.verdict.is_brief or own.is_upset for own in outcomes)
        times = Times(blocks.edges(), blocks.windows.lengths[0])
        settings = {
            "window": blocks.windows.lengths[max(own.chosen["scale"] for own in outcomes)],
            "unexplained": {lhs: own.verdict.unexplained for lhs, own in named.items()},
            "set_aside": {k: own.aside.summary() for k, own in named.items() if own.aside.sieve},
        }
        return Ruling(
            outcomes,
            tuple(sorted((e for own in outcomes for e in own.events), key=lambda e: e.time)),
            chronicle.take([own.course for own in outcomes], times, is_sure),
            {lhs: own.minor for lhs, own in named.items() if own.minor},
            settings,
            [doubt for own in outcomes for doubt in own.doubts],
        )

    def projection(self, equation: int, terms: Array | None = None) -> Projection:
        """From the record's columns to some of the library's terms, or all, and then b."""
        count = len(self._spec.problem.terms)
        columns = np.append(np.arange(count) if terms is None else terms, count + equation)
        return Projection.onto(columns, self._convert)

    def _choose(
        self,
        equation: int,
        told: Context,
        chronicle: Chronicle,
        time: float,
        totals: tuple[list[Total], list[Total]] | None,
        last: list[Array],
        sifting: Excluding,
    ) -> Outcome:
        basis, offered = self._bases[equation], self.candidates[equation]
        count, varying, terms = len(basis.terms), told.varying.get(basis.lhs, {}), None
        if totals:
            needed = np.isin(basis.terms, list(varying)) | np.isin(np.arange(count), last)
            needed |= np.equal(basis.terms, basis.lhs.removesuffix("_t"))  # for `damping`
            kept, usable = screened(*totals, count + equation, offered, needed)
            terms = np.flatnonzero(basis.closure(basis.closure(kept)) | basis.known)
            basis, offered = basis.among(terms), offered.among(terms)
        projection = self.projection(equation, terms)
        evidence = self._record.blocks.evidence(equation, basis.whole, projection)
        covariance, doubts = self._covariance(projection, evidence), list[Finding]()
        if basis.known.any():
            doubts += contradictions(evidence, offered, basis, covariance)
        varied = tuple(map(basis.terms.index, varying))
        proven = tuple(j for j in varied if chronicle.is_proven((basis.lhs, basis.terms[j])))
        choose_from = partial(choose, evidence, covariance=covariance)
        choice = choose_from(offered := replace(offered, varied=varied, proven=proven))
        sifter = self._record.sifter
        aside = before = sifter.asides[equation]
        if sifter.tape.count:
            usual = evidence[0].energies.sum() / evidence[0].rows.sum()
            inquiry = ResidualDiagnostics(sifter, projection, basis, usual, choice)
            aside = inquiry.aside(sifting, before)
            if aside.sieve == before.sieve:  # otherwise the choice is about to be made again
                choice, more = reviewed(choice, inquiry, basis, offered, choose_from, aside)
                doubts += more
        doubts += about_aside(basis.lhs, aside, self._spec.problem.symbols.axes)
        course = trajectory(choice.trial, basis, choice.verdict.misfit)
        blocks = evidence[choice.scale]
        found, stretch = chosen(choice, course, evidence[0]), choice.verdict.set_aside
        found_too = doubts_about(self._spec, self._record.noise, basis, choice.verdict)
        is_local = aside.regions and not choice.verdict.misfit  # bad sensors make the field rough
        doubts += [own for own in found_too if not (is_local and own.kind == Kind.UNRESOLVED)]
        is_rough = choice.verdict.misfit or any(own.kind in _NO_MINOR_TERMS for own in doubts)
        shown = course.equation.coefficients != 0
        return Outcome(
            found if terms is None else in_library(found, terms, count, np.flatnonzero(usable)),
            choice.verdict,
            doubts,
            chronicle.events(told.events, course, Times(blocks.edges, blocks.length), time),
            course,
            is_upset=bool(stretch and stretch[1] > blocks.edges[-1] - evidence[0].length),
            aside=aside,
            minor={} if is_rough else minor_terms(choice.trial, basis, shown),
        )

    def _covariance(
        self, projection: Projection, evidence: list[BlockMoments]
    ) -> CovarianceByScale:
        """V, as `choose` takes it, from the rows that were sampled."""
        scales, kept = self._record.scales, dict[Any, Array]()
        tested = self._record.score_covariance.among(projection)

        def covariance(scale: int, vector: Array) -> Array | None:
            if not scales.counts[scale]:  # all its evidence is inherited
                return None
            if (key := (scale, (vector != 0).tobytes())) not in kept:  # the weights hardly matter
                if len(kept) == kept_covariances(vector.size):
                    del kept[next(iter(kept))]
                blocks = evidence[scale]
                rows = np.maximum(blocks.rows, 1)
                squares = np.einsum("bjj->bj", blocks.gram).clip(0) / rows[:, None]
                noise = quadratic(blocks.noise, vector).clip(0) / rows
                periods = Periods(blocks.edges, blocks.rows, squares, noise)
                found = tested.by_period(scale, vector, periods)
                # A gap, as between two runs, makes two more ends at which noise fails to cancel.
                gaps = np.bincount(periods.at(scales.unsampled_gaps(scale)), minlength=len(found))
                for block in np.flatnonzero(gaps):
                    found[block] += (
                        2 * gaps[block] * blocks.jump_variances[block] * blocks.gram[block]
                    )
                kept[key] = found
            return kept[key]

        return covariance
