"""One equation's rows, and its fit with any terms that hold an unknown.

The rows are [column, sample, query], in sums of the samples in which the residual's errors are
white (`patterns.whitened_sums`). The fit is by iteratively reweighted least squares: `fitting`
gives the maps for some weights of the queries, and `weighting` gives the weights for those maps.

A term's *twin* is the same term with 1 for its unknown, such as u_xx for (k u_x)_x.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import sqrt
from typing import NamedTuple

import numpy as np

from ..regression.candidates import Candidates
from ..regression.huber import WEIGHTS_SETTLED
from ..regression.shares import noise_slack, unexplained_share
from ..runtime.arrays import Array
from ..runtime.scaling import binary_size, quotient
from ..terms.columns import Columns
from ..terms.unknowns import MapTerm
from ..weakform.specification import Specification
from .fitting import ConstantColumns, Design, Layers, MapFit, MapFitter, twin_of
from .patterns import clear_patterns, whitened_sums
from .rows import SketchRows, combined, divided
from .splines import MAP_KNOTS, Splines
from .weighting import QueryWeights, has_signal, query_weights

# While its term is sought, a map has only so many coefficients in 1D, 2D and 3D, for speed.
SEARCH_KNOTS = (40, 12**2, 6**3)
# The fit and the queries' weights are found in turn at most so often.
REWEIGHTINGS = 3

MapForm = Mapping[MapTerm, float]  # the terms that share one unknown, with their coefficients


class MapSolution(NamedTuple):
    forms: Sequence[MapForm]  # [map]
    fit: MapFit
    weighting: QueryWeights


class ResidualShares(NamedTuple):
    """Shares of the norm of b."""

    unexplained: float
    residual: float  # with its noise


class MapColumns:
    """What all equations share. `spec` is centred as the sketch is.

    Attributes:
        sizes: [column], what each has been divided by to be of order 1 in any units.
        sums: [column], its atoms.
        columns: [column, sample, query], its rows in the `patterns`.
    """

    def __init__(self, rows: SketchRows, spec: Specification, levels: Mapping[str, float]) -> None:
        self.rows, self.spec, self._levels = rows, spec, levels
        self.patterns = clear_patterns(rows, spec.problem.symbols.fields)
        self.sizes = np.array([rows.size_of(parts) for parts in spec.columns.sums])
        self.sums = list(map(divided, spec.columns.sums, self.sizes))
        self.columns = np.array([self.patterns.of(parts) for parts in self.sums])

    def holds(self, form: MapForm) -> bool:
        """Whether the sketch has every function that its terms need."""
        return all(self.rows.holds(f) for _, f in self._users_layers(form))

    def size_of(self, form: MapForm) -> float:
        return self.rows.size_of(twin_of(self._users_layers(form)))

    def layers(self, form: MapForm) -> Layers:
        """Divided by its `size_of`."""
        layers = self._users_layers(form)
        size = self.rows.size_of(twin_of(layers))
        return [(derivative, divided(f, size)) for derivative, f in layers]

    def _users_layers(self, form: MapForm) -> Layers:
        problem, shifts = self.spec.problem, self.spec.columns.shifts
        layers: Layers = []
        for term, weight in form.items():
            for derivative, f in term.layers:
                parts = Columns(problem.with_terms([f]), shifts, self._levels).sums[0]
                layers.append((derivative, [(weight * w, atom) for w, atom in parts]))
        return layers


def _with_map(rows: SketchRows, layers: Layers, values: Array) -> Array:
    """[sample, query]: the rows of these layers, for a map with these `values[point]`."""
    return np.asarray(sum(rows.tested(values * rows.at_points(f), d) for d, f in layers))


def _is_settled(before: Array, after: Array) -> bool:
    """Whether the queries' weights have stopped moving."""
    both = (before > 0) & (after > 0)
    if not both.any():
        return True
    moved = np.abs(np.log(after[both] / before[both])).mean()
    return bool(moved < WEIGHTS_SETTLED)


