"""The noise in some of a window's rows: in some places, or in some bands of wavenumber.

`gram` gives N for an average row. Two of its factors differ from cell to cell:

- By band, <D_a psi, D_b psi> is that of the band's own modes. A high derivative has its noise at
  high wavenumbers, and b at low ones.
- By place, the noise of a feature goes with the field. N_ab is multiplied by d_a d_b, where d is a
  column's noise there over its mean. That is read off the rows themselves, and along a stretched
  axis off each query's weights.
"""

import numpy as np

from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from ..weakform.features import CURVE, SLOPE, VARIANCE, Features
from ..weakform.row_mask import RowMask
from .gram import NoiseGram, RowNoise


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
        law = scaling[field, [VARIANCE, SLOPE, CURVE]]
        if law[1:].any():
            u = rows[..., [column], :]
            variances[..., fields == field, :] *= np.polynomial.polynomial.polyval(u, law).clip(0)
    return np.asarray(variances)


class CellNoise:
    """N by band and by place. `scaling` is that of `NoiseLevels`, and `shared` is the
    `SharedParts.mixing` that the rows have been through."""

    def __init__(self, gram: NoiseGram, scaling: Array, shared: Array | None = None) -> None:
        self._gram, self._scaling = gram, scaling
        self._features, self._lattice = gram.features, gram.lattice
        self._mixing = gram.mixing
        if shared is not None:
            self._mixing = shared if gram.mixing is None else gram.mixing @ shared

    def fixed_share(self, covariance: Array, time_weights: Array) -> float:
        """Of a term's noise in such a window, the share that all windows have in common."""
        form, fields = self._gram.form, slice(1, 1 + len(self._features.symbols.fields))
        variances = np.diag(covariance).reshape(2 if form.pixel_gains else 1, -1)
        usual, gains = variances[0, fields], variances[1:, fields].sum(axis=0)
        whole = form.in_time_products(time_weights)[0, 0] * usual + gains
        return float(np.max(quotient(form.pattern_in_rows * usual + gains, whole)))

    def white_by_band(self) -> Array:
        """[band]: its share of what white noise gives a row with no derivative."""
        plain = np.zeros((1, len(self._lattice.shape)), int)
        sums = self._lattice.band_products([np.ones(1)] * plain.size, plain)[:, 0, 0].clip(0)
        return np.asarray(sums / sums.sum())

    def _summands(self, columns: Array) -> tuple[Array, Array]:
        """Those of some columns, and how they add up to them [summand, column]."""
        if self._mixing is None:
            return columns, np.eye(columns.size)
        summands = np.flatnonzero(self._mixing[:, columns].any(axis=1))
        return summands, self._mixing[np.ix_(summands, columns)]

    def _at_a_point(self, covariance: Array, time_weights: Array, summands: Array) -> Array:
        """[summand, summand]: N for one row, but for the spatial factor."""
        return RowNoise(self._gram.terms_in_time(time_weights, summands), None)(covariance)

    def of_a_row(
        self, covariance: Array, time_weights: Array, columns: Array, mask: RowMask
    ) -> Array:
        """[column, column]: N on some columns, given the features' `covariance`."""
        summands, mixing = self._summands(columns)
        in_space = self._gram.in_space(mask)[np.ix_(summands, summands)]
        at_a_point = self._at_a_point(covariance, time_weights, summands)
        return np.asarray(mixing.T @ (at_a_point * in_space) @ mixing)

    def by_band(self, covariance: Array, time_weights: Array, columns: Array) -> Array:
        """[band, column, column]: the same for each band of one window."""
        summands, mixing = self._summands(columns)
        products, which = self._gram.band_products
        in_space = products[:, which[summands, None], which[summands]]
        at_a_point = self._at_a_point(covariance, time_weights, summands)
        return np.asarray(mixing.T @ (at_a_point * in_space) @ mixing)

    def by_place(self, rows: Array, columns: Array, cells: Array) -> Array:
        """[cell, one of the `columns`]: d, from `rows[sample, column, query]`. `cells[query]` are
        numbered from 0. Of stacked rows, the first component's stand for all."""
        features, scaling = self._features, self._scaling
        rows, cells = rows[..., : self._lattice.size], cells[: self._lattice.size]
        is_uneven = uneven_columns(features, scaling)[columns]
        known = np.isfinite(rows[:, -1])
        counts = known.sum(axis=0)
        variances = np.tile(counts.astype(float), (columns.size, 1))  # summed over the samples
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
