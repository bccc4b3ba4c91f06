"""Functions that are not monomials of the fields (sines, coordinates, the user's own), by NumPy.

Gaussian noise of variance s^2 damps the mean of sin(k u) by exp(-k^2 s^2 / 2). Each built-in
function says how to undo such a bias, and powers follow the Hermite recurrence of `features`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.arrays import Array
from ..terms.term import Factor, Symbols, Term


def _call(factor: Factor, values: Mapping[str, Array], symbols: Symbols, shape: Any) -> Array:
    arguments = [np.broadcast_to(values[name], shape) for name in factor.arguments]
    try:
        result = np.broadcast_to(symbols.functions[factor.function](*arguments), shape)
    except Exception as error:
        raise InputError(
            f"the function in {factor} failed ({type(error).__name__}: {error}); it must take "
            "NumPy arrays and return one of the same shape"
        ) from error
    if result.dtype.kind not in "fiub":
        raise InputError(f"the function in {factor} returned {result.dtype}; return real numbers")
    return result


def evaluate(
    term: Term,
    values: Mapping[str, Array],
    variances: Mapping[str, float],
    symbols: Symbols,
    out: Array,
) -> None:
    """Write the product of a term's factors, given fields and coordinates by name.

    Powers and sines are corrected for the mean effect of Gaussian noise; users' functions are not.
    """
    out[...] = 1
    for factor in term.factors:
        u, variance = values[factor.arguments[0]], variances.get(factor.arguments[0], 0.0)
        if not factor.function:
            earlier: Any = 1.0
            value = u
            for k in range(1, factor.power):
                earlier, value = value, u * value - k * variance * earlier
            out *= value
        elif builtin := symbols.builtins.get(factor.function):
            gain = builtin.undo_noise(factor.frequency**2 * variance) if factor.power == 1 else 1.0
            out *= builtin.evaluate(factor.frequency * u) ** factor.power * gain
        else:
            out *= _call(factor, values, symbols, out.shape) ** factor.power
