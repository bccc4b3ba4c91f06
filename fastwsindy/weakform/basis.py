"""Between the user's equation and the weights that are fitted, in both directions.

The columns of [G b] differ from the user's terms in three ways. Fields far from zero are centred,
and known terms are taken over to b: `terms.columns` says how. And each column is in *grid units*,
where every step is 1 and the fields are of order 1, which keeps the Gram matrix well scaled. All of
that is one linear map. Methods fit weights, and only this module turns them to coefficients.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.precision import RIDGE, ROUND_OFF
from ..runtime.scaling import binary_size, standard_errors
from .specification import Specification

# The squared t-statistic that a term needs if only centring brings it in. It is twice the usual
# penalty on a term, because there are many such terms.
LOWER_POWER_PENALTY = 20.0


@dataclass(frozen=True)
class Equation:
    """lhs = sum of coefficients times terms, in the user's units. Known terms have no error."""

    lhs: str
    terms: tuple[str, ...]  # the library's
    coefficients: Array  # [term]; zero for one that is not in use
    stderr: Array  # [term]

    def __post_init__(self) -> None:
        self.coefficients.flags.writeable = self.stderr.flags.writeable = False


@dataclass(frozen=True)
class Basis:
    """One equation's columns: the library's and then b. With v = (w, -1) for the weights w,

        coefficients = expansion @ v.

    Attributes:
        expansion: [term, column]. It is diagonal if nothing is centred or known.
        forced, known: [term], those that the user wants kept, and whose coefficient is given.
        lhs_weights: [column], the weights that add up to the left-hand side, known terms and all.
        rows_a_query: the independent ones; more than 1 for a vector.
    """

    lhs: str
    terms: tuple[str, ...]
    expansion: Array
    forced: Array
    known: Array
    lhs_weights: Array
    rows_a_query: int = 1

    def among(self, terms: Array) -> "Basis":
        """The basis of just these terms, which must include the known ones and their `closure`."""
        columns = np.append(terms, -1)
        return Basis(
            self.lhs,
            tuple(self.terms[j] for j in terms),
            expansion=self.expansion[np.ix_(terms, columns)],
            forced=self.forced[terms],
            known=self.known[terms],
            lhs_weights=self.lhs_weights[columns],
            rows_a_query=self.rows_a_query,
        )

    def closure(self, support: Array) -> Array:
        """The support, with every term of lower degree that its columns or b are made with."""
        involved = self.expansion[:, np.append(support, True)].any(axis=1)
        return np.asarray(involved & ~self.known | support)

    def readout(self, support: Array, weights: Array, covariance: Array) -> Array:
        """[term, column]: `expansion`, with each term of lower degree held at zero unless a Wald
        test rejects that. `weights[term]` were fitted on the support's `closure`.

        Holding a^T v = 0 moves v by  -C a a^T v / a^T C a,  as for any Gaussian with covariance C.
        """
        fitted, used = self.closure(support), np.append(support, True)
        is_single_column = support & (np.count_nonzero(self.expansion[:, used], axis=1) == 1)
        optional = fitted & ~is_single_column & ~self.forced & ~self.known
        readout, vector = self.expansion * np.append(fitted, True), np.append(weights, -1)
        covariance = np.pad(covariance, (0, 1))
        while optional.any():
            rows = readout[optional] / binary_size(readout[optional], axis=1)[:, None]
            variances = np.sum(rows @ covariance * rows, axis=1)
            t_squared = np.full(len(rows), np.inf)
            np.divide((rows @ vector) ** 2, variances, out=t_squared, where=variances > 0)
            weakest = np.argmin(t_squared)
            if t_squared[weakest] >= LOWER_POWER_PENALTY:
                break
            regression = covariance @ rows[weakest] / variances[weakest]
            readout = readout - np.outer(readout @ regression, rows[weakest])
            term = np.flatnonzero(optional)[weakest]
            readout[term], optional[term] = 0, False
        return np.asarray(readout)

    def equation(self, readout: Array, weights: Array, covariance: Array) -> Equation:
        """From `weights[term]` and their covariance, by a `readout`."""
        linear = readout[:, :-1]
        coefficients = readout @ np.append(weights, -1)
        return Equation(self.lhs, self.terms, coefficients, standard_errors(linear, covariance))


