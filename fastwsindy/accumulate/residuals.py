"""The accumulator for equations that are given: how much of other data do they leave?

An equation is a vector v = (w, -1) over the columns of [G b], so each row has the residual
r = [G b] v, to which noise alone would give the mean square v^T N v. Nothing is fitted, so only r
and the right-hand side f = G w are kept. They are summed into longer windows too
(`weakform.scales`), in which a small misfit stands further out of the noise.

With the noise taken off each sum, the squared misfit is |r|^2, and so at least (r . f)^2 / |f|^2.
The second shows a wrong coefficient through far more noise than the first does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from ..noise.tracker import NoiseTracker
from ..plan import Plan
from ..regression.shares import (
    MOST_CORRECTION,
    UNEXPLAINED,
    ZERO_WITHIN,
    noise_slack,
    unexplained_share,
)
from ..runtime.arrays import Array
from ..runtime.scaling import binary_size, quotient
from ..terms.parse import parse_term
from ..weakform.grid import overlap
from ..weakform.row_sample import places
from ..weakform.scale_kernels import FILTER
from ..weakform.scales import lengthened
from ..weakform.window import NO_COPY, Part, Window
from .accumulator import Accumulator
from .mending_log import Faults

# One component of an equation: its left-hand side and its right-hand side, as {term: weight}.
Sides = tuple[Mapping[str, float], Mapping[str, float]]


class Leftover(NamedTuple):
    """What one equation leaves. The shares are of the norm of its left-hand side."""

    share: float  # that cannot be noise
    unseen: float  # that noise could hide
    worst: list[float]  # the time and the place


class _Sample(NamedTuple):
    time: float
    rows: Array  # [r or f, component, query], NaN where data are missing
    covariance: Array  # [feature, feature], what noise gives the features


@dataclass
class _Tally:
    """The sums of one equation over the windows of one length."""

    measured: Array = field(default_factory=lambda: np.zeros((2, 2)))  # the products of r and f
    expected: Array = field(default_factory=lambda: np.zeros((2, 2)))  # the same, of noise alone
    independent: float = 0.0  # equations among the rows
    by_query: Any = 0.0  # |r|^2 less its noise, on the present lattice
    worst_time: tuple[float, float] = (-np.inf, np.nan)  # that excess, and when
    worst_place: tuple[float, list[float]] = (-np.inf, [])  # the same, and where

    def add(self, time: float, rows: Array, noise: Array, overlap: float) -> None:
        """`rows` are a `_Sample`'s, `noise` is what is `expected` of one query, and `overlap` rows
        count as one."""
        is_known = np.isfinite(rows).all(axis=(0, 1))
        rows, count = np.where(is_known, rows, 0), int(is_known.sum())
        excess = np.sum(rows[0] ** 2, axis=0) - noise[0, 0] * is_known
        self.measured += np.einsum("icq,jcq->ij", rows, rows)
        self.expected += count * noise
        self.independent += count / overlap
        self.by_query += excess
        self.worst_time = max(self.worst_time, (float(excess.sum()), time))

    def leave_lattice(self, where: Array) -> None:
        """Note the worst of the queries at `where[query, axis]`, and forget the rest."""
        if np.ndim(self.by_query):
            worst = int(np.argmax(self.by_query))
            candidate = float(self.by_query[worst]), where[worst].tolist()
            self.worst_place, self.by_query = max(self.worst_place, candidate), 0.0

    def leftover(self) -> Leftover:
        """Less what chance and an error in N could give, as in `regression.shares`. A left-hand
        side that may be all noise counts as just so large."""
        clean, slack = self.measured - self.expected, noise_slack(self.independent)
        signal = max(clean.sum(), slack * self.expected.sum(), 0)  # b = r + f
        chance = ZERO_WITHIN * np.sqrt(self.measured.diagonal().clip(0)).prod()
        chance /= sqrt(max(self.independent, 1))
        along = abs(clean[0, 1]) - chance - (MOST_CORRECTION - 1) * abs(self.expected[0, 1])
        most_of_f = max(clean[1, 1], 0) + slack * self.expected[1, 1]
        hidden = slack * max(self.expected[0, 0], 0)  # terms that cancel leave round-off
        squares = self.measured[0, 0], self.expected[0, 0]
        if not signal:  # with no b at all, any residual is the whole of it
            signal = max(squares[0] - squares[1], 0)
        share = float(unexplained_share(*squares, signal, self.independent))
        share = max(share, sqrt(quotient(max(along, 0) * quotient(along, most_of_f), signal)))
        return Leftover(
            share, sqrt(quotient(hidden, signal)), [self.worst_time[1], *self.worst_place[1]]
        )


def _over_scales(by_scale: list[Leftover]) -> Leftover:
    """One verdict from those of the scales, which come shortest first. A longer one helps only
    while noise could hide a misfit; past that it would only lose the fast part of the signal."""
    clearest = int(np.argmin([max(scale.unseen, UNEXPLAINED / 2) for scale in by_scale]))
    share = max(scale.share for scale in by_scale[: clearest + 1])
    sharpest = next(scale for scale in by_scale if 2 * scale.share >= share)
    return Leftover(share, by_scale[clearest].unseen, sharpest.worst)


class Leftovers(NamedTuple):
    plan: Plan
    faults: Faults
    by_equation: dict[str, Leftover]


class Residuals(Accumulator):
    def __init__(
        self,
        plan: Plan,
        window: Window,
        noise: NoiseTracker | None,
        checked: Mapping[str, Sequence[Sides]],
    ) -> None:
        """`checked` has the components of each equation. The library must hold all their terms."""
        super().__init__(plan, window, noise)
        assert noise
        self._covariance, self._names, components = (
            noise.covariance,
            list(checked),
            checked.values(),
        )
        self._owners = np.repeat(np.arange(len(components)), list(map(len, components)))
        sides = [list(map(self._weights, pair)) for pairs in components for pair in pairs]
        left, right = np.swapaxes(sides, 0, 1)
        self._vectors = np.array([left - right, right])  # [r or f, component, column]
        for equation in range(len(components)):  # only shares are told, and squares are taken
            is_its = self._owners == equation
            self._vectors[:, is_its] /= binary_size(left[is_its])
        self._rows = np.zeros(plan.sample_shape, np.float32)
        self._scales = plan.all_scales
        self._waiting: list[list[_Sample]] = [[] for _ in self._scales.weights]
        self._tallies = [[_Tally() for _ in self._scales.weights] for _ in components]
        self._wait, self._taken_until = 0, -np.inf  # windows until the next sample; and a time

    def _weights(self, side: Mapping[str, float]) -> Array:
        """[column]: the same sum, of the centred columns in grid units."""
        problem = self.plan.spec.problem
        weights = np.zeros(len(problem.columns))
        for name, weight in side.items():
            weights[problem.columns.index(parse_term(name, problem.symbols))] += weight
        return self.plan.units.users_rows(np.eye(weights.size)) @ weights

    def wants(self) -> tuple[Part | None, Array]:
        return (self._least, NO_COPY) if self._wait else (self._window.everything, self._rows)

    def add(self, time: float) -> None:
        if not self._wait and time > self._taken_until:
            self._taken_until = time
            self._take(0, _Sample(time, self._vectors @ self._rows, self._covariance.copy()))
        self._wait = (self._wait or self._scales.stride) - 1

    def _take(self, scale: int, sample: _Sample) -> None:
        window, noise = self._window, self.plan.noise_gram
        weights = self._scales.weights[scale] if scale else window.weights
        of_a_row = noise.of_rows(weights)(sample.covariance, 1, window.shared_mixing)
        expected = np.einsum("icj,kcj->ikc", self._vectors @ of_a_row, self._vectors)
        in_time = overlap(noise.form.temporal(weights)[0], self._scales.spacing(scale))
        for equation, tallies in enumerate(self._tallies):
            is_its = self._owners == equation
            sums = sample.rows[:, is_its], expected[..., is_its].sum(axis=-1)
            tallies[scale].add(sample.time, *sums, in_time * noise.space_overlap())
        if scale + 1 == len(self._waiting):
            return
        waiting = self._waiting[scale]
        waiting.append(sample)
        if len(waiting) == len(FILTER):
            time, rows, covariance = (
                lengthened(np.array(part))[0] for part in zip(*waiting, strict=True)
            )
            del waiting[:2]
            self._take(scale + 1, _Sample(float(time), rows, covariance))

    def interrupt(self) -> None:
        self._waiting, self._wait = [[] for _ in self._waiting], 0

    def inherit(self, older: "Residuals", first_time: float) -> None:
        self._taken_until = np.inf  # the older one takes the rows until we have caught up

    def take_over(self, older: "Residuals") -> None:
        older._leave_lattice()
        self._tallies, self._taken_until = older._tallies, older._taken_until

    def _leave_lattice(self) -> None:
        queries = np.arange(self._window.rows)
        where = places(self.plan.spec.grid, self.plan.space.stencils, queries, 0.0)[:, 1:]
        for tally in chain.from_iterable(self._tallies):
            tally.leave_lattice(where)

    def result(self) -> Leftovers | None:
        self._leave_lattice()
        by_equation = {
            name: _over_scales([tally.leftover() for tally in tallies if tally.independent])
            for name, tallies in zip(self._names, self._tallies, strict=True)
            if any(tally.independent for tally in tallies)
        }
        return Leftovers(self.plan, self.faults, by_equation) if by_equation else None
