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
from .pool_kernels import (
    ALARM,
    ALARM_SHARE,
    CORRECTION,
    DEAF_BELOW,
    EPOCH,
    FADED_UNTIL,
    FAINT,
    HORIZONS,
    LIFE,
    QUIET_UNTIL,
    REGIME,
    REVIEW_AT,
    STEP,
    UPSET_UNTIL,
)
from .selection import FORCED, LEAST_SHARE, Candidates, Search, prune
from .tracker import Tracker
from .watch_kernels import FADED

UNEXPLAINED = 0.03  # of b, in norm, beyond noise
_LONGEST_WAIT = 256  # windows between reviews
_CERTAIN = 4.0  # standard errors
_DIED_AWAY = 1e-6  # of the largest |b|^2 a window that has been explained
_RESTLESS, _CALMING = 2.5, 20  # so many reversals within about so many window lengths are a doubt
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
    restless: bool = False
    upset: bool = False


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
        "reversals",
        "announced",
        "ambiguous",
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
        self.reversals = 0.0  # recent changes of a trusted support, or of a coefficient's sign
        self.announced = np.zeros(tracker.terms, bool)  # the terms that have had an event
        self.ambiguous = False  # a support with a rival is no ground for an event

    def _pool(self, level: int) -> Pool:
        return self._tracker.pool(self._equation, level)

    def _windows(self, level: int) -> float:
        return self._tracker.windows(self._equation, level)

    def review(self) -> tuple[list[Switch], Verdict]:
        status, before = self._status, self.support
        alarm, step = int(status[ALARM]), status[STEP]
        waiting = self.proposed[0] >= 0
        level = self._level_since(self.proposed[1]) if waiting else alarm if alarm >= 0 else REGIME
        self.reversals *= np.exp((self.reviewed - step) / (_CALMING * self._memory))
        self._weigh_absence()
        switches, search = self._decide(level)
        changed = not np.array_equal(before, self.support)
        # Once a term has had an event, the events must go on telling whether it is in use.
        self.announced[[switch.term for switch in switches]] = True
        unsaid = set(np.flatnonzero(self.announced & (before ^ self.support)).tolist())
        unsaid -= {switch.term for switch in switches}
        switches += [Switch(j, bool(self.support[j]), 0.0) for j in sorted(unsaid)]
        if changed:
            self.reversals += self._windows(REGIME) < self._windows(EPOCH) or bool(switches)
            self.trusted_since, self.patience, status[DEAF_BELOW] = -1.0, 0.0, 0.0
        elif self.proposed[0] < 0 and status[ALARM_SHARE]:  # a false alarm: ignore its like
            status[DEAF_BELOW] = 2 * status[ALARM_SHARE]
        elif self.proposed[0] < 0 and (alarm >= 0 or waiting):
            self.patience = min(2 * self.patience + 2, _LONGEST_WAIT)
        elif self.proposed[0] < 0:
            self.patience, status[DEAF_BELOW] = self.patience / 2, status[DEAF_BELOW] / 2
        verdict = self._follow(search, changed)._replace(upset=step < status[UPSET_UNTIL])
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
        status[REVIEW_AT] = min(step + wait, status[UPSET_UNTIL] if verdict.upset else np.inf)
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
        level = self._level_since(self.reviewed)
        pool = self._pool(level)
        alive = pool.gram[-1, -1] >= self._status[FAINT] * self._windows(level)
        self.reviewed, self.absence = self._status[STEP], self.absence * self.support
        if alive and self.support.any() and pool.dof > 2 * self.support.sum():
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
        trusted = 0 <= self.trusted_since <= step - self._memory and not self.ambiguous
        proposal = recent.choose()
        if self.trusted_since >= 0 and recent.pool.dof < 0.9 * self.known_dof:
            proposal = self._cautiously(recent.pool, proposal)
        differs = not np.array_equal(proposal, self.support)
        if differs and trusted and whole and (onset := self._onset_level(proposal)) is not None:
            return self._decide(onset)
        past = tracker.before(equation, level) if differs and trusted and not whole else None
        switched = self._switched(past, recent.pool, proposal) if past else []
        if not whole and (overall := self._revise(recent.pool, proposal, bool(switched))):
            return [], overall
        confirmed = self.proposed[0] >= 0 and np.array_equal(proposal, self.proposal)
        # A bad snapshot upsets one window's worth; a new equation explains what comes after.
        fresh = self._pool(self._level_since(self.proposed[0]))
        if confirmed and fresh.unexplained(fresh.fit(proposal)) > 5 * UNEXPLAINED:
            confirmed = step - self.proposed[1] > 3 * self._memory
        if differs and not whole and not confirmed:
            start = self.proposed[1] if self.proposed[0] >= 0 else step - self._windows(level)
            self.proposal, self.proposed[:] = proposal, (step, max(start, step - _LONGEST_WAIT))
            if self.trusted_since >= 0:
                return [], recent
        self.support, self.proposed[0] = proposal, -1
        if switched:
            shortest = min(level, int(np.log2(max(self._memory / 4, 1))))
            tracker.restart(equation, shortest, EPOCH)
            self._status[[LIFE, UPSET_UNTIL]] = 0, step + self._memory / 2
        return [Switch(j, bool(proposal[j]), step - self.proposed[1]) for j in switched], recent

    def _revise(self, recent: Pool, proposal: Array, switched: bool) -> Search | None:
        """Adopt the one equation that suits the whole epoch, if there is such a one.

        Against the look of a switch, it must suit the recent pool too, with the same weights.
        """
        overall = Search(self._pool(EPOCH), self._candidates, self.support)
        support, own = overall.choose(), recent.fit(proposal)
        fit, floor = overall.pool.fit(support), max(LEAST_SHARE, 1.5 * recent.unexplained(own))
        if overall.pool.unexplained(fit) >= floor or overall.pool.dof < 0.9 * self.known_dof:
            return None
        same = np.array_equal(support, self.support)
        if switched and (same or recent.contradicts(fit, own)):
            return None
        if not same:
            self._tracker.merge(self._equation)
        self.support, self.proposed[0] = support, -1
        return overall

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
        unexplained, restless = pool.unexplained(fit), self.reversals > _RESTLESS
        if self.proposed[0] >= 0:
            return Verdict(unexplained=unexplained, restless=restless)

        sharp = np.abs(fit.weights) > _CERTAIN * fit.errors
        flipped = (fit.weights * self.known[fit.columns] < 0) & sharp & support[fit.columns]
        self.reversals += flipped.any()
        self.known[fit.columns[flipped]] = fit.weights[flipped]
        if changed or (windows >= self._memory and unexplained < UNEXPLAINED):
            self.known *= support
            sharp |= self.known[fit.columns] == 0
            self.known[fit.columns[sharp]] = (fit.weights * support[fit.columns])[sharp]
        sharp = np.abs(self.known[fit.columns]) > 2 * fit.errors
        tracker.established[equation, : fit.columns.size] = self.known[fit.columns] * sharp
        if unexplained > UNEXPLAINED:
            if windows >= self._memory:
                self.trusted_since, self.known_dof = -1.0, 0.0
        elif support.any() or pool.is_steady:
            self.known_dof = max(self.known_dof, pool.dof)
            explained = (pool.gram[-1, -1] - fit.residual) / windows
            self._status[FAINT] = max(self._status[FAINT], _DIED_AWAY * explained)
            if self.trusted_since < 0:
                self.trusted_since = self._status[STEP]
        decisive = search.pool.dof >= 0.9 * self.known_dof
        rival = search.rival(support) if decisive else None
        self.ambiguous = bool(rival) if decisive else self.ambiguous
        empty = not (support & (self._candidates.roles != FORCED)).any()
        steady = pool.is_steady and decisive and empty
        return Verdict(steady, unexplained, not support.any(), rival, self.reversals > _RESTLESS)
