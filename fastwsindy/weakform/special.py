"""Functions that are not monomials of the fields, by NumPy: sines, coordinates, the user's own,
quotients, and products with derivatives.

Gaussian noise of variance s^2 damps the mean of sin(k u) by exp(-k^2 s^2 / 2). Each built-in
function says how to undo such a bias. Products of noisy values are Wick products,

    :a b c...: = a :b c...: - Cov(a, b) :c...: - Cov(a, c) :b...: - ...

whose mean is the noise-free product. For powers of one field these are the Hermite polynomials of
`features`. For u_x^2, they take off s^2 times the squared norm of the derivative's filter.

Reference: Janson (1997), Gaussian Hilbert Spaces, for Wick products.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.arrays import Array
from ..terms.columns import Shifts, centred_factors
from ..terms.term import Factor, Symbols, Term

# A function that divides counts as zero under this. Its values are of order 1, so less is
# round-off.
_LEAST_FUNCTION_DIVISOR = 1e-12


def _no_gain(one: Factor, other: Factor) -> float:
    return 0.0


@dataclass(frozen=True)
class Values:
    """What terms are evaluated on, by the names as they print, in the user's units."""

    symbols: Symbols
    arrays: Mapping[str, Any]  # fields, their derivatives, coordinates, inputs and t
    variances: Mapping[str, Any] = field(default_factory=dict)  # of the fields' noise
    # The same, for the products that have a derivative of the field.
    jet_variances: Mapping[str, Any] = field(default_factory=dict)
    gain: Callable[[Factor, Factor], Any] = _no_gain  # see `Filters.gain`
    floors: Mapping[str, float] = field(default_factory=dict)  # a smaller divisor counts as zero
    shifts: Shifts = field(default_factory=dict)  # see `terms.columns`

    def covariance(self, one: Factor, other: Factor) -> Any:
        if one.arguments != other.arguments:
            return 0.0
        if not (one.derivative or other.derivative):
            return self.variances.get(one.arguments[0], 0.0)
        return self.jet_variances.get(one.arguments[0], 0.0) * self.gain(one, other)


def _call(factor: Factor, values: Values, shape: Any) -> Array:
    arguments = [np.broadcast_to(values.arrays[name], shape) for name in factor.arguments]
    try:
        result = np.broadcast_to(values.symbols.functions[factor.function](*arguments), shape)
    except Exception as error:
        raise InputError(
            f"the function in {factor} failed ({type(error).__name__}: {error}); it must take "
            "NumPy arrays and return one of the same shape"
        ) from error
    if result.dtype.kind not in "fiub":
        raise InputError(f"the function in {factor} returned {result.dtype}; return real numbers")
    return result


def _base(factor: Factor, values: Values, shape: Any) -> Any:
    """A factor without its power."""
    if not factor.function:
        return values.arrays[str(factor.base)]
    builtin, name = values.symbols.builtins.get(factor.function), factor.arguments[0]
    if not builtin:
        return _call(factor, values, shape)
    variance = factor.frequency**2 * float(np.mean(values.variances.get(name, 0.0)))
    gain = builtin.undo_noise(variance) if factor.power == 1 else 1.0
    return builtin.evaluate(factor.frequency * values.arrays[name]) * gain


def _wick(bases: tuple[Factor, ...], values: Values, known: dict[tuple[Factor, ...], Any]) -> Any:
    """The Wick product of the `bases`. `known` holds those that have been computed."""
    if bases not in known:
        first, rest = bases[0], bases[1:]
        product = values.arrays[str(first)]
        product = product * _wick(rest, values, known) if rest else product
        for other in dict.fromkeys(rest):
            covariance = values.covariance(first, other)
            if np.any(covariance):
                i = rest.index(other)
                lower = _wick(rest[:i] + rest[i + 1 :], values, known)
                product = product - rest.count(other) * covariance * lower
        known[bases] = product
    return known[bases]


def _floor(factor: Factor, values: Values) -> float:
    """The size under which it is zero as a divisor. Near its zeros, sin(k x) is like k x."""
    name, symbols = factor.arguments[0], values.symbols
    if factor.function in symbols.builtins and name in symbols.axes:
        return max(
            min(factor.frequency * values.floors.get(name, 0.0), 1) / 2, _LEAST_FUNCTION_DIVISOR
        )
    return values.floors.get(str(factor.base), _LEAST_FUNCTION_DIVISOR if factor.function else 0.0)


def evaluate(term: Term, values: Values, out: Array) -> None:
    """Write the product of a term's factors. It is NaN where a divisor is zero, or as good as."""
    for name in (factor.arguments[0] for factor in centred_factors(term, values.shifts)):
        centred = np.subtract(values.arrays[name], values.shifts[name], dtype=float)
        values = replace(values, arrays={**values.arrays, name: centred})
    powers = [f for f in term.factors if f.power > 0 and not f.function]
    out[...] = _wick(tuple(f.base for f in powers for _ in range(f.power)), values, {(): 1.0})
    for factor in (factor for factor in term.factors if factor not in powers):
        base = _base(factor, values, out.shape)
        if factor.power < 0:
            base = 1 / np.where(np.abs(base) > _floor(factor, values), base, np.nan)
        out *= base ** abs(factor.power)
