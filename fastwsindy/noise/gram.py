"""What measurement noise adds to the Gram matrix of [G b].

Let summand a be the derivative D_a of the feature f_a, and psi the test function, which is smoothed
if the noise is correlated (`form`). Over so many rows, noise adds

    N_ab = rows * Cov(f_a, f_b) * <D_a psi, D_b psi>.

The inner product is a factor in space times a factor in time. A column is one summand or a sum of
them, so N is then mixed as the columns are. Sensors' gains add a second term of the same shape
(`gains`). This is the correction for errors in variables of Fuller, Measurement Error Models.
"""

from collections.abc import Sequence
from functools import cached_property
from math import prod

import numpy as np

from ..runtime.arrays import Array
from ..weakform.features import Features
from ..weakform.grid import overlap
from ..weakform.lattice import Lattice
from ..weakform.row_mask import NO_MASK, RowMask
from .form import NoiseForm
from .gram_kernels import noise_gram


def derivative_products(along_axes: Sequence[Array], orders: Array) -> Array:
    """[a, b]: <D_a psi, D_b psi> for a separable psi, from `along_axes[axis][order, order]` and the
    derivatives' `orders[a, axis]`."""
    pairs = zip(along_axes, np.transpose(orders), strict=True)
    return np.asarray(np.prod([products[np.ix_(k, k)] for products, k in pairs], axis=0))


class RowNoise:
    """N for the rows of one test function, as a function of the features' covariance."""

    def __init__(self, terms: list[tuple[Array, Array]], mixing: Array | None) -> None:
        """Each of the `terms` has every summand's row of the covariance, and the inner products
        [summand, summand]. `mixing` is [summand, column]."""
        self.terms, self._mixing = terms, mixing

    def __call__(self, covariance: Array, rows: float = 1.0, shared: Array | None = None) -> Array:
        """[column, column]. `shared` is the `SharedParts.mixing` that the rows have had."""
        if not covariance.flags.writeable:  # Numba would compile the kernel again
            covariance = covariance.copy()
        gram = None
        for features, products in self.terms:
            term = np.empty(products.shape)
            noise_gram(covariance, features, products, float(rows), term)
            gram = term if gram is None else gram + term
        assert gram is not None
        if self._mixing is not None:
            gram = self._mixing.T @ gram @ self._mixing
        return gram if shared is None else shared.T @ gram @ shared


class NoiseGram:
    """The parts of the formula that a plan fixes. `mixing` is that of `weakform.basis.Units`."""

    def __init__(
        self, features: Features, lattice: Lattice, form: NoiseForm, mixing: Array | None
    ) -> None:
        self.features, self.lattice, self.form, self.mixing = features, lattice, form, mixing

    @cached_property
    def _along_axes(self) -> list[Array]:
        pairs = zip(self.lattice.stencils, self.form.in_space, strict=True)
        return [stencil.products(smoothing) for stencil, smoothing in pairs]

    @cached_property
    def _in_all_bands(self) -> Array:
        return derivative_products(self._along_axes, self.features.space_orders)

    @cached_property
    def band_products(self) -> tuple[Array, Array]:
        """The spatial factor [band, derivative, derivative], for the distinct derivatives and all
        rows of a window; and which of those each summand has."""
        orders, which = np.unique(self.features.space_orders, axis=0, return_inverse=True)
        return self.lattice.band_products(self.form.in_space, orders), which.ravel()

    @property
    def space_gain(self) -> float:
        """The share of the noise's variance that is left in an integral without derivatives."""
        return float(prod(products[0, 0] for products in self._along_axes))

    def in_space(self, mask: RowMask = NO_MASK) -> Array:
        """[summand, summand]: the spatial factor, for a row that the mask lets through."""
        if not mask.bands:
            return self._in_all_bands
        products, which = self.band_products
        kept = products[~mask.by_band(self.lattice)].sum(axis=0)
        return np.asarray(kept[np.ix_(which, which)] / self.lattice.size)

    @cached_property
    def _overlap_in_all_bands(self) -> float:
        pairs = zip(self.lattice.stencils, self.form.in_space, strict=True)
        bumps = ((s, np.convolve(s.weights[0], smoothing)) for s, smoothing in pairs)
        return float(prod(min(overlap(bump, s.stride), s.count) for s, bump in bumps))

    def space_overlap(self, mask: RowMask = NO_MASK) -> float:
        """How many of those rows share their noise, and so make one independent equation."""
        if not mask.bands:
            return self._overlap_in_all_bands
        share = self.in_space(mask)[-1, -1] / self._in_all_bands[-1, -1]
        return float(min(self._overlap_in_all_bands / share, self.lattice.size))

    def terms_in_time(self, time_weights: Array, summands: Array) -> list[tuple[Array, Array]]:
        """As `RowNoise` takes them for some summands, but without the spatial factor. Two summands
        meet only in the rows of their own component."""
        features = self.features
        orders, components = features.time_orders[summands], features.components[summands]
        meeting = (components == components[:, None]) / features.height
        in_time = self.form.in_time_products(time_weights)[np.ix_(orders, orders)]
        rows = features.column_rows[summands]
        terms = [(rows, self.form.margin * in_time * meeting)]
        if self.form.pixel_gains:  # a gain is steady, so a derivative in time removes it
            steady = (orders == 0) * time_weights[0].sum()
            second_block = rows + features.rows + len(features.sources)
            terms.append((second_block, np.outer(steady, steady) * meeting))
        return terms

    def of_rows(self, time_weights: Array, mask: RowMask = NO_MASK) -> RowNoise:
        """On all columns, for the test function in time with `time_weights[order, snapshot]`."""
        summands, in_space = np.arange(self.features.column_rows.size), self.in_space(mask)
        terms = self.terms_in_time(time_weights, summands)
        return RowNoise([(rows, in_space * in_time) for rows, in_time in terms], self.mixing)
