"""A few windows of the warm-up, and quick sparse fits on them.

They serve what must be decided before any evidence is kept: see `symmetry` and `lags`. A fit
is a forward selection on the normal equations, with the noise's Gram matrix taken off. The
components of a vector are stacked as further rows. A query that fits badly gets Huber's weight
(Huber, 1964, "Robust estimation of a location parameter").
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..regression.candidates import penalties_of, term_penalties
from ..regression.criterion import MOST_TERMS, USUAL_TERMS
from ..regression.huber import OUTLYING, WEIGHTS_SETTLED, huber_weights
from ..regression.moments import Moments
from ..regression.normal_equations import NormalEquations
from ..regression.screening import ForwardSelection, Total
from ..regression.shares import UNEXPLAINED, noise_slack, unexplained_share
from ..runtime.arrays import Array
from ..runtime.precision import ROUND_OFF
from ..runtime.scaling import binary_size, scaled_lstsq
from ..terms.calculus import expand
from ..terms.problem import BARRED, Problem
from ..terms.tensors import Calculus, Quantity

# The terms and the Huber weights are found in turn at most so often, and so are the coefficients
# and the Huber weights for each choice of terms.
REWEIGHTINGS = 3
# By chance, two fits' residuals differ by about the slack of their noise over this.
SHARED_NOISE = 10.0
# A quick fit counts the rows as at most so many equations: a term must take 3% off the squares.
DECIDING_EQUATIONS = 320.0


class Pilot(NamedTuple):
    """Of the columns of a `problem`, which are centred and in grid units."""

    problem: Problem
    rows: Array  # [column, row]
    rates: Array  # the same, of their derivatives in time
    queries: Array  # [row]
    moments: Moments  # of all rows together, which count as its effective `rows`
    uncentred: Array  # [column, term]: the terms themselves, as sums of the columns
    scales: Array  # [column]: from grid units to the user's, but for a factor common to all

    def weighted(self, weights: Array) -> "Pilot":
        """With each row's square counted `weights[row]` times."""
        rows, rates = self.rows * weights**0.5, self.rates * weights**0.5
        share = float(weights.mean())
        moments = Moments(rows @ rows.T, share * self.moments.noise, share * self.moments.rows)
        return self._replace(rows=rows, rates=rates, moments=moments)

    def sums(self, quantities: Sequence[Quantity]) -> Array:
        """[component, column, quantity]: the weights with which the columns add up to each.

        They are taken of the centred fields, which changes only terms of lower degree, and each is
        scaled to order 1. But the last, a left-hand side, is as it stands, so that fits of several
        can be compared.
        """
        components = range(len(quantities[-1].components))
        sums = np.array([self._component(quantities, c) for c in components]) * self.scales[:, None]
        sums[..., :-1] /= binary_size(sums[..., :-1], axis=(0, 1))
        return np.asarray(sums)

    def _component(self, quantities: Sequence[Quantity], component: int) -> Array:
        """[column, quantity], in the user's units."""
        problem = self.problem
        places = problem.places | {lhs: j for j, lhs in enumerate(problem.lhs, len(problem.terms))}
        sums = np.zeros((len(self.rows), len(quantities)))
        for j, quantity in enumerate(quantities):
            for part, weight in quantity.components[component].items():
                if part in places:
                    sums[places[part], j] += weight
                    continue
                for w, atom in expand(part, problem.symbols, problem.library_terms):
                    sums[places[atom], j] += weight * w
        sums[:, -1] = self.uncentred @ sums[:, -1]
        return sums

    def normal_equations(self, terms: Sequence[Quantity], left: Quantity) -> NormalEquations:
        """Of the components stacked."""
        stack = self.sums([*terms, left])
        gram = np.sum([sums.T @ self.moments.gram @ sums for sums in stack], 0)
        noise = np.sum([sums.T @ self.moments.noise @ sums for sums in stack], 0)
        return NormalEquations(gram, noise, self.moments.rows, np.eye(len(terms) + 1)[-1])


class SparseFit(NamedTuple):
    """Its numbers are squares, summed over the rows."""

    terms: list[Quantity]
    signal: float  # of b
    excess: float  # the residual less its noise
    noise: float
    independent: float  # equations

    @property
    def slack(self) -> float:
        return float(noise_slack(self.independent))

    @property
    def closes(self) -> bool:
        """Whether it leaves next to nothing but noise."""
        left = unexplained_share(
            self.excess + self.noise, self.noise, self.signal, self.independent
        )
        return bool(self.explains and left < UNEXPLAINED)

    @property
    def explains(self) -> bool:
        """Whether it accounts for most of the signal."""
        return bool(self.terms) and self.excess < self.signal / 2

    def gain_on(self, other: "SparseFit") -> float:
        """By how much it surely leaves less than the other."""
        chance = self.slack * (abs(self.noise - other.noise) + self.noise / SHARED_NOISE)
        return other.excess - self.excess - chance

    def beats(self, other: "SparseFit") -> bool:
        """Whether it surely gains more than it leaves itself, and enough to matter."""
        least = max(UNEXPLAINED**2 * self.signal, self.excess - self.slack * self.noise)
        return self.explains and self.gain_on(other) > least


