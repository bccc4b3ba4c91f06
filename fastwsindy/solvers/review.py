"""Decides, now and then, which terms one equation has; `Tracker` follows their coefficients.

A change of support is a *revision* if the new one would have suited the past as well, and a
*switch* if the past contradicts it. Only switches are events.
"""

from typing import Any, NamedTuple

import numpy as np

from ..runtime.arrays import Array
from .basis import Basis
from .calibration import calibrate
from .pool import Pool
from .selection import FORCED, LEAST_SHARE, Candidates, Search, prune
from .tracker import Tracker
from .tracker_kernels import (
    ALARM,
    ALARM_SHARE,
    CORRECTION,
    DEAF_BELOW,
    EPOCH,
    FADED,
    FADED_UNTIL,
    HORIZONS,
    LIFE,
    QUIET_UNTIL,
    REGIME,
    REVIEW_AT,
    STEP,
)

UNEXPLAINED = 0.05  # of b, in norm, beyond noise
_LONGEST_WAIT = 256  # windows between reviews
_CERTAIN = 4.0  # standard errors
_ABSENT = 9.0  # chi-squared


class Switch(NamedTuple):
    term: int
    on: bool
    windows_ago: float


class Verdict(NamedTuple):
    """How the present support stands. `rival` is (its terms, others that fit as well)."""

    steady: bool = False
    unexplained: float = 0.0
    empty: bool = False
    rival: Any = None


