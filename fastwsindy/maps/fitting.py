"""Fits maps, and chooses the constant terms beside them.

With A the rows of the maps' basis functions and c their coefficients, it minimises

    |A c + G w - b|^2  -  what noise adds to that  +  sum over maps of  lambda c^T P c.

Queries are weighted so that the first part is a chi-squared. For any w the best c is linear in it,
which leaves Gram matrices on [G b] alone, and the usual search chooses from those. Each lambda is
the one that makes the data likeliest: the map's degrees of freedom over c^T P c (MacKay, 1992,
"Bayesian interpolation").

P is one of two priors, whichever scores better. A *smooth* map has small second differences, and a
*layered* one has few first differences. Each difference counts for the less, the larger it was in
the last round. So a narrow lens need not be as smooth as its surroundings, and a jump costs hardly
more than a small step. A difference penalty on B-splines is a P-spline (Eilers and Marx, 1996,
"Flexible smoothing with B-splines and penalties").

Arrays over a *function* are over the basis functions of one map; see `splines`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.ndimage import morphological_gradient

from ..regression.candidates import Candidates
from ..regression.criterion import PIECE_PENALTY, TERM_PENALTY, penalised_criterion
from ..regression.normal_equations import NormalEquations
from ..regression.subsets import counted_search
from ..runtime.arrays import Array
from ..runtime.precision import RESOLUTION, ROUND_OFF
from ..runtime.scaling import norms_from, quotient
from ..select.cells import best_weights
from ..terms.calculus import Sum
from ..terms.problem import BARRED
from .patterns import MAP_MISFIT
from .rows import SketchRows, differentiated
from .splines import BandedDesign, Splines

# A map's smoothness, and the terms beside it, are found in turn at most so often.
MAP_ROUNDS = 6
# Lambda starts at the first of these shares of the data's weight on one coefficient. Its prior then
# weighs at least the second share of that, and at most that over the third.
FIRST_STIFFNESS = 0.1
LEAST_STIFFNESS = 1e-4
LEAST_COMPLIANCE = 1e-6
# A map counts as having at least so many penalised degrees of freedom, to keep lambda positive.
LEAST_FREEDOM = 0.03
# What a layered map's degree of freedom must earn: it has a place as well as a size. Tuned.
JUMP_PENALTY = 6.0
JUMP_WEIGHT = 4.0  # lambda of its prior
# Differences under this share of a layered map's range count as no jump.
LEAST_JUMP = 0.002
# That range is at least this share of the map's size, so that a flat map has one.
LEAST_RANGE = 1e-4
# A jump accounts for the difference between a layered and a smooth map over so many knots.
JUMP_SPAN = 7
# The degrees of freedom of up to so many coefficients are exact. For more, so many random vectors
# estimate them to a few percent.
EXACT_TRACE_SIZE = 256
TRACE_PROBES = 32
# The share of b that a map's basis may miss. It is no gain to leave less.
BASIS_MISFIT = 0.005
# A column is barred if the maps leave less than this share of it, as they do of their twins.
ABSORBED_SHARE = 0.002

Layers = list[tuple[tuple[str, ...], Sum]]  # D and f, of a sum of D(k f)


def twin_of(layers: Layers) -> Sum:
    """The sum of D(k f) for k = 1."""
    return [part for derivative, f in layers for part in differentiated(f, derivative)]


class ConstantColumns(NamedTuple):
    """The columns that have a constant weight, and then b."""

    values: Array  # [column, sample, query]
    sums: list[Sum]  # [column]: a sum with the same noise as the column, but for its profile
    profiles: Array  # [column, query]: the factor on that noise, which is 1 but for a fixed map
    candidates: Candidates


@dataclass(frozen=True)
class Design:
    """The matrix [A G b]: the layers of some maps, and beside them the constant columns."""

    rows: SketchRows
    constants: ConstantColumns
    maps: Sequence[Layers]
    splines: Splines

    @cached_property
    def banded(self) -> list[BandedDesign]:
        """[map]: its part of A."""
        rows = self.rows
        return [
            self.splines.banded_design(
                [(rows.orders(d), rows.at_points(f) * rows.per_step(d)) for d, f in layers]
            )
            for layers in self.maps
        ]

    @property
    def sums(self) -> list[Sum]:
        """[map or column]: where every map is 1."""
        return [*map(twin_of, self.maps), *self.constants.sums]

    @cached_property
    def noise(self) -> Array:
        """[map or column, the same]: N for one query, where every map is 1."""
        return self.rows.noise_by_query(self.sums)

    @cached_property
    def twin_energies(self) -> Array:
        """[map, query]: the squares of its twin, with their noise."""
        twins = [part.times(np.ones(self.splines.size)) for part in self.banded]
        return np.reshape([(twin**2).sum(axis=0) for twin in twins], (-1, self.rows.usable.size))

    @cached_property
    def tangent_basis(self) -> Array:
        """[query, sample, direction], orthonormal: how each query's rows would move if the maps
        had another value there, or another slope."""
        ramps = np.indices(self.splines.shape).reshape(len(self.splines.shape), -1)
        changes = np.ones(self.splines.size, int), *ramps
        moves = [part.times(change) for part in self.banded for change in changes]
        directions = np.reshape(moves, (-1, *self.constants.values.shape[1:]))
        # At least half of the samples are left to measure the residual in.
        return np.asarray(np.linalg.qr(directions[: self.rows.count // 2].T)[0])

    def gram(self, weights: Array) -> Array:
        """Of [A G b], with these `weights[query]`."""
        values = self.constants.values * np.sqrt(weights)
        flat = values.reshape(len(values), -1)
        size, run = self.splines.size, self.splines.shape[-1]
        count = len(self.maps) * size
        # A line of queries meets whole runs of functions along the last axis: blocks of A^T A.
        inner = np.zeros((count // run, count // run, run, run))
        cross = np.zeros((len(values), count))
        for line, roots in enumerate(np.sqrt(weights).reshape(-1, self.rows.lattice.shape[-1])):
            if not (self.maps and roots.any()):
                continue
            a = np.concatenate([part.values[line] * part.unit for part in self.banded], -1)
            a = (a * roots[:, None, None]).reshape(-1, a.shape[-1])
            met = [m * size + part.functions[line] for m, part in enumerate(self.banded)]
            places = np.concatenate(met)
            runs = places[::run] // run
            inner[runs[:, None], runs] += (a.T @ a).reshape(runs.size, run, -1, run).swapaxes(1, 2)
            beside = values[..., line * roots.size : (line + 1) * roots.size].swapaxes(1, 2)
            cross[:, places] += beside.reshape(len(values), -1) @ a
        square = inner.swapaxes(1, 2).reshape(count, count)
        return np.block([[square, cross.T], [cross, flat @ flat.T]])

    def noise_gram(self, weights: Array) -> Array:
        """What noise adds to `gram`, if each map is constant under a test function."""
        splines, profiles = self.splines, self.constants.profiles
        count, noise = len(self.maps), self.noise
        outer = noise[count:, count:] * (profiles * weights @ profiles.T)
        if not count:
            return np.asarray(outer)
        cross = np.kron(noise[count:, :count], np.ones(splines.size))
        cross *= np.tile(splines.from_queries(profiles * weights), count)
        inner = np.kron(noise[:count, :count], splines.mean_products(weights))
        return np.block([[inner, cross.T], [cross, outer]])


@dataclass(frozen=True)
class MapFit:
    design: Design
    coefficients: Array  # [map, function]
    vector: Array  # [column]: (w, -1)
    normal: NormalEquations  # of [G b], once the maps have taken what they can
    candidates: Candidates  # without the columns of which they leave nothing
    factor: Array  # Cholesky's, of the inverse of the coefficients' covariance, given w
    slopes: Array  # [coefficient, column]: how they move with w
    freedoms: Array  # [map]: its degrees of freedom
    penalty: float  # of each of those
    lambdas: Array  # [map]
    smoothed: Array | None = None  # for a layered fit, the smooth one's coefficients

    @property
    def support(self) -> Array:
        """[column of G]: those in use."""
        return np.asarray(self.vector[:-1] != 0)

    @cached_property
    def _residuals(self) -> Array:
        """[sample, query]."""
        parts = map(BandedDesign.times, self.design.banded, self.coefficients)
        return np.asarray(sum(parts, np.tensordot(self.vector, self.design.constants.values, 1)))

    @cached_property
    def residuals(self) -> Array:
        """[query]: squared, with their noise."""
        return np.asarray((self._residuals**2).sum(axis=0))

    @cached_property
    def projected_residuals(self) -> Array:
        """[query]: what is left of those off the `tangent_basis`, whatever the maps are near it."""
        taken = np.einsum("sq,qsd->qd", self._residuals, self.design.tangent_basis)
        return np.asarray(self.residuals - (taken**2).sum(axis=1))

    @cached_property
    def local_weights(self) -> Array:
        """[map or column, query]: the weight of each of `Design.sums` there."""
        maps = map(self.design.splines.at_queries, self.coefficients)
        return np.array([*maps, *self.vector[:, None] * self.design.constants.profiles])

    @cached_property
    def expected(self) -> Array:
        """[query]: what noise alone would leave."""
        local = self.local_weights
        return np.asarray(np.sum(self.design.noise @ local * local, axis=0).clip(0))

    @cached_property
    def unevenness(self) -> Array:
        """[query]: the squares that the maps' terms owe to their changing under a test function."""
        means = self.local_weights[: len(self.coefficients)]
        squares = np.reshape(
            [self.design.splines.at_queries(c**2) for c in self.coefficients], means.shape
        )
        return np.asarray(np.sum((squares - means**2).clip(0) * self.design.twin_energies, axis=0))

    def score(self, weights: Array, noise: float, least: float = BASIS_MISFIT) -> float:
        """The penalised criterion, as if the residual had so much `noise`, since terms differ in
        how much they bring. It is no gain to leave less than the `least` share of b."""
        rows = self.design.rows
        floor = least**2 * weights @ (self.design.constants.values[-1] ** 2).sum(axis=0)
        residual = float(weights @ self.residuals)
        beyond = max(residual - float(weights @ self.expected), 0)
        left = beyond + noise + floor
        count = max(rows.count * float(np.count_nonzero(weights)), noise) / rows.overlap
        penalties = self.candidates.penalties @ self.support + self.penalty * self.freedoms.sum()
        if not left:  # b is zero
            return float(penalties)
        return float(penalised_criterion(count, left, penalties))

    @property
    def is_layered(self) -> bool:
        return self.smoothed is not None

    def distances_from_smooth(self) -> tuple[Array, Array]:
        """[map, function] each: how far a layered map is from the smooth one, which is its error if
        a jump is misplaced; and the part of that which no jump nearby accounts for."""
        splines, maps = self.design.splines, self.coefficients
        apart = np.abs(maps - (maps if self.smoothed is None else self.smoothed))
        lattices = maps.reshape(-1, *splines.shape)
        steps = morphological_gradient(lattices, (1, *[JUMP_SPAN] * len(splines.shape)))
        return apart, (apart - steps.reshape(maps.shape)).clip(0)

    def errors(self) -> Array:
        """[map, function]: of each map at its knots, those of w included."""
        used, size = self.support, self.design.splines.size
        slopes, at_knots = self.slopes[:, :-1][:, used], self.design.splines.at_knots
        inverse = lapack.dpotri(self.factor, lower=True)[0]
        covariance = inverse + np.tril(inverse, -1).T
        covariance += slopes @ self.normal.fit(used).covariance @ slopes.T
        blocks = (covariance[i : i + size, i : i + size] for i in range(0, len(slopes), size))
        variances = [at_knots.multiply(at_knots @ block).sum(axis=1) for block in blocks]
        return np.sqrt(np.clip(variances, 0, None))