def sparse_fit(pilot: Pilot, terms: Sequence[Quantity], left: Quantity) -> SparseFit:
    """Terms that share a part with the left-hand side are not offered."""
    terms = [t for t in terms if not {*t.components[0]} & {*left.components[0]}]
    normal = pilot.normal_equations(terms, left)
    usable = np.ones(len(terms), bool)
    penalties = term_penalties(0.0, np.array([t.is_directed for t in terms]))
    stepwise = ForwardSelection(Total(normal.gram, normal.noise, normal.rows), len(terms), usable)
    path = stepwise.path([], MOST_TERMS, penalties)
    support = path.supports[np.argmin(path.scores(min(normal.rows, DECIDING_EQUATIONS), penalties))]
    fit = normal.fit(np.isin(np.arange(len(terms)), support))
    noise = normal.noise_level(fit) * fit.noise
    return SparseFit(
        [terms[j] for j in support], normal.signal, fit.residual - noise, noise, normal.rows
    )


def share_left(pilot: Pilot) -> float:
    """The share of b's norm, noise and all, that a few terms leave: a mean over the equations."""
    problem, moments = pilot.problem, pilot.moments
    total = Total(moments.gram, np.zeros_like(moments.gram), moments.rows)
    penalties = penalties_of(problem)
    squares = []
    for b, roles in enumerate(problem.roles, len(problem.terms)):
        path = ForwardSelection(total, b, roles > BARRED).path([], USUAL_TERMS, penalties)
        scores = path.scores(min(total.rows, DECIDING_EQUATIONS), penalties)
        squares.append(path.residuals[np.argmin(scores)])
    return float(np.mean(np.sqrt(np.clip(squares, 0, 1))))


def plain_quantities(base: Problem) -> tuple[list[Quantity], list[Quantity]]:
    """Its terms and its left-hand sides. Sums such as lap(u) are left out, since their parts need
    not be columns."""
    scalar = Calculus(base.symbols).scalar
    return [scalar(term) for term in base.terms if not term.parts], list(map(scalar, base.lhs))


def least_squares(columns: Array, b: Array) -> tuple[Array, Array]:
    """On `columns[column, row]`: the weights, and the residual."""
    weights = scaled_lstsq(columns.T, b)
    return weights, b - weights @ columns


def _weights_by_query(rows: Array, queries: Array, start: Array) -> Array:
    """[row]: Huber's weights by query, for a fit to `rows[term or b, row]`, from a `start`.

    The usual residual is the median over the queries at which b is more than round-off. Where a
    field is at rest any equation fits exactly, and that may be most of the grid.
    """
    energies = np.bincount(queries, rows[-1] ** 2)[queries]
    round_off = ROUND_OFF * energies.mean()
    if not round_off:
        return start
    is_active = energies > round_off
    weights = start
    for _ in range(REWEIGHTINGS):
        coefficients = least_squares(rows[:-1] * weights**0.5, rows[-1] * weights**0.5)[0]
        squares = np.bincount(queries, (rows[-1] - coefficients @ rows[:-1]) ** 2)[queries]
        limit = max(OUTLYING * np.median(squares[is_active]), round_off)
        weights = huber_weights(squares, limit)
    return weights


def huber_weighted(pilot: Pilot, base: Problem) -> Pilot:
    """With less weight on the queries where some equation fits far worse than at most. A source or
    a stretch of bad sensors would otherwise drown a lag, or pass for the terms of a vector."""
    terms, left_sides = plain_quantities(base)
    weighted, weights = pilot, np.ones(pilot.queries.size)
    for _ in range(REWEIGHTINGS):
        by_equation = []
        for left in left_sides:
            sums = pilot.sums([*sparse_fit(weighted, terms, left).terms, left])[0]
            by_equation.append(_weights_by_query(sums.T @ pilot.rows, pilot.queries, weights))
        before, weights = weights, np.min(by_equation, axis=0)
        if np.log(weights / before).std() < WEIGHTS_SETTLED:
            break
        weighted = pilot.weighted(weights)
    return weighted
