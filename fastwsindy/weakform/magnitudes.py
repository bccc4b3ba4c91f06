"""How large the terms are in the user's units, by dimensional analysis.

A product is about as large as the product of its factors' sizes, and each derivative divides by a
step. Sizes are kept as *exponents*, their logarithms to base 2, since some are out of any range.
"""

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from math import log2, log10

import numpy as np

from ..errors import InputError
from ..runtime.arrays import Array
from ..runtime.precision import LARGEST_ROW
from ..runtime.scaling import binary_size
from ..terms.columns import centred_factors
from ..terms.term import TIME, Factor, Term
from .budget import WARM_UP
from .special import Values, evaluate
from .specification import Specification

# A function of position is sized up from about so many points along each axis. Only its order of
# magnitude is wanted.
SIZING_POINTS = 8
LARGEST_EXPONENT = 960  # of 2, for a term in the user's units: doubles end at 1024, and sums grow
EXPONENT_STEP = 16  # a function of the fields is scaled by a power of 2^16, and so mostly by 1
# A function of the fields is sized up at these shares of their sizes. No wave is zero at them all.
_SHARES = np.array([0.37, 0.61, 0.83, 1.0])


def _exponent(factor: Factor, values: Values, shape: Sequence[int]) -> float:
    """Of the factor without its power, where it has a value."""
    evaluated = np.empty(shape)
    evaluate(Term((factor.base,)), values, evaluated)
    return log2(binary_size(evaluated[np.isfinite(evaluated)]))


class Magnitudes:
    """For fields that enter the integrals as (value - `shifts[field]`) * `factors[field]`."""

    def __init__(
        self,
        spec: Specification,
        shifts: Sequence[float],
        factors: Sequence[float],
        levels: Sequence[float] = (),
    ) -> None:
        """`levels[field]` is the mean of one that keeps away from zero, but is not shifted."""
        self._spec, grid, symbols = spec, spec.grid, spec.problem.symbols
        steps = zip((*symbols.axes, TIME), (*grid.steps, spec.settings.dt), strict=True)
        self._steps = {axis: log2(step) for axis, step in steps}
        self._variations = {u: -log2(f) for u, f in zip(symbols.fields, factors, strict=True)}
        # Of the values themselves. An input's are not known beforehand, and count as 1.
        self._values = {TIME: log2(WARM_UP) + self._steps[TIME]}
        for name, shift, factor in zip(symbols.fields, shifts, factors, strict=True):
            self._values[name] = log2(max(abs(shift), 1 / factor))
        ends = grid.coordinates([np.array([0, size - 1]) for size in grid.shape])
        for axis, pair in zip(symbols.axes, ends, strict=True):
            self._values[axis] = log2(np.abs(pair).max() or 1)
        means = zip_longest(symbols.fields, shifts, levels, fillvalue=0.0)
        self._means = {name: shift or level for name, shift, level in means}

    def _of_a_base(self, factor: Factor, is_centred: bool) -> float:
        """Of a factor without its power."""
        name, symbols = factor.name, self._spec.problem.symbols
        if factor.operands:
            is_map = factor.names <= set(symbols.axes)
            return self._of_a_map(factor) if is_map else self._of_a_function(factor)
        if factor.derivative or is_centred:
            return self._variations.get(name, 0) - sum(self._steps[a] for a in factor.derivative)
        return self._values.get(name, 0)

    def _of_a_function(self, factor: Factor) -> float:
        """From its values at a few that its variables are likely to have. A user's function may be
        defined only on the data, and counts as 1."""
        symbols = self._spec.problem.symbols
        if factor.functions & set(symbols.functions):
            return 0
        likely = {}
        for variable in factor.variables:
            mean = 0 if variable.derivative else self._means.get(variable.name, 0)
            size = 2.0 ** min(self._of_a_base(variable, False), LARGEST_EXPONENT)
            likely[str(variable)] = mean * (1 + _SHARES / 100) if mean else size * _SHARES
        return _exponent(factor, Values(symbols, likely), _SHARES.shape)

    def _of_a_map(self, factor: Factor) -> float:
        """Of a function of position, from its values at some of the grid's points."""
        grid, symbols = self._spec.grid, self._spec.problem.symbols
        indices = [np.arange(0, size, 1 + size // SIZING_POINTS) for size in grid.shape]
        places = dict(zip(symbols.axes, grid.coordinates(np.ix_(*indices)), strict=True))
        return _exponent(factor, Values(symbols, places), [along.size for along in indices])

    def _of_a_product(self, term: Term, shifts: Mapping[str, float]) -> float:
        """Without its outer derivative. The fields that have `shifts` are centred."""
        centred = centred_factors(term, shifts)
        return sum(f.power * self._of_a_base(f, f in centred) for f in term.factors)

    def special_factors(self) -> Array:
        """[special function]: powers of two that bring them near 1, as the fields' factors do the
        monomials. Rows are kept in single precision, which has little room for units."""
        features = self._spec.features
        exponents = np.array([self._of_a_product(f, features.shifts) for f in features.special])
        return np.asarray(2.0 ** (-EXPONENT_STEP * np.round(exponents / EXPONENT_STEP)))

    def _of_an_atom(self, atom: Term) -> tuple[float, float]:
        """Of its product, and of the steps that its outer derivative divides by."""
        return self._of_a_product(atom, {}), sum(self._steps[a] for a in atom.derivative)

    def check_range(self) -> None:
        """Refuses units in which a term, or a coefficient that it might get, is no double."""
        problem, sums = self._spec.problem, self._spec.columns.sums
        parts = [np.array([self._of_an_atom(atom) for _, atom in atoms]) for atoms in sums]
        sizes = np.array([np.max(part[:, 0] - part[:, 1]) for part in parts])
        sides = sizes[len(problem.terms) :]
        for term, part, size in zip(problem.columns, parts, sizes, strict=True):
            exponent = max(np.abs(part).max(), abs(size), np.abs(sides - size).max())
            _refuse_beyond(exponent, f"the term {term}, or its coefficient,")
        if not self._spec.method.calibrates:  # the fields' sizes are not known
            return
        # A known term is added to b, and so is held in the rows in b's units.
        for equation, j in np.argwhere(problem.known):
            side = parts[len(problem.terms) + equation][0]
            excess = log2(abs(problem.known[equation, j])) + sizes[j] - (side[0] - side[1])
            if excess > log2(LARGEST_ROW):
                raise InputError(
                    f"with its known coefficient, {problem.terms[j]} is about "
                    f"{excess * log10(2):.0f} powers of ten larger than {problem.lhs[equation]}; "
                    "give the coefficient in the data's units, and only for its own equation"
                )


def check_squares(name: str, size: float) -> None:
    """Refuses a field or a step of this size, if its square is no double."""
    _refuse_beyond(2 * abs(log2(size or 1)), f"the square of {name}")


def _refuse_beyond(exponent: float, what: str) -> None:
    if exponent > LARGEST_EXPONENT:
        raise InputError(
            f"in these units {what} is about {exponent * log10(2):.0f} powers of ten from 1, which "
            "is beyond double precision; rescale the fields, or give dx (--dx) and dt (--dt) in "
            "other units"
        )
