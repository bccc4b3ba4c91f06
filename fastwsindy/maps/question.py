"""One equation's rows, and its fit with any terms that hold an unknown."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import sqrt
from typing import NamedTuple

import numpy as np

from ..regression.candidates import Candidates
from ..regression.huber import WEIGHTS_SETTLED
from ..regression.shares import BLUR_SHARE, noise_slack, unexplained_share
from ..runtime.arrays import Array
from ..runtime.scaling import binary_size, quotient
from ..select.gmm import MOST_ROUNDS
from ..terms.columns import Columns
from ..terms.unknowns import MapTerm
from ..weakform.specification import Specification
from .fitting import Design, Fitter, Layers, MapFit, Table, twin_of
from .patterns import clear_patterns, whitened_sums
from .rows import SketchRows, combined, divided
from .sketching import MAP_KNOTS
from .splines import Splines
from .trust import Trust, has_signal, trust_in

# A map is fitted to at most so many queries and patterns in time, and has at most so many
# coefficients; fewer while its term is sought. A fit then takes about a second.
SEARCH_KNOTS = (40, 12**2, 6**3)

Medium = Mapping[MapTerm, float]  # the terms that share one unknown, with their coefficients


class Solution(NamedTuple):
    media: Sequence[Medium]
    fit: MapFit
    trust: Trust


class Left(NamedTuple):
    """Shares of b."""

    unexplained: float
    residual: float  # with its noise


class MapColumns:
    """What all equations share. `spec` is centred as the sketch is.

    Attributes:
        sizes: [column], what each has been divided by to be of order 1 in any units.
        sums, columns: [column], its atoms, and its rows [sample, query] in the `patterns`.
    """

    def __init__(self, rows: SketchRows, spec: Specification, levels: Mapping[str, float]) -> None:
        self.rows, self.spec, self._levels = rows, spec, levels
        self.patterns = clear_patterns(rows, spec.problem.symbols.fields)
        self.sizes = np.array([rows.size_of(parts) for parts in spec.columns.sums])
        self.sums = list(map(divided, spec.columns.sums, self.sizes))
        self.columns = np.array([self.patterns.of(parts) for parts in self.sums])

    def holds(self, medium: Medium) -> bool:
        """Whether the sketch has every function that its terms need."""
        return all(self.rows.holds(f) for _, f in self._users_layers(medium))

    def size_of(self, medium: Medium) -> float:
        return self.rows.size_of(twin_of(self._users_layers(medium)))

    def layers(self, medium: Medium) -> Layers:
        """Divided by its `size_of`."""
        layers = self._users_layers(medium)
        size = self.rows.size_of(twin_of(layers))
        return [(derivative, divided(f, size)) for derivative, f in layers]

    def _users_layers(self, medium: Medium) -> Layers:
        problem, shifts = self.spec.problem, self.spec.columns.shifts
        return [
            (
                derivative,
                [
                    (weight * w, atom)
                    for w, atom in Columns(problem.with_terms([f]), shifts, self._levels).sums[0]
                ],
            )
            for term, weight in medium.items()
            for derivative, f in term.layers
        ]


def _with_map(rows: SketchRows, layers: Layers, values: Array) -> Array:
    """[sample, query]: of a map with these `values[point]`."""
    return np.asarray(sum(rows.tested(values * rows.at_points(f), d) for d, f in layers))


class Question:
    """Attributes:
    plain: the solution with no map.
    beside: terms whose map is taken as it is, with its values at the points. Each has a column
        after the library's.
    """

    def __init__(self, context: MapColumns, equation: int, candidates: Candidates) -> None:
        self.context, count = context, candidates.roles.size
        own, sums = [*range(count), count + equation], context.sums
        values, rows = context.columns[own], context.patterns
        table = Table(values, [sums[j] for j in own], np.ones(values[:, 0].shape), candidates)
        self._coarse = Splines(rows, SEARCH_KNOTS[len(rows.axes) - 1])
        self._sizes = context.sizes[own]
        weights = quotient(rows.usable, (values[-1] ** 2)[:, rows.usable].mean(), rows.usable)
        first = Fitter(Design(rows, table, [], self._coarse), weights).smooth()
        mixing = whitened_sums(rows, combined(table.sums, first.vector), values[-1])
        self.rows, self.table = rows.mixed(mixing), table._replace(values=mixing @ values)
        self.beside: list[tuple[MapTerm, Array]] = []
        self.plain = self.solve([], trust_in(self.fit([], rows.usable * 1.0)))

    @property
    def weight_units(self) -> Array:
        """[column of G]: what takes its weight in a fit to the user's units."""
        return np.asarray(self._sizes[-1] / self._sizes[:-1])

    def map_unit(self, medium: Medium) -> float:
        """The same for the values of a map."""
        return float(self._sizes[-1] / self.context.size_of(medium))

    def add_column(self, term: MapTerm, values: Array, role: int) -> None:
        """For a term whose map has these `values[point]`, in the user's units."""
        peak = binary_size(values)
        values = values / peak
        self._sizes = np.insert(self._sizes, -1, peak * self.context.size_of({term: 1}))
        layers, (columns, sums, profiles, offered) = self.context.layers({term: 1}), self.table
        more = Candidates.plain(offered.roles.size + 1)
        self.beside.append((term, values))
        self.table = Table(
            np.insert(columns, -1, _with_map(self.rows, layers, values), axis=0),
            [*sums[:-1], twin_of(layers), sums[-1]],
            np.insert(profiles, -1, self.rows.tested(values[None], ())[0], axis=0),
            replace(
                more,
                roles=np.append(offered.roles, role),
                complexity=np.append(offered.complexity, 0),
            ),
        )

    def fit(self, media: Sequence[Medium], weights: Array) -> MapFit:
        """Quickly, with few knots."""
        design = Design(self.rows, self.table, list(map(self.context.layers, media)), self._coarse)
        return Fitter(design, weights).smooth()

    def solve(self, media: Sequence[Medium], trust: Trust) -> Solution:
        """With all the knots, and the fit and the queries' weights found in turn."""
        fit, most = self.fit(media, trust.weights), MAP_KNOTS[len(self.rows.axes) - 1]
        for _ in range(MOST_ROUNDS):
            before, trust = trust, trust_in(fit)
            if _is_settled(before.weights, trust.weights):
                break
            fit = Fitter(fit.design, trust.weights).smooth(fit)
        if not media:
            return Solution(media, fit, trust_in(fit))
        design, smooth = replace(fit.design, splines=Splines(self.rows, most // len(media))), fit
        weights = trust.weights * has_signal(fit)
        for rounds in range(MOST_ROUNDS):
            fitter = Fitter(design, weights)
            smooth = fitter.smooth(smooth)
            fit = fitter.best(smooth) if fit.is_layered or not rounds else smooth
            before, trust = trust._replace(weights=weights), trust_in(fit)
            weights = (trust.kept if rounds else trust.weights) * has_signal(fit)
            if _is_settled(before.weights, weights) and not before.weights[trust.failing].any():
                break
        return Solution(media, fit, before._replace(failing=trust.failing))

    def left(self, solution: Solution, rows: SketchRows) -> Left:
        """In these sums of the samples, and the queries that do not fail."""
        (_, fit, trust), (_, sums, *_) = solution, solution.fit.design.table
        maps, count = fit.design.maps, len(sums) - 1 - len(self.beside)
        parts = [
            (own, fit.design.splines.at_points(c))
            for own, c in zip(maps, fit.coefficients, strict=True)
        ]
        parts += [
            (self.context.layers({t: 1}), w * k)
            for (t, k), w in zip(self.beside, fit.vector[count:], strict=False)
        ]
        kept, b = rows.usable & ~trust.failing, rows.of(sums[-1])
        residual = rows.of(combined(sums[:count], fit.vector[:count])) - b
        residual = sum((_with_map(rows, *part) for part in parts), residual)
        noise, local = rows.noise_by_query(fit.design.sums), fit.local_weights[:, kept]
        squares, energy = (float(np.sum(own[:, kept] ** 2)) for own in (residual, b))
        independent = rows.count * kept.sum() / rows.overlap
        signal = max(energy - kept.sum() * noise[-1, -1], noise_slack(independent) * energy)
        left = unexplained_share(squares, np.sum(noise @ local * local), signal, independent)
        return Left(float(left), sqrt(quotient(squares, energy)))

    def unexplained(self, solution: Solution) -> float:
        """The patterns show what noise hides in the samples, but the samples hold more."""
        every = self.context.patterns, self.context.rows
        return float(max(self.left(solution, rows).unexplained for rows in every))


def _is_settled(before: Array, after: Array) -> bool:
    both = (before > 0) & (after > 0)
    if not both.any():
        return True
    moved = np.abs(np.log(after[both] / before[both])).mean()
    return bool(moved < WEIGHTS_SETTLED and np.mean(both != (before > 0)) < BLUR_SHARE)