class Projection(NamedTuple):
    """From a record's columns to others: those at `indices`, times `mixing` if there is one."""

    indices: Array
    mixing: Array | None = None  # [index, new column]

    @classmethod
    def onto(cls, columns: Array, convert: Array | None = None) -> "Projection":
        """Onto some of the record's `columns`, or some columns of the record's times `convert`."""
        if convert is None:
            return cls(columns)
        indices = np.flatnonzero(convert[:, columns].any(axis=1))
        return cls(indices, convert[np.ix_(indices, columns)])

    def then(self, columns: Array) -> "Projection":
        """Onto some of the new columns."""
        if self.mixing is None:
            return Projection(self.indices[columns])
        inner = self.onto(columns, self.mixing)
        return Projection(self.indices[inner.indices], inner.mixing)

    def of_rows(self, values: Array) -> Array:
        """`values[..., column, row]` in the new columns. All of them, in order, are not copied."""
        if self.indices.size < values.shape[-2]:
            values = values.take(self.indices, -2)
        return values if self.mixing is None else self.mixing.T.astype(values.dtype) @ values

    def of_grams(self, grams: Array) -> Array:
        """The same for `grams[..., column, column]`. A new column that is a small difference of
        large ones keeps their round-off, which is added to the diagonal to keep it positive."""
        norms = np.sqrt(np.abs(np.einsum("...jj->...j", grams)[..., self.indices]))
        grams = self.of_rows(grams)
        if self.indices.size < grams.shape[-1]:
            grams = grams.take(self.indices, -1)
        if self.mixing is None:
            return grams
        grams = grams @ self.mixing
        np.einsum("...jj->...j", grams)[...] += ROUND_OFF * (norms @ np.abs(self.mixing)) ** 2
        return grams

    def back(self, weights: Array, count: int) -> Array:
        """Weights on the new columns, as weights on all `count` of the record's."""
        original = np.zeros(count)
        original[self.indices] = weights if self.mixing is None else self.mixing @ weights
        return original


class Units:
    """The columns' units, where each field enters as (value - shift) * `factors[field]`.

    The `factors` of the special functions follow the fields'. Any that are left out are 1.

    Attributes:
        scales: [column], from grid units to the user's.
        mixing: [summand, column], how columns are summed in grid units; None if none is a sum.
    """

    def __init__(
        self, spec: Specification, factors: tuple[float, ...], shared_weight: float
    ) -> None:
        """`shared_weight` is that of `noise.offsets`, which the constant alone has not had."""
        self._problem, features = spec.problem, spec.features
        rows = [shared_weight, *(1 / factor for factor in factors)]
        rows += [1.0] * (features.planes - len(factors))
        for line in features.program:
            rows.append(rows[1 + line["field"]] * rows[line["lower"]])
        rows += [rows[1 + source.field] for source in features.sources]
        in_space = np.prod(np.array(spec.grid.steps) ** features.space_orders, axis=1)
        in_time = spec.settings.dt**features.time_orders
        summands = np.array(rows)[features.column_rows] / in_space / in_time * features.weights
        self.scales: Array = np.abs(summands[: features.columns])
        self.mixing: Array | None = None
        if features.is_mixed:
            is_part = features.targets[:, None] == np.arange(features.columns)
            self.mixing = summands[:, None] * is_part / self.scales
        self._recipes = spec.columns.recipes

    def conversion(self, other: "Units", sums: Array | None = None) -> Array:
        """[our column, theirs]: theirs are ours times this. `sums` is the same for the user's own
        columns, if the libraries differ."""
        recipes = other._recipes if sums is None else sums @ other._recipes
        weights = np.linalg.solve(self._recipes, recipes)
        # What is left of a sum that cancels would bring in columns that have no part in it.
        uncancelled = np.abs(np.linalg.inv(self._recipes)) @ np.abs(recipes)
        weights[np.abs(weights) < RIDGE * uncancelled] = 0
        return np.asarray(weights * self.scales[:, None] / other.scales)

    def by_column(self, matrix: Array) -> Array:
        """A matrix over the summands, as one over the columns."""
        return matrix if self.mixing is None else np.asarray(self.mixing.T @ matrix @ self.mixing)

    def users_rows(self, rows: Array) -> Array:
        """[row, column] of [G b], as the user's terms and whole left-hand sides."""
        return np.asarray(np.linalg.solve(self._recipes.T, (rows * self.scales).T).T)

    def basis(self, equation: int) -> Basis:
        problem, count = self._problem, len(self._problem.terms)
        columns = np.append(np.arange(count), count + equation)
        known = problem.known[equation]
        ratios = self.scales[columns[-1]] / self.scales[columns]
        return Basis(
            problem.lhs_names[equation],
            problem.names(equation),
            expansion=self._recipes[:count, columns] * ratios,
            forced=problem.forced[equation],
            known=known != 0,
            lhs_weights=np.append(known, 1) / ratios,
            rows_a_query=problem.rows_a_query(equation),
        )
