"""The noise in some of a window's rows: in some places, or in some bands of wavenumber.

`model` gives N for an average row. Two of its factors differ from cell to cell:

- By band, <D_a psi, D_b psi> is that of the band's own modes. A high derivative has its noise at
  high wavenumbers, and b at low ones.
- By place, the noise of a feature goes with the field. N_ab is multiplied by d_a d_b, where d is a
  column's noise there over its mean. That is read off the rows themselves, and along a stretched
  axis off each query's weights.
"""

from functools import cached_property

import numpy as np

from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from ..weakform.basis import Units
from ..weakform.features import CURVE, SLOPE, VARIANCE, Features
from ..weakform.lattice import Lattice
from ..weakform.row_mask import RowMask
from ..weakform.shared import SharedParts
from .model import NoiseModel


def uneven_columns(features: Features, scaling: Array) -> Array:
    """[summand]: those whose noise depends on the field."""
    return np.asarray(features.column_degrees > (0 if scaling[:, [SLOPE, CURVE]].any() else 1))


def local_variances(features: Features, scaling: Array, rows: Array, columns: Array) -> Array:
    """[..., one of the `columns`, query]: the variance of its noise, up to a factor, from all
    columns' `rows[..., column, query]`. It is NaN where they are.

    The noise of u^d goes as u^(d - 1), which is read off the column's own rows. If the noise
    itself depends on u, that is read off the rows of u.
    """
    powers, fields = 2 - 2 / features.column_degrees[columns], features.column_fields[columns]
    variances = np.abs(rows[..., columns, :], dtype=float) ** powers[:, None]
    for field, column in features.plain_columns.items():
        if (law := scaling[field, [VARIANCE, SLOPE, CURVE]])[1:].any():
            u = rows[..., [column], :]
            variances[..., fields == field, :] *= np.polynomial.polynomial.polyval(u, law).clip(0)
    return np.asarray(variances)


class CellNoise:
    def __init__(
        self,
        model: NoiseModel,
        features: Features,
        units: Units,
        lattice: Lattice,
        shared: SharedParts | None = None,
    ) -> None:
        self._model, self._features, self._units, self._lattice = model, features, units, lattice
        self._shared = shared

    @cached_property
    def _by_band(self) -> tuple[Array, Array]:
        """[band, kind, kind], for the distinct derivatives; and each summand's kind."""
        orders, kinds = np.unique(self._features.space_orders, axis=0, return_inverse=True)
        return self._lattice.band_products(self._model.form.in_space, orders), kinds.ravel()

    def in_space(self, sieve: RowMask | None = None) -> Array:
        """[summand, summand]: the spatial part of <D_a psi, D_b psi>, for a row that is kept."""
        if not (sieve and sieve.has_bands):
            return self._model.space_products()
        products, kinds = self._by_band
        return products[~sieve.bands].sum(axis=0)[np.ix_(kinds, kinds)] / self._lattice.size

    def space_overlap(self, sieve: RowMask) -> float:
        """How many rows that are kept make one independent equation."""
        share = self.in_space(sieve)[-1, -1] / self.in_space()[-1, -1]
        return min(self._model.space_overlap() / share, self._lattice.size)

    def fixed_share(self, covariance: Array, time_weights: Array) -> float:
        """Of a term's noise in such a window, the share that all windows have in common."""
        model, fields = self._model, slice(1, 1 + len(self._features.symbols.fields))
        form, variances = model.form, np.diag(covariance).reshape(2 if model.gains else 1, -1)
        usual, gains = variances[0, fields], variances[1:, fields].sum(axis=0)
        whole = form.in_time_products(time_weights)[0, 0] * usual + gains
        return float(np.max(quotient(form.pattern_in_rows * usual + gains, whole)))

    def white_by_band(self) -> Array:
        """[band]: its share of what white noise gives a row with no derivative."""
        plain = np.zeros((1, len(self._lattice.shape)), int)
        sums = self._lattice.band_products([np.ones(1)] * plain.size, plain)[:, 0, 0].clip(0)
        return np.asarray(sums / sums.sum())

    def _on_columns(self, covariance: Array, time_weights: Array, columns: Array) -> tuple:
        """The summands of some columns; N on those but for space; and how they add up."""
        mixing = self._units.mixing
        if self._shared and self._shared.mixing is not None:
            mixing = self._shared.mixing if mixing is None else mixing @ self._shared.mixing
        own = columns if mixing is None else np.flatnonzero(mixing[:, columns].any(axis=1))
        rest = self._model.at_a_point(covariance, time_weights, own)
        return own, rest, np.eye(own.size) if mixing is None else mixing[np.ix_(own, columns)]

    def of_a_row(
        self, covariance: Array, time_weights: Array, columns: Array, sieve: RowMask | None
    ) -> Array:
        """[column, column]: N on some columns, given the features' `covariance`."""
        own, rest, mixing = self._on_columns(covariance, time_weights, columns)
        return np.asarray(mixing.T @ (rest * self.in_space(sieve)[np.ix_(own, own)]) @ mixing)

    def by_band(self, covariance: Array, time_weights: Array, columns: Array) -> Array:
        """[band, column, column]: the same for each band of one window."""
        own, rest, mixing = self._on_columns(covariance, time_weights, columns)
        products, kinds = self._by_band
        return np.asarray(mixing.T @ (rest * products[:, kinds[own, None], kinds[own]]) @ mixing)

    def by_place(self, rows: Array, columns: Array, cells: Array) -> Array:
        """[cell, one of the `columns`]: d, from `rows[sample, column, query]`. `cells[query]` are
        numbered from 0. Of stacked rows, the first component's stand for all."""
        features, scaling = self._features, self._model.scaling
        rows, cells = rows[..., : self._lattice.size], cells[: self._lattice.size]
        is_uneven, known = uneven_columns(features, scaling)[columns], np.isfinite(rows[:, -1])
        counts = known.sum(axis=0)
        variances = np.tile(counts * 1.0, (columns.size, 1))  # [column, query], summed over samples
        local = local_variances(features, scaling, rows, columns[is_uneven])
        variances[is_uneven] = local.sum(axis=0, where=known[:, None])
        by_axis = variances.reshape(-1, *self._lattice.shape)
        for axis in self._lattice.grid.places:
            sizes = self._lattice.stencils[axis].sizes()[features.space_orders[columns, axis]]
            np.moveaxis(by_axis, (0, 1 + axis), (-2, -1))[:] *= sizes
        sums = np.zeros((cells.max() + 1, columns.size))
        np.add.at(sums, cells, variances.T)
        shares = np.maximum(np.bincount(cells, counts), 1) / max(counts.sum(), 1)
        means = shares[:, None] * sums.sum(axis=0)
        return np.sqrt(np.divide(sums, means, out=np.ones_like(sums), where=means > 0))