class MapEquation:
    """One equation, to which any maps can be fitted.

    Attributes:
        rows, constants: the sketch and the equation's columns, in the whitened sums.
        plain: the solution with no map.
        fixed_maps: terms whose map is taken as it is, with its values at the points. Each has a
            column after the library's.
    """

    def __init__(self, shared: MapColumns, index: int, candidates: Candidates) -> None:
        self.shared = shared
        patterns, count = shared.patterns, candidates.roles.size
        columns = [*range(count), count + index]
        values, sums = shared.columns[columns], [shared.sums[j] for j in columns]
        constants = ConstantColumns(values, sums, np.ones(values[:, 0].shape), candidates)
        self._coarse = Splines(patterns, SEARCH_KNOTS[len(patterns.axes) - 1])
        self._sizes = shared.sizes[columns]

        # A first fit with equal weights gives the residual, whose errors are to be whitened.
        usable = patterns.usable
        weights = quotient(usable, (values[-1] ** 2)[:, usable].mean(), usable)
        first = MapFitter(Design(patterns, constants, [], self._coarse), weights).smooth()
        mixing = whitened_sums(patterns, combined(sums, first.vector), values[-1])
        self.rows = patterns.mixed(mixing)
        self.constants = constants._replace(values=mixing @ values)
        self.fixed_maps: list[tuple[MapTerm, Array]] = []
        self.plain = self.solve([], query_weights(self.fit([], usable * 1.0)))

    @property
    def weight_units(self) -> Array:
        """[column of G]: what takes its weight in a fit to the user's units."""
        return np.asarray(self._sizes[-1] / self._sizes[:-1])

    def map_unit(self, form: MapForm) -> float:
        """What takes the values of its map to the user's units."""
        return float(self._sizes[-1] / self.shared.size_of(form))

    def add_column(self, term: MapTerm, values: Array, role: int) -> None:
        """For a term whose map has these `values[point]`, in the user's units."""
        peak = binary_size(values)
        values = values / peak
        self._sizes = np.insert(self._sizes, -1, peak * self.shared.size_of({term: 1}))
        self.fixed_maps.append((term, values))
        layers = self.shared.layers({term: 1})
        columns, sums, profiles, offered = self.constants
        self.constants = ConstantColumns(
            np.insert(columns, -1, _with_map(self.rows, layers, values), axis=0),
            [*sums[:-1], twin_of(layers), sums[-1]],
            np.insert(profiles, -1, self.rows.tested(values[None], ())[0], axis=0),
            replace(
                Candidates.plain(offered.roles.size + 1),
                roles=np.append(offered.roles, role),
                complexity=np.append(offered.complexity, 0),
            ),
        )

    def fit(self, forms: Sequence[MapForm], weights: Array) -> MapFit:
        """A quick fit, with few knots."""
        layers = list(map(self.shared.layers, forms))
        return MapFitter(Design(self.rows, self.constants, layers, self._coarse), weights).smooth()

    def solve(self, forms: Sequence[MapForm], weighting: QueryWeights) -> MapSolution:
        """The fit and the queries' weights in turn: first with few knots, and then with all."""
        fit = self.fit(forms, weighting.weights)
        for _ in range(REWEIGHTINGS):
            before, weighting = weighting, query_weights(fit)
            if _is_settled(before.weights, weighting.weights):
                break
            fit = MapFitter(fit.design, weighting.weights).smooth(fit)
        if not forms:
            return MapSolution(forms, fit, query_weights(fit))

        knots = MAP_KNOTS[len(self.rows.axes) - 1] // len(forms)
        design = replace(fit.design, splines=Splines(self.rows, knots))
        smooth = fit
        weights = weighting.weights * has_signal(fit)
        for iteration in range(REWEIGHTINGS):
            is_first = iteration == 0
            fitter, used = MapFitter(design, weights), weights
            smooth = fitter.smooth(smooth)
            fit = fitter.best(smooth) if is_first or fit.is_layered else smooth
            weighting = query_weights(fit)
            weights = (weighting.weights if is_first else weighting.kept) * has_signal(fit)
            if _is_settled(used, weights) and not used[weighting.failing].any():
                break
        return MapSolution(forms, fit, QueryWeights(used, weighting.failing))

    def residual_shares(self, solution: MapSolution, rows: SketchRows) -> ResidualShares:
        """In these sums of the samples, and at the queries that do not fail."""
        fit, design = solution.fit, solution.fit.design
        sums = design.constants.sums
        count = len(sums) - 1 - len(self.fixed_maps)  # of the library's columns
        b = rows.of(sums[-1])
        residual = rows.of(combined(sums[:count], fit.vector[:count])) - b
        for layers, coefficients in zip(design.maps, fit.coefficients, strict=True):
            residual += _with_map(rows, layers, design.splines.at_points(coefficients))
        for (term, values), weight in zip(self.fixed_maps, fit.vector[count:], strict=False):
            residual += _with_map(rows, self.shared.layers({term: 1}), weight * values)

        kept = rows.usable & ~solution.weighting.failing
        noise, local = rows.noise_by_query(design.sums), fit.local_weights[:, kept]
        squares = float(np.sum(residual[:, kept] ** 2))
        energy = float(np.sum(b[:, kept] ** 2))
        independent = rows.count * kept.sum() / rows.overlap
        signal = max(energy - kept.sum() * noise[-1, -1], noise_slack(independent) * energy)
        share = unexplained_share(squares, np.sum(noise @ local * local), signal, independent)
        return ResidualShares(float(share), sqrt(quotient(squares, energy)))

    def unexplained(self, solution: MapSolution) -> float:
        """The larger of the shares in the patterns and in the samples. The patterns show what noise
        hides in the samples, but the samples hold more."""
        both = self.shared.patterns, self.shared.rows
        return float(max(self.residual_shares(solution, rows).unexplained for rows in both))
