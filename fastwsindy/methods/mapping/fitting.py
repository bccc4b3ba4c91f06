"""Fits maps, and chooses the constant terms beside them.

With A the rows of the maps' basis functions and c their coefficients, it minimises

    |A c + G w - b|^2  -  what noise adds to that  +  sum over maps of  lambda c^T P c.

Queries are weighted so that the first part is a chi-squared. For any w the best c is linear in it,
which leaves Gram matrices on [G b] alone, and the usual search chooses from those. Each lambda is
the one that makes the data likeliest (MacKay's rule): the map's degrees of freedom over c^T P c.

P is one of two priors, whichever scores better. A *smooth* map has small second differences. A
*layered* one has few first differences: each counts as its square over its square in the last
round, so that a jump costs no more than a small step.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ... import constants
from ...runtime.arrays import Array
from ...terms.calculus import Sum
from ...terms.problem import BARRED
from ..judgement.candidates import Candidates
from ..judgement.cells import best_weights
from ..pool import Pool
from .rows import Rows, differentiated
from .splines import Pencils, Splines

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

    rows: Rows
    table: Table
    maps: Sequence[Layers]
    splines: Splines

    @cached_property
    def pencils(self) -> list[Pencils]:
        rows = self.rows
        return [
            self.splines.pencils([(rows.orders(d), rows.at_points(f)) for d, f in layers])
            for layers in self.maps
        ]

    @cached_property
    def noise(self) -> Array:
        """[map or column, the same]: N for one query, where every map is 1."""
        return self.rows.noise_by_query([*map(twin_of, self.maps), *self.table.sums])

    @cached_property
    def strengths(self) -> Array:
        """[map, query]: the squares of its twin, with their noise."""
        twins = [own.times(np.ones(self.splines.size)) for own in self.pencils]
        return np.reshape([(own**2).sum(axis=0) for own in twins], (-1, self.rows.usable.size))

    def gram(self, weights: Array) -> Array:
        """Of [A G b], with these `weights[query]`."""
        values, size = self.table.values * np.sqrt(weights), self.splines.size
        count = len(self.maps) * size
        gram, flat = np.zeros((count + len(values),) * 2), values.reshape(len(values), -1)
        gram[count:, count:] = flat @ flat.T
        for i, roots in enumerate(np.sqrt(weights).reshape(-1, self.rows.lattice.shape[-1])):
            if not (self.maps and roots.any()):
                continue
            own = (
                np.concatenate([part.values[i] for part in self.pencils], -1) * roots[:, None, None]
            )
            own = own.reshape(-1, own.shape[-1])
            places = np.concatenate([m * size + p.functions[i] for m, p in enumerate(self.pencils)])
            beside = values[..., i * roots.size :][..., : roots.size].swapaxes(1, 2)
            gram[places[:, None], places] += own.T @ own
            gram[count:, places] += beside.reshape(len(values), -1) @ own
        gram[:count, count:] = gram[count:, :count].T
        return gram

    def noise_gram(self, weights: Array) -> Array:
        """The same for N. It takes each map to be even under a test function."""
        means, profiles, count = self.splines.means, self.table.profiles, len(self.maps)
        weighted, noise = sparse.diags_array(weights) @ means, self.noise
        cross = np.kron(noise[:count, count:], np.ones((means.shape[1], 1)))
        cross *= np.tile(weighted.T @ profiles.T, (count, 1))
        inner = np.kron(noise[:count, :count], (means.T @ weighted).toarray() if count else [[]])
        outer = noise[count:, count:] * (profiles * weights @ profiles.T)
        return np.block([[inner, cross], [cross.T, outer]])


@dataclass(frozen=True)
class MapFit:
    design: Design
    coefficients: Array  # [map, function]
    vector: Array  # [column]: (w, -1)
    pool: Pool  # of [G b], once the maps have taken what they can
    candidates: Candidates  # without the columns of which they leave nothing
    inverse: Array  # the covariance of the coefficients, given w
    slopes: Array  # [coefficient, column]: how they move with w
    freedom: float  # of all maps
    lambdas: Array  # [map]

    @cached_property
    def residuals(self) -> Array:
        """[query]: squared, with their noise."""
        design = self.design
        parts = map(Pencils.times, design.pencils, self.coefficients)
        return np.asarray(
            (sum(parts, np.tensordot(self.vector, design.table.values, 1)) ** 2).sum(0)
        )

    @cached_property
    def local_weights(self) -> Array:
        """[map or column, query]."""
        maps = (self.design.splines.means @ own for own in self.coefficients)
        return np.array([*maps, *self.vector[:, None] * self.design.table.profiles])

    @cached_property
    def expected(self) -> Array:
        """[query]: what noise alone would leave."""
        local = self.local_weights
        return np.asarray(np.sum(self.design.noise @ local * local, axis=0).clip(0))

    def score(self, weights: Array, noise: float) -> float:
        """As if its residual had so much `noise`, since terms differ in how much they bring."""
        rows = self.design.rows
        floor = constants.BLUR_SHARE**2 * weights @ (self.design.table.values[-1] ** 2).sum(axis=0)
        residual = weights @ self.residuals
        left = max(residual + noise - min(weights @ self.expected, residual), noise / 2) + floor
        count = min(rows.count * np.count_nonzero(weights) / rows.overlap, constants.MAP_EQUATIONS)
        prices = (
            self.candidates.prices @ (self.vector[:-1] != 0) + constants.PIECE_PRICE * self.freedom
        )
        return float(count * np.log(left + 1e-300) + prices)

    def errors(self) -> Array:
        """[map, function]: of each map at its knots, those of w included."""
        used, size = self.vector[:-1] != 0, self.design.splines.size
        slopes, at_knots = self.slopes[:, :-1][:, used], self.design.splines.at_knots
        covariance = self.inverse + slopes @ self.pool.fit(used).covariance @ slopes.T
        blocks = (covariance[i : i + size, i : i + size] for i in range(0, len(slopes), size))
        variances = [at_knots.multiply(at_knots @ own).sum(axis=1) for own in blocks]
        return np.sqrt(np.clip(variances, 0, None))


def _inverse(matrix: Array) -> Array | None:
    """None unless it is positive definite."""
    if not matrix.size:
        return matrix
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        return None
    lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    return np.asarray(lower + np.tril(lower, -1).T)


def _smooth(splines: Splines) -> Any:
    return sum(own.T @ own for own in splines.differences(2))


def _layered(splines: Splines, coefficients: Array, least: float) -> Any:
    """A difference counts as at least the `least`."""
    differences = splines.differences(1)
    weights = sparse.diags_array(
        1 / (sum((own @ coefficients) ** 2 for own in differences) + least**2)
    )
    return sum(own.T @ weights @ own for own in differences)


class Fitter:
    """For one design, and `weights[query]` that are the inverse of a row's variance."""

    def __init__(self, design: Design, weights: Array) -> None:
        self._design, self._weights = design, weights
        rows, count = design.rows, len(design.maps)
        self._gram = design.gram(weights / rows.overlap)
        self._noise = design.noise_gram(weights / rows.overlap)
        # Where a twin is mostly noise, taking all of that off could leave nothing.
        clarity = design.strengths / (2 * np.diag(design.noise)[:count, None] + 1e-200)
        self._correction = design.noise_gram(
            weights / rows.overlap * clarity.min(axis=0, initial=1)
        )
        self._dof = rows.count * np.count_nonzero(weights) / rows.overlap
        size = design.splines.size
        self._spans = [slice(m * size, (m + 1) * size) for m in range(count)]
        self._sizes = np.array([np.diag(self._gram)[own].mean() + 1e-200 for own in self._spans])

    def _solved(self, penalties: list[Any], lambdas: Array, start: Array) -> MapFit:
        design, gram = self._design, self._gram
        count, parts = (
            len(gram) - len(design.table.values),
            zip(lambdas, penalties, self._sizes, strict=True),
        )
        ridge = sparse.eye_array(design.splines.size) * constants.RESOLUTION
        blocks = [weight * own + size * ridge for weight, own, size in parts]
        penalty = sparse.block_diag(blocks, "coo") if blocks else sparse.coo_array((0, 0))
        for share in 1, 1 / 2, 0:
            system = gram[:count] - share * self._correction[:count]
            square = np.array(system[:, :count])
            square[penalty.coords] += penalty.data
            if (inverse := _inverse(square)) is not None:
                break
        assert inverse is not None
        slopes = -inverse @ system[:, count:]
        both = np.vstack([slopes, np.eye(slopes.shape[1])])
        left, squares = both.T @ gram @ both + slopes.T @ (penalty @ slopes), np.diag(gram)[count:]
        left += np.diag(constants.RESOLUTION * squares)
        is_taken = np.diag(left)[:-1] < constants.NEGLIGIBLE_SHARE**2 * squares[:-1]
        offered = design.table.candidates
        offered = replace(offered, roles=np.where(is_taken, BARRED, offered.roles))
        pool = Pool(left, both.T @ self._noise @ both, self._dof, np.eye(len(left))[-1])
        # However clean the data, a term must explain more than a map's basis may miss.
        most = constants.TERM_PRICE * pool.fit(offered.roles > BARRED).residual
        rough = replace(
            pool, dof=min(self._dof, most / (constants.BLUR_SHARE**2 * squares[-1] + 1e-300))
        )
        support = best_weights(rough, offered, start)[:-1] != 0
        fit = pool.fit(support)
        vector = np.append(fit.spread(fit.weights, support.size), -1)
        freedom = count - penalty.data @ inverse[penalty.coords]
        coefficients = (slopes @ vector).reshape(len(self._spans), design.splines.size)
        return MapFit(
            design, coefficients, vector, pool, offered, inverse, slopes, max(freedom, 0), lambdas
        )

    def _likeliest(self, fit: MapFit, penalties: list[Any], free: int) -> Array:
        """[map]: the next lambda. So many of a map's degrees of freedom cost nothing."""
        found = []
        for span, own, values, weight in zip(
            self._spans, penalties, fit.coefficients, fit.lambdas, strict=True
        ):
            own = own.tocoo()
            freedom = values.size - free - weight * own.data @ fit.inverse[span, span][own.coords]
            found.append(max(freedom, constants.NUDGE) / (values @ (own @ values) + 1e-300))
        sizes = self._sizes / [own.diagonal().mean() for own in penalties]
        return np.clip(found, sizes * constants.LEAST_SHARE, sizes / constants.FAINTEST_NOISE**2)

    def smooth(self, before: MapFit | None = None) -> MapFit:
        """From the terms and the lambdas of a fit `before`, if its design is the same."""
        design = self._design
        penalties = [_smooth(design.splines)] * len(design.maps)
        is_same = before and before.design is design
        lambdas = before.lambdas if before and is_same else self._sizes
        start = before.vector[:-1] != 0 if before else np.zeros(len(design.table.values) - 1, bool)
        free = 2 ** design.rows.lattice.grid.periodic.count(False)
        for _ in range(constants.MAP_ROUNDS):
            fit = self._solved(penalties, lambdas, start)
            lambdas, start = self._likeliest(fit, penalties, free), fit.vector[:-1] != 0
            if (np.abs(np.log(lambdas / fit.lambdas)) < 1 / 2).all():
                break
        return fit

    def layered(self, fit: MapFit) -> MapFit:
        """From a smooth fit, whose steepest parts grow steeper round by round."""
        splines, lambdas = self._design.splines, np.ones(len(self._spans))
        ranges = [
            np.ptp(own[self._weights > 0]) + 1e-100 for own in fit.local_weights[: len(lambdas)]
        ]
        for share in np.geomspace(
            constants.VAGUE_SHARE / 2, constants.NEGLIGIBLE_SHARE, constants.MAP_ROUNDS
        ):
            pairs = zip(fit.coefficients, ranges, strict=True)
            penalties = [_layered(splines, own, share * size) for own, size in pairs]
            fit = self._solved(penalties, lambdas * constants.PIECE_PRICE, fit.vector[:-1] != 0)
        return fit

    def best(self, smooth: MapFit) -> MapFit:
        noise = float(self._weights @ smooth.expected)
        return min(smooth, self.layered(smooth), key=lambda fit: fit.score(self._weights, noise))