def _probes(size: int) -> Array:
    """[size, probe], whose outer product is about the identity, so that they estimate a trace
    (Hutchinson's estimator)."""
    if size <= EXACT_TRACE_SIZE:
        return np.eye(size)
    signs = np.random.default_rng(0).choice([-1, 1], (size, TRACE_PROBES))
    return signs / np.sqrt(TRACE_PROBES)


def _roughness_matrix(
    splines: Splines, order: int, coefficients: Array, least: float | None = None
) -> Any:
    """P: each difference of this order counts as its square, over what these coefficients give it
    plus the square of the `least`. By default that is their mean."""
    differences = splines.differences(order)
    squares = sum((along @ coefficients) ** 2 for along in differences)
    if least is None:
        squares = quotient(splines.at_knots @ squares, np.mean(squares))
    weights = sparse.diags_array(1 / (squares + (least or 1) ** 2))
    return sum(along.T @ weights @ along for along in differences)


class MapFitter:
    """For one design, and `weights[query]` that are the inverse of a row's variance."""

    def __init__(self, design: Design, weights: Array) -> None:
        self._design, self._weights = design, weights
        rows, count = design.rows, len(design.maps)
        self._gram = design.gram(weights / rows.overlap)
        self._noise = design.noise_gram(weights / rows.overlap)
        self._corrected = (self._gram - self._noise)[: count * design.splines.size]
        self._dof = rows.count * np.count_nonzero(weights) / rows.overlap
        squares = np.diag(self._gram)[: len(self._corrected)]
        self._sizes = norms_from(squares.reshape(count, design.splines.size).mean(axis=1)) ** 2

    def _solved(
        self, roughness_matrices: list[Any], lambdas: Array, start: Array, penalty: float
    ) -> MapFit:
        """The fit for one prior. The search for the constant terms begins at the support `start`,
        and each of the maps' degrees of freedom has this `penalty`."""
        design, gram = self._design, self._gram
        count, size = len(gram) - len(design.constants.values), design.splines.size
        blocks = []
        for weight, roughness, usual in zip(lambdas, roughness_matrices, self._sizes, strict=True):
            # P is singular, so the ridge must outweigh its round-off as well as the data's.
            ridge = RESOLUTION * usual + ROUND_OFF * weight * roughness.diagonal()
            blocks.append(weight * roughness + sparse.diags_array(ridge))
        prior = sparse.block_diag(blocks, "coo") if blocks else sparse.coo_array((0, 0))
        for share in 1, 1 / 2, 0:  # of the noise: as much as leaves it positive definite
            system = self._corrected
            if share < 1:
                system = share * system + (1 - share) * gram[:count]
            square = np.array(system[:, :count])
            square[prior.coords] += prior.data
            factor, failed = lapack.dpotrf(square.T, lower=True, overwrite_a=True)
            if not failed:
                break
        probes = _probes(count)
        right = np.hstack([-system[:, count:], prior @ probes])
        solved = lapack.dpotrs(factor, right, lower=True)[0] if count else right
        slopes, held = np.hsplit(solved, [len(gram) - count])
        freedoms = size - np.sum(held * probes, axis=1).reshape(-1, size).sum(axis=1)

        # With c eliminated, a Gram matrix on [G b] is left.
        both = np.vstack([slopes, np.eye(slopes.shape[1])])
        reduced = both.T @ gram @ both + slopes.T @ (prior @ slopes)
        squares = np.diag(gram)[count:]
        # A stiff prior and large slopes cancel in that, and leave round-off of their own size.
        cancelled = (np.diag(gram)[:count] + prior.diagonal()) @ slopes**2
        reduced = (reduced + reduced.T) / 2
        reduced += np.diag(RESOLUTION * squares + ROUND_OFF * cancelled)
        is_absorbed = np.diag(reduced)[:-1] < ABSORBED_SHARE**2 * squares[:-1]
        offered = design.constants.candidates
        offered = replace(offered, roles=np.where(is_absorbed, BARRED, offered.roles))
        normal = NormalEquations(
            reduced, both.T @ self._noise @ both, self._dof, np.eye(len(reduced))[-1]
        )
        # However clean the data, a term must explain more than a map's basis may miss.
        widest = normal.fit(offered.roles > BARRED)
        missed = BASIS_MISFIT**2 * squares[-1]
        most = quotient(TERM_PENALTY * widest.residual, missed, np.inf)
        rough = replace(normal, rows=min(normal.rows, most))
        guess = counted_search(rough, widest, offered, start).best
        support = best_weights(rough, offered, guess)[:-1] != 0
        fit = normal.fit(support)
        vector = np.append(fit.scattered(fit.weights, support.size), -1)
        coefficients = (slopes @ vector).reshape(-1, size)
        return MapFit(
            design,
            coefficients,
            vector,
            normal,
            offered,
            factor,
            slopes,
            freedoms.clip(0),
            penalty,
            lambdas,
        )

    def _likeliest(self, fit: MapFit, roughness_matrices: list[Any], free: int) -> Array:
        """[map]: the next lambda. So many of a map's degrees of freedom cost nothing."""
        # That of a flat map is round-off, of either sign. Such a map gets the greatest lambda.
        roughness = np.abs(
            [c @ (p @ c) for c, p in zip(fit.coefficients, roughness_matrices, strict=True)]
        )
        lambdas = quotient(np.maximum(fit.freedoms - free, LEAST_FREEDOM), roughness, np.inf)
        sizes = self._sizes / [p.diagonal().mean() for p in roughness_matrices]
        return np.clip(lambdas, sizes * LEAST_STIFFNESS, sizes / LEAST_COMPLIANCE)

    def smooth(self, before: MapFit | None = None) -> MapFit:
        """It starts from the terms of a fit `before`, and its maps if the design is the same."""
        design = self._design
        lambdas = self._sizes * FIRST_STIFFNESS
        maps = np.zeros((len(design.maps), design.splines.size))
        if before and before.design is design:
            lambdas, maps = before.lambdas, before.coefficients
        start = before.support if before else np.zeros(len(design.constants.values) - 1, bool)
        free = 2 ** design.rows.lattice.grid.periodic.count(False)  # P's null space: multilinear
        for _ in range(MAP_ROUNDS):
            roughness_matrices = [_roughness_matrix(design.splines, 2, c) for c in maps]
            fit = self._solved(roughness_matrices, lambdas, start, PIECE_PENALTY)
            lambdas = self._likeliest(fit, roughness_matrices, free)
            is_adapted = maps.any() or not maps.size  # P has been weighted by an earlier map
            if is_adapted and (np.abs(np.log(lambdas / fit.lambdas)) < 1 / 2).all():
                break
            maps, start = fit.coefficients, fit.support
        return fit

    def layered(self, smooth: MapFit) -> MapFit:
        """From a smooth fit, whose steepest parts grow steeper round by round."""
        fit, splines = smooth, self._design.splines
        lambdas = np.full(len(self._sizes), JUMP_WEIGHT)
        maps = fit.local_weights[: lambdas.size, self._weights > 0]
        if not maps.any(axis=1).all():  # one that is zero, or nowhere seen, has no layers
            return smooth
        ranges = np.maximum(np.ptp(maps, axis=1), LEAST_RANGE * np.abs(maps).max(axis=1))
        rounds = MAP_ROUNDS * (3 if len(splines.shape) == 1 else 1)  # those are quick
        for _ in range(rounds):
            pairs = zip(fit.coefficients, ranges, strict=True)
            roughness_matrices = [
                _roughness_matrix(splines, 1, c, LEAST_JUMP * size) for c, size in pairs
            ]
            fit = self._solved(roughness_matrices, lambdas, fit.support, JUMP_PENALTY)
        return replace(fit, smoothed=smooth.coefficients)

    def best(self, smooth: MapFit) -> MapFit:
        """The smooth fit or the layered one, whichever scores better."""
        noise = float(self._weights @ smooth.expected)
        return min(
            smooth,
            self.layered(smooth),
            key=lambda fit: fit.score(self._weights, noise, MAP_MISFIT / 2),
        )
