"""Fits maps, and chooses the constant terms beside them.

With A the rows of the maps' basis functions and c their coefficients, it minimises

    |A c + G w - b|^2  -  what noise adds to that  +  sum over maps of  lambda c^T P c.

Queries are weighted so that the first part is a chi-squared. For any w the best c is linear in it,
which leaves Gram matrices on [G b] alone, and the usual search chooses from those. Each lambda is
the one that makes the data likeliest (MacKay's rule): the map's degrees of freedom over c^T P c.

P is one of two priors, whichever scores better. A *smooth* map has small second differences, and a
*layered* one has few first differences. Each difference counts for the less, the larger it was in
the last round. So a narrow lens need not be as smooth as its surroundings, and a jump costs hardly
more than a small step.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.ndimage import morphological_gradient

from ..noise.differences import FAINTEST_NOISE
from ..regression.candidates import NUDGE, Candidates
from ..regression.criterion import PIECE_PENALTY, TERM_PENALTY, penalised_criterion
from ..regression.normal_equations import NormalEquations
from ..regression.shares import BLUR_SHARE, LEAST_SHARE, NEGLIGIBLE_SHARE
from ..regression.subsets import counted_search
from ..runtime.arrays import Array
from ..runtime.precision import RESOLUTION, ROUND_OFF
from ..runtime.scaling import norms_from, quotient
from ..select.cells import best_weights
from ..terms.calculus import Sum
from ..terms.problem import BARRED
from ..weakform.bump import BUMP_SPAN
from .patterns import MAP_MISFIT
from .rows import SketchRows, differentiated
from .sketching import MAP_KNOTS
from .splines import BandedDesign, Splines

# Its smoothness, and the terms beside it, are found in turn at most so often.
MAP_ROUNDS = 6
# What a layered map's degree of freedom must earn: it has a place as well as a size. Tuned.
JUMP_PENALTY = 6.0
JUMP_WEIGHT = 4.0  # lambda of its prior
# So many random vectors estimate a large map's degrees of freedom, to a few percent.
TRACE_PROBES = 32
# Fits are compared as if on at most so many equations, for the noise is only roughly known.
MAP_EQUATIONS = 2000.0
# It is NaN where its error is over this share of its range.
VAGUE_SHARE = 0.1

Layers = list[tuple[tuple[str, ...], Sum]]  # D and f, of a sum of D(k f)


def twin_of(layers: Layers) -> Sum:
    return [part for derivative, own in layers for part in differentiated(own, derivative)]


class Table(NamedTuple):
    """The columns that have a constant weight, and then b."""

    values: Array  # [column, sample, query]
    sums: list[Sum]  # [column]: it has the noise of this,
    profiles: Array  # [column, query]: times this
    candidates: Candidates


@dataclass(frozen=True)
class Design:
    """A table, and beside it the layers of some maps."""

    rows: SketchRows
    table: Table
    maps: Sequence[Layers]
    splines: Splines

    @cached_property
    def pencils(self) -> list[BandedDesign]:
        rows = self.rows
        return [
            self.splines.pencils(
                [(rows.orders(d), rows.at_points(f) * rows.per_step(d)) for d, f in layers]
            )
            for layers in self.maps
        ]

    @property
    def sums(self) -> list[Sum]:
        """[map or column]: where every map is 1."""
        return [*map(twin_of, self.maps), *self.table.sums]

    @cached_property
    def noise(self) -> Array:
        """[map or column, the same]: N for one query, where every map is 1."""
        return self.rows.noise_by_query(self.sums)

    @cached_property
    def strengths(self) -> Array:
        """[map, query]: the squares of its twin, with their noise."""
        twins = [own.times(np.ones(self.splines.size)) for own in self.pencils]
        return np.reshape([(own**2).sum(axis=0) for own in twins], (-1, self.rows.usable.size))

    @cached_property
    def bends(self) -> Array:
        """[query, sample, direction], orthonormal: how each query's rows would move if the maps
        had another value there, or another slope."""
        ramps = np.indices(self.splines.shape).reshape(len(self.splines.shape), -1)
        moves = [own.times(ramp) for own in self.pencils for ramp in (ramps[0] ** 0, *ramps)]
        some = np.reshape(moves, (-1, *self.table.values.shape[1:]))[: self.rows.count // 2]
        return np.asarray(np.linalg.qr(some.T)[0])

    def gram(self, weights: Array) -> Array:
        """Of [A G b], with these `weights[query]`."""
        values, size = self.table.values * np.sqrt(weights), self.splines.size
        flat = values.reshape(len(values), -1)
        count, run = len(self.maps) * size, self.splines.shape[-1]
        # A pencil meets whole runs of functions along the last axis, which are added as blocks.
        inner = np.zeros((count // run, count // run, run, run))
        cross = np.zeros((len(values), count))
        for i, roots in enumerate(np.sqrt(weights).reshape(-1, self.rows.lattice.shape[-1])):
            if not (self.maps and roots.any()):
                continue
            own = np.concatenate([part.values[i] * part.unit for part in self.pencils], -1)
            own = (own * roots[:, None, None]).reshape(-1, own.shape[-1])
            places = np.concatenate([m * size + p.functions[i] for m, p in enumerate(self.pencils)])
            beside = values[..., i * roots.size :][..., : roots.size].swapaxes(1, 2)
            runs = places[::run] // run
            inner[runs[:, None], runs] += (
                (own.T @ own).reshape(runs.size, run, -1, run).swapaxes(1, 2)
            )
            cross[:, places] += beside.reshape(len(values), -1) @ own
        return np.block(
            [[inner.swapaxes(1, 2).reshape(count, count), cross.T], [cross, flat @ flat.T]]
        )

    def noise_gram(self, weights: Array) -> Array:
        """The same for N. It takes each map to be even under a test function."""
        splines, profiles = self.splines, self.table.profiles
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

    @cached_property
    def _residuals(self) -> Array:
        """[sample, query]."""
        parts = map(BandedDesign.times, self.design.pencils, self.coefficients)
        return np.asarray(sum(parts, np.tensordot(self.vector, self.design.table.values, 1)))

    @cached_property
    def residuals(self) -> Array:
        """[query]: squared, with their noise."""
        return np.asarray((self._residuals**2).sum(axis=0))

    @cached_property
    def stubborn(self) -> Array:
        """[query]: what would be left of those, whatever the maps were near it."""
        taken = np.einsum("sq,qsd->qd", self._residuals, self.design.bends)
        return np.asarray(self.residuals - (taken**2).sum(axis=1))

    @cached_property
    def local_weights(self) -> Array:
        """[map or column, query]."""
        maps = map(self.design.splines.at_queries, self.coefficients)
        return np.array([*maps, *self.vector[:, None] * self.design.table.profiles])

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
        return np.asarray(np.sum((squares - means**2).clip(0) * self.design.strengths, axis=0))

    def score(self, weights: Array, noise: float, least: float = BLUR_SHARE) -> float:
        """As if its residual had so much `noise`, since terms differ in how much they bring.
        It is no gain to leave less than the `least` share of b."""
        rows = self.design.rows
        floor = least**2 * weights @ (self.design.table.values[-1] ** 2).sum(axis=0)
        residual = float(weights @ self.residuals)
        beyond = max(residual - float(weights @ self.expected), 0)
        left = beyond + noise + floor
        count = max(rows.count * float(np.count_nonzero(weights)), noise) / rows.overlap
        count = min(count, MAP_EQUATIONS)
        penalties = (
            self.candidates.penalties @ (self.vector[:-1] != 0) + self.penalty * self.freedoms.sum()
        )
        return float(
            penalised_criterion(count, left, penalties) if left else penalties
        )  # or b is zero

    @property
    def is_layered(self) -> bool:
        return self.smoothed is not None

    def doubts(self) -> tuple[Array, Array]:
        """[map, function] each: how far a layered map is from the smooth one, which is its error if
        a jump is misplaced; and the part of that which no jump nearby accounts for."""
        splines, maps = self.design.splines, self.coefficients
        apart = np.abs(maps - (maps if self.smoothed is None else self.smoothed))
        lattices = maps.reshape(-1, *splines.shape)
        steps = morphological_gradient(lattices, (1, *[BUMP_SPAN] * len(splines.shape)))
        return apart, (apart - steps.reshape(maps.shape)).clip(0)

    def errors(self) -> Array:
        """[map, function]: of each map at its knots, those of w included."""
        used, size = self.vector[:-1] != 0, self.design.splines.size
        slopes, at_knots = self.slopes[:, :-1][:, used], self.design.splines.at_knots
        inverse = lapack.dpotri(self.factor, lower=True)[0]
        covariance = inverse + np.tril(inverse, -1).T
        covariance += slopes @ self.normal.fit(used).covariance @ slopes.T
        blocks = (covariance[i : i + size, i : i + size] for i in range(0, len(slopes), size))
        variances = [at_knots.multiply(at_knots @ own).sum(axis=1) for own in blocks]
        return np.sqrt(np.clip(variances, 0, None))


def _probes(size: int) -> Array:
    """[size, probe], whose outer product is about the identity, so that they estimate a trace."""
    if size <= MAP_KNOTS[0]:
        return np.eye(size)
    signs = np.random.default_rng(0).choice([-1, 1], (size, TRACE_PROBES))
    return signs / np.sqrt(TRACE_PROBES)


def _roughness_matrix(
    splines: Splines, order: int, coefficients: Array, least: float | None = None
) -> Any:
    """P: each difference of this order counts as its square, over what these coefficients give it
    plus the square of the `least`. By default that is their mean."""
    differences = splines.differences(order)
    squares = sum((own @ coefficients) ** 2 for own in differences)
    if least is None:
        squares = quotient(splines.at_knots @ squares, np.mean(squares))
    weights = sparse.diags_array(1 / (squares + (least or 1) ** 2))
    return sum(own.T @ weights @ own for own in differences)


class Fitter:
    """For one design, and `weights[query]` that are the inverse of a row's variance."""

    def __init__(self, design: Design, weights: Array) -> None:
        self._design, self._weights = design, weights
        rows, count = design.rows, len(design.maps)
        self._gram = design.gram(weights / rows.overlap)
        self._noise = design.noise_gram(weights / rows.overlap)
        # Where a twin is mostly noise, taking all of that off could leave nothing.
        clarity = quotient(design.strengths, 2 * np.diag(design.noise)[:count, None], 1)
        correction = design.noise_gram(weights / rows.overlap * clarity.min(axis=0, initial=1))
        self._corrected = (self._gram - correction)[: count * design.splines.size]
        self._dof = rows.count * np.count_nonzero(weights) / rows.overlap
        squares = np.diag(self._gram)[: len(self._corrected)]
        self._sizes = norms_from(squares.reshape(count, design.splines.size).mean(axis=1)) ** 2

    def _solved(
        self, roughness_matrices: list[Any], lambdas: Array, start: Array, penalty: float
    ) -> MapFit:
        design, gram = self._design, self._gram
        count, size = len(gram) - len(design.table.values), design.splines.size
        blocks = []
        for weight, roughness, usual in zip(lambdas, roughness_matrices, self._sizes, strict=True):
            # P is singular, so the ridge must outweigh its round-off as well as the data's.
            ridge = RESOLUTION * usual + ROUND_OFF * weight * roughness.diagonal()
            blocks.append(weight * roughness + sparse.diags_array(ridge))
        prior = sparse.block_diag(blocks, "coo") if blocks else sparse.coo_array((0, 0))
        for share in 1, 1 / 2, 0:  # of the noise: as much as leaves it positive definite
            system = (
                self._corrected
                if share == 1
                else share * self._corrected + (1 - share) * gram[:count]
            )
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
        both = np.vstack([slopes, np.eye(slopes.shape[1])])
        left, squares = both.T @ gram @ both + slopes.T @ (prior @ slopes), np.diag(gram)[count:]
        # A stiff prior and large slopes cancel in that, and leave round-off of their own size.
        cancelled = (np.diag(gram)[:count] + prior.diagonal()) @ slopes**2
        left = (left + left.T) / 2
        left += np.diag(RESOLUTION * squares + ROUND_OFF * cancelled)
        is_taken = np.diag(left)[:-1] < NEGLIGIBLE_SHARE**2 * squares[:-1]
        offered = design.table.candidates
        offered = replace(offered, roles=np.where(is_taken, BARRED, offered.roles))
        normal = NormalEquations(
            left, both.T @ self._noise @ both, self._dof, np.eye(len(left))[-1]
        )
        # However clean the data, a term must explain more than a map's basis may miss.
        widest = normal.fit(offered.roles > BARRED)
        missed = BLUR_SHARE**2 * squares[-1]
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
        lambdas = quotient(np.maximum(fit.freedoms - free, NUDGE), roughness, np.inf)
        sizes = self._sizes / [own.diagonal().mean() for own in roughness_matrices]
        return np.clip(lambdas, sizes * LEAST_SHARE, sizes / FAINTEST_NOISE**2)

    def smooth(self, before: MapFit | None = None) -> MapFit:
        """From the terms and the lambdas of a fit `before`, if its design is the same."""
        design = self._design
        is_same = before and before.design is design
        lambdas = self._sizes * VAGUE_SHARE
        maps = np.zeros((len(design.maps), design.splines.size))
        if before and is_same:
            lambdas, maps = before.lambdas, before.coefficients
        start = before.vector[:-1] != 0 if before else np.zeros(len(design.table.values) - 1, bool)
        free = 2 ** design.rows.lattice.grid.periodic.count(False)
        for _ in range(MAP_ROUNDS):
            roughness_matrices = [_roughness_matrix(design.splines, 2, own) for own in maps]
            fit = self._solved(roughness_matrices, lambdas, start, PIECE_PENALTY)
            lambdas, start = self._likeliest(fit, roughness_matrices, free), fit.vector[:-1] != 0
            if (
                maps.any() == bool(maps.size)
                and (np.abs(np.log(lambdas / fit.lambdas)) < 1 / 2).all()
            ):
                break
            maps = fit.coefficients
        return fit

    def layered(self, smooth: MapFit) -> MapFit:
        """From a smooth fit, whose steepest parts grow steeper round by round."""
        fit, splines = smooth, self._design.splines
        lambdas = np.full(len(self._sizes), JUMP_WEIGHT)
        maps = fit.local_weights[: lambdas.size, self._weights > 0]
        if not maps.any(axis=1).all():  # one that is zero, or nowhere seen, has no layers
            return smooth
        ranges = np.maximum(np.ptp(maps, axis=1), LEAST_SHARE * np.abs(maps).max(axis=1))
        rounds = MAP_ROUNDS * (3 if len(splines.shape) == 1 else 1)  # those are quick
        for share in np.geomspace(VAGUE_SHARE / 2, NEGLIGIBLE_SHARE, rounds):
            pairs = zip(fit.coefficients, ranges, strict=True)
            roughness_matrices = [
                _roughness_matrix(splines, 1, own, share * size) for own, size in pairs
            ]
            fit = self._solved(roughness_matrices, lambdas, fit.vector[:-1] != 0, JUMP_PENALTY)
        return replace(fit, smoothed=smooth.coefficients)

    def best(self, smooth: MapFit) -> MapFit:
        noise = float(self._weights @ smooth.expected)
        return min(
            smooth,
            self.layered(smooth),
            key=lambda fit: fit.score(self._weights, noise, MAP_MISFIT / 2),
        )
