"""Functions that are not monomials of the fields (sines, coordinates, the user's own), by NumPy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.arrays import Array
from ..terms.term import TRIGONOMETRIC, Factor, Symbols, Term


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
        elif factor.function in TRIGONOMETRIC:
            wave = getattr(np, factor.function)(factor.frequency * u)
            damping = min(factor.frequency**2 * variance / 2, 3.0) if factor.power == 1 else 0.0
            out *= wave**factor.power * np.exp(damping)
        else:
            out *= _call(factor, values, symbols, out.shape) ** factor.power