class Reviewer:
    STATE = (
        "support",
        "known",
        "known_dof",
        "trusted_since",
        "proposal",
        "proposed",
        "patience",
        "absence",
        "reviewed",
    )

    def __init__(
        self, tracker: Tracker, equation: int, candidates: Candidates, basis: Basis, memory: int
    ) -> None:
        self._tracker, self._equation, self._status = tracker, equation, tracker.status[equation]
        self._candidates, self._basis, self._memory = candidates, basis, memory
        self.support = np.asarray(candidates.roles == FORCED)
        self.known = np.zeros(tracker.terms)  # the support's coefficients, when last well seen
        self.known_dof = 0.0  # the most evidence that a support has been chosen on
        self.trusted_since = -1.0  # the step since which this support has explained the data
        self.proposal = self.support.copy()
        self.proposed = np.array([-1.0, 0.0])  # the step of the proposal, and of its likely onset
        self.patience = 0.0  # windows for which fading is ignored after a false alarm
        self.absence = np.zeros(tracker.terms)  # evidence, as chi-squared, that a term has gone
        self.reviewed = 0.0  # the step of the last review

    def _pool(self, level: int) -> Pool:
        return self._tracker.pool(self._equation, level)

    def _windows(self, level: int) -> float:
        return self._tracker.windows(self._equation, level)

    def review(self) -> tuple[list[Switch], Verdict]:
        status, before = self._status, self.support
        alarm, step = int(status[ALARM]), status[STEP]
        waiting = self.proposed[0] >= 0
        level = alarm if alarm >= 0 else self._level_since(self.proposed[1]) if waiting else REGIME
        self._weigh_absence()
        switches, search = self._decide(level)
        changed = not np.array_equal(before, self.support)
        if changed:
            self.trusted_since, self.patience, status[DEAF_BELOW] = -1.0, 0.0, 0.0
        elif self.proposed[0] < 0 and status[ALARM_SHARE]:  # a false alarm: ignore its like
            status[DEAF_BELOW] = 2 * status[ALARM_SHARE]
        elif self.proposed[0] < 0 and (alarm >= 0 or waiting):
            self.patience = min(2 * self.patience + 2, _LONGEST_WAIT)
        elif self.proposed[0] < 0:
            self.patience, status[DEAF_BELOW] = self.patience / 2, status[DEAF_BELOW] / 2
        verdict = self._follow(search, changed)
        settled = verdict.steady or (self.trusted_since >= 0 and not (changed or verdict.rival))
        wait = np.clip(
            self._windows(EPOCH) / (2 if settled else 4), self._memory / 2, _LONGEST_WAIT
        )
        status[[ALARM, ALARM_SHARE, QUIET_UNTIL, FADED_UNTIL]] = (
            -1,
            0,
            step + 2,
            step + self.patience,
        )
        if self.proposed[0] >= 0:
            wait = 0.6 * self._memory
            status[QUIET_UNTIL] = step + wait
        status[REVIEW_AT] = step + wait
        return switches, verdict

    def _level_since(self, step: float) -> int:
        """The longest pool that holds little from before a step."""
        age = self._status[STEP] - step
        if self._windows(REGIME) <= age:
            return REGIME
        return int(np.clip(np.log2(max(age, 1) / 2), 0, HORIZONS - 1))

    def _weigh_absence(self) -> None:
        """A cumulative-sum test of zero against the known value, on the windows since last time.

        It gathers evidence even while drifting coefficients keep every pool short.
        """
        pool = self._pool(self._level_since(self.reviewed))
        self.reviewed, self.absence = self._status[STEP], self.absence * self.support
        if self.support.any() and pool.dof > 2 * self.support.sum():
            fit = pool.fit(self.support)
            known, at = self.known[fit.columns], fit.columns
            gain = ((fit.weights - known) ** 2 - fit.weights**2) / fit.errors**2
            gain[(np.abs(fit.weights) > FADED * np.abs(known)) & (gain > 0)] = 0
            self.absence[at] = np.maximum(self.absence[at] + gain, 0)

    def _onset_level(self, proposal: Array) -> int | None:
        """The longest pool, if any, that differs from its past by the proposed switch."""
        for level in range(HORIZONS - 1, 2, -1):
            short = 3 * self._windows(level) < self._windows(EPOCH)
            past = self._tracker.before(self._equation, level) if short else None
            if past and self._switched(past, self._pool(level), proposal):
                return level
        return None

    def _decide(self, level: int) -> tuple[list[Switch], Search]:
        """Update the support. Returns the switches, and the search that decided."""
        tracker, equation, step = self._tracker, self._equation, self._status[STEP]
        recent = Search(self._pool(level), self._candidates, self.support)
        whole = self._windows(level) == self._windows(EPOCH)
        trusted = 0 <= self.trusted_since <= step - self._memory
        proposal = recent.choose()
        if self.trusted_since >= 0 and recent.pool.dof < 0.9 * self.known_dof:
            proposal = self._cautiously(recent.pool, proposal)
        differs = not np.array_equal(proposal, self.support)
        if differs and trusted and whole and (onset := self._onset_level(proposal)) is not None:
            return self._decide(onset)
        past = tracker.before(equation, level) if differs and trusted and not whole else None
        switched = self._switched(past, recent.pool, proposal) if past else []
        if not switched and not whole:
            overall = Search(self._pool(EPOCH), self._candidates, self.support)
            support = overall.choose()
            floor = max(LEAST_SHARE, 1.5 * recent.pool.unexplained(recent.pool.fit(proposal)))
            fits = overall.pool.unexplained(overall.pool.fit(support)) < floor
            if fits and overall.pool.dof >= 0.9 * self.known_dof:
                if not np.array_equal(support, self.support):
                    tracker.merge(equation)
                self.support, self.proposed[0] = support, -1
                return [], overall
        confirmed = self.proposed[0] >= 0 and np.array_equal(proposal, self.proposal)
        if differs and not whole and not confirmed:
            start = self.proposed[1] if self.proposed[0] >= 0 else step - self._windows(level)
            self.proposal, self.proposed[:] = proposal, (step, max(start, step - _LONGEST_WAIT))
            if self.trusted_since >= 0:
                return [], recent
        self.support, self.proposed[0] = proposal, -1
        if switched:
            shortest = min(level, int(np.log2(max(self._memory / 4, 1))))
            tracker.restart(equation, shortest, EPOCH)
            self._status[LIFE] = 0
        return [Switch(j, bool(proposal[j]), step - self.proposed[1]) for j in switched], recent

    def _cautiously(self, pool: Pool, proposal: Array) -> Array:
        """With less evidence than the support rests on, a term goes only if shown to have gone."""
        union = proposal | self.support
        fit = pool.fit(union)
        weights, errors = (fit.spread(v, union.size) for v in (fit.weights, fit.errors))
        gone = np.abs(weights) < FADED * np.abs(self.known)
        gone &= np.abs(weights - self.known) > _CERTAIN * errors
        kept = self.support & (proposal | ~(gone | (self.absence > _ABSENT)))
        return prune(pool, kept | proposal, kept, self._candidates.refines)

    def _switched(self, past: Pool, recent: Pool, proposal: Array) -> list[int]:
        """The terms that differ, and are clearly absent on one side and present on the other."""
        union = proposal | self.support
        old, new = past.fit(union), recent.fit(union)
        present = np.where(proposal[old.columns], new.weights, old.weights)
        absent = np.where(proposal[old.columns], old.weights, new.weights)
        clear = np.abs(present - absent) > _CERTAIN * np.hypot(old.errors, new.errors)
        clear &= (np.abs(absent) < FADED * np.abs(present)) & (proposal ^ self.support)[old.columns]
        return old.columns[clear].tolist()

    def _follow(self, search: Search, changed: bool) -> Verdict:
        """Hand the support to the tracker, and judge it."""
        tracker, equation, support = self._tracker, self._equation, self.support
        pool, windows = self._pool(REGIME), self._windows(REGIME)
        fit = pool.fit(self._basis.closure(support))
        readout = self._basis.readout(pool, fit, support)
        scores = tracker.block_scores(equation, fit.columns, fit.weights)
        factors = calibrate(pool, fit, readout, *scores, windows, tracker.overlaps[1])
        tracker.follow(equation, fit.columns, readout, factors)
        self._status[CORRECTION] = fit.correction
        if self.proposed[0] >= 0:
            return Verdict()

        unexplained = pool.unexplained(fit)
        if changed or (windows >= self._memory and unexplained < UNEXPLAINED):
            self.known *= support
            sharp = (np.abs(fit.weights) > _CERTAIN * fit.errors) | (self.known[fit.columns] == 0)
            self.known[fit.columns[sharp]] = (fit.weights * support[fit.columns])[sharp]
        sharp = np.abs(self.known[fit.columns]) > 2 * fit.errors
        tracker.established[equation, : fit.columns.size] = self.known[fit.columns] * sharp
        if unexplained > UNEXPLAINED:
            if windows >= self._memory:
                self.trusted_since, self.known_dof = -1.0, 0.0
        elif support.any() or pool.is_steady:
            self.known_dof = max(self.known_dof, pool.dof)
            if self.trusted_since < 0:
                self.trusted_since = self._status[STEP]
        decisive = search.pool.dof >= 0.9 * self.known_dof
        rival = search.rival(support) if decisive else None
        return Verdict(pool.is_steady and decisive, unexplained, not support.any(), rival)
