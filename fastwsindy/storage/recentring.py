"""Converts what a run of release 0.2.0 or earlier stored to the present columns.

Those releases centred a field that is far from zero only in its monomials. Now it is centred in
every product, so that x u is held as x v + c x, for u = c + v. The two sets of columns span the
same terms, so Gram matrices and rows convert exactly. Integrals are converted to any that give the
same columns. What was stored keeps the accuracy that it had: a product with a derivative, such as
u u_xx, was integrated less well about zero than it is about the mean.

The noise's covariance of a function that is in both sets is kept, and that of a new one is zero.
That serves the samples that were kept for V. The running covariance begins anew.
"""

from copy import copy
from typing import Any

import numpy as np

from ..accumulate.blocks import Blocks
from ..noise.gram import NoiseGram
from ..plan import Plan
from ..runtime.arrays import Array
from ..terms.columns import Columns, Shifts
from ..terms.problem import Problem
from ..terms.term import Term
from ..weakform.basis import Units
from ..weakform.discretisation import SpatialForm
from ..weakform.features import Features


class _StoredColumns(Columns):
    """Says which columns those releases had. Nothing is integrated with them."""

    def __init__(self, problem: Problem, shifts: Shifts) -> None:
        self._fields = problem.symbols.fields
        super().__init__(problem, shifts)
        self.shifts = {}

    def _degree(self, term: Term) -> float:
        return super()._degree(term) if term.exponents(self._fields) else 0

    def _expanded(self, problem: Problem, j: int, shifts: Shifts, levels: Shifts) -> Any:
        is_monomial = problem.terms[j].exponents(self._fields)
        return super()._expanded(problem, j, shifts if is_monomial else {}, levels)


def _column_weights(features: Features, units: Units, orders: int) -> Array:
    """[time order, column, channel and last the constant]: one snapshot's part in each column."""
    weights = np.zeros((orders, features.columns, len(features.channels) + 1))
    mixing = np.eye(features.columns) if units.mixing is None else units.mixing
    for summand, channel in enumerate(features.column_channels):
        weights[features.time_orders[summand], :, channel] += mixing[summand]
    return weights


class Recentring:
    """It is false, and changes nothing, if the stored columns are those of the `space`."""

    def __init__(self, space: SpatialForm, is_centred: bool, factors: tuple[float, ...]) -> None:
        """`is_centred` is what the record says of its products, and `factors[plane]` are its
        own."""
        self._convert: Array | None = None
        spec = space.spec
        if is_centred or not spec.columns.shifts:
            return
        old = copy(spec)
        old.columns = _StoredColumns(spec.problem, spec.columns.shifts)
        old.features = Features(spec.problem, old.columns)
        if old.columns.sums == spec.columns.sums:
            return
        old_units, units = Units(old, factors, 1.0), Units(spec, space.factors, 1.0)
        self._convert = old_units.conversion(units)
        self._stored_features, self._stored_mixing = old.features, old_units.mixing

        orders = spec.time_order + 1
        wanted = self._convert.T @ _column_weights(old.features, old_units, orders)
        present = _column_weights(spec.features, units, orders)
        wanted[..., -1] -= present[..., -1]
        self._channels = np.linalg.pinv(np.concatenate(present)[:, :-1]) @ np.concatenate(wanted)

        names, new_names = old.features.row_names, spec.features.row_names
        self._features = np.array([[name == new for new in new_names] for name in names], float)
        self._features[1 : 1 + len(factors)] /= np.array(factors)[:, None]
        self._features[:, 1 : 1 + len(space.factors)] *= space.factors

    def __bool__(self) -> bool:
        return self._convert is not None

    def of_integrals(self, integrals: Array) -> Array:
        """[channel, ...]."""
        if not self:
            return integrals
        with_constant = np.concatenate([integrals, np.ones_like(integrals[:1])])
        return np.tensordot(self._channels, with_constant, 1).astype(integrals.dtype)

    def of_rows(self, rows: Array) -> Array:
        """[..., column, row]."""
        return rows if self._convert is None else (self._convert.T @ rows).astype(rows.dtype)

    def of_grams(self, grams: Array) -> Array:
        return grams if self._convert is None else self._convert.T @ grams @ self._convert

    def of_blocks(self, blocks: Blocks) -> Blocks:
        if self._convert is None:
            return blocks
        return blocks.converted(self._convert, [1.0] * len(blocks.scales))

    def noise_from(self, covariance: Array, plan: Plan) -> Array:
        """N in the plan's columns, from a covariance of the stored features."""
        formula = NoiseGram(
            self._stored_features, plan.space.lattice, plan.form, self._stored_mixing
        )
        return self.of_grams(formula.of_rows(plan.in_time.weights)(covariance))

    def of_covariances(self, covariances: Array) -> Array:
        """[..., feature, feature]."""
        return self._features.T @ covariances @ self._features if self else covariances
