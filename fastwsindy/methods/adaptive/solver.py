"""The adaptive solver: evidence from every window, a choice now and then, a follower between.

    sample -> `Evidence` -> `choose` -> `Course` -> `Follower` -> coefficients at every window
                               ^------------ alarm ------'

A choice takes milliseconds of NumPy. Everything else is compiled, and takes microseconds. Times
are in *ticks*: time over dt.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ...results.rows import EXTRAS
from ...runtime.arrays import Array
from ...terms.problem import FORCED
from . import constants
from .basis import Basis
from .candidates import Candidates
from .choice import choose
from .course import Course, Switch
from .evidence import Evidence, Sums, Windows
from .follower import Follower, follow
from .trial import Change, Trial
from .verdict import Verdict

# From a scale, (w, -1), b's column, the sums and the blocks' weights, to each block's part in the
# covariance of the score; None if it cannot be computed.
ScoreNoise = Callable[[int, Array, int, Sums, Array], Array | None]


class Finding(NamedTuple):
    """What a choice says of one equation, beyond its coefficients."""

    verdict: Verdict
    ranges: dict[int, tuple[float, float]]
    switches: list[Switch]
    edges: Array  # ticks: where a switch could have been seen
    length: int  # snapshots in the chosen window
    is_settled: bool


class AdaptiveSolver:
    """`bases[e]` takes equation e's weights, which are in grid units, to its coefficients."""

    def __init__(
        self, candidates: list[Candidates], bases: list[Basis], windows: Windows, noise: ScoreNoise
    ) -> None:
        self.candidates, self.bases, self._score_noise = candidates, bases, noise
        self._terms, self._memory = len(candidates[0].roles), windows.lengths[0]
        self.evidence = Evidence(self._terms, len(candidates), windows)
        self.followers: list[Follower] = []
        self.windows = 0  # so far
        self.due = 0.0  # the count of windows at which the next choice is made
        self.chosen_at = 0  # and at which the last was
        self.terms: list[Any] = []  # of the last choice
        # The most windows from an alarm to a choice. It doubles while alarms change nothing.
        self.patience = constants.ALARM_DELAY * self._memory
        self.alarmed = False
        self._shape = (len(candidates), 2 * self._terms + EXTRAS)

    def take_window(self, gram: Array, usable: int) -> None:
        self.windows += 1
        for follower in self.followers:
            follower.take_window(gram, usable)

    def take_sample(self, scale: int, tick: float, gram: Array, noise: Array, usable: int) -> None:
        self.evidence.add(scale, tick, gram, noise, usable)
        for follower in self.followers:
            if follower.take_sample(scale, gram, noise, usable) and not self.alarmed:
                # A change shows before it has passed through the window. Choose once it has.
                soonest = self.windows + constants.ALARM_DELAY * self._memory
                self.due = min(max(self.due, soonest), self.windows + self.patience)
                self.alarmed = True

    def inherit(
        self, older: "AdaptiveSolver", convert: Array, weights: list[float], first_tick: float
    ) -> None:
        """Start from another solver's evidence from before `first_tick`; see `Evidence.inherit`.

        No choice is made until the windows since then have come in again.
        """
        self.evidence.inherit(older.evidence, convert, weights, first_tick)
        self.windows = max(round(older.windows - 1 - (older.evidence.end - first_tick)), 0)
        self.due = older.windows

    def report(self, gram: Array) -> Array:
        """The rows of `results.rows`, for the window with this Gram matrix."""
        out = np.empty(self._shape)
        for equation, follower in enumerate(self.followers):
            follower.report(gram, self.windows, out[equation])
        return out

    def compare_on_present_terms(self) -> None:
        self.evidence.compare_on([follower.plan.columns[:-1] for follower in self.followers])

    def adopt(self, supports: list[Array], errors: Array | None, windows: int) -> None:
        """Follow given terms, with given `errors[equation, term]`, on evidence that came without
        its rows. The next choice waits for enough rows to compute the score's noise from."""
        for equation, support in enumerate(supports):
            given = replace(self.candidates[equation], roles=FORCED * support)
            follower = self._choose(equation, given)[0]
            watch = follower.watch._replace(terms=np.flatnonzero(self.candidates[equation].roles))
            follower = Follower(follower.scale, follower.plan, follower.state, watch)
            if errors is not None:
                follower.plan.noise_variance[:] = errors[equation] ** 2
                follower.plan.misfit_variance[:] = 0
            self.followers.append(follower)
        self.compare_on_present_terms()
        self.windows, self.due = windows, windows + 4 * self._memory

    def _choose(self, equation: int, candidates: Candidates) -> tuple[Follower, Finding]:
        sums_at, b = cache(partial(self.evidence.sums, equation)), self._terms + equation
        known: dict[tuple[int, bytes, bytes], Array | None] = {}

        def noise(scale: int, vector: Array, counted: Array) -> Array | None:
            """Computed once for the same terms: it hardly depends on their exact weights."""
            key = scale, (vector != 0).tobytes(), counted.tobytes()
            if key not in known:
                known[key] = self._score_noise(scale, vector, b, sums_at(scale), counted * 1.0)
            return known[key]

        def attempt(scale: int, change: Change) -> Trial:
            return Trial(sums_at(scale), candidates, change, partial(noise, scale))

        choice = choose(attempt, self.evidence.usable_scales())
        trial, verdict = choice.trial, choice.verdict
        course = Course(trial, self.bases[equation])
        columns, stride = self._terms + len(self.candidates), self.evidence.windows.stride
        follower = follow(choice, course, sums_at(0), stride, self._terms + equation, columns)
        chosen = trial.support & (trial.search.roles != FORCED)
        strengths = trial.search.strengths(trial.support)[chosen]
        is_settled = (verdict.steady or verdict.misfit) or (
            strengths.min(initial=np.inf) > constants.SETTLED * constants.TERM_PRICE
            and not verdict.empty
        )
        ranges = course.ranges(np.abs(follower.plan.readout).sum(axis=1) > 0)
        edges, length = trial.sums.edges, trial.sums.length
        return follower, Finding(verdict, ranges, course.switches, edges, length, is_settled)

    def choose(self, gram: Array, usable: int, is_last: bool) -> list[Finding]:
        """Choose every equation anew. `gram` is the latest window's."""
        chosen = [self._choose(*pair) for pair in enumerate(self.candidates)]
        self.followers, findings = [pair[0] for pair in chosen], [pair[1] for pair in chosen]
        self.compare_on_present_terms()
        self._schedule(findings)
        for follower, finding in chosen:
            stretch = finding.verdict.set_aside
            if not is_last and stretch and stretch[1] > finding.edges[-1] - self._memory:
                # A change may be under way that is still too brief to be believed.
                follower.loosen()
                self.due, self.alarmed = self.windows + self.patience, True
            if finding.verdict.is_brief:
                self.due = min(self.due, self.windows + self.patience)
            follower.take_window(gram, usable)
        return findings

    def _schedule(self, findings: list[Finding]) -> None:
        terms = [[f.plan.columns.tolist(), f.plan.changing] for f in self.followers]
        settled = all(finding.is_settled for finding in findings)
        growth = constants.SETTLED_GROWTH if settled else constants.DOUBTFUL_GROWTH
        self.due = growth * (self.windows + self._memory) - self._memory
        is_soon = self.windows < self.chosen_at + 2 * self.patience
        in_vain = self.alarmed and is_soon and terms == self.terms
        self.patience = 2 * self.patience if in_vain else constants.ALARM_DELAY * self._memory
        self.terms, self.alarmed, self.chosen_at = terms, False, self.windows
