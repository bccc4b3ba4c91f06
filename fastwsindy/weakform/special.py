"""Products that are not monomials of the fields, by NumPy, and without the bias that noise gives.

The noise of different fields is independent, so a product falls into *groups* of factors that share
no field, and each group is corrected alone.

- Powers of fields and of their derivatives are Wick products,

      :a b c...: = a :b c...: - Cov(a, b) :c...: - Cov(a, c) :b...: - ...

  whose mean is the noise-free product. For powers of one field these are the Hermite polynomials
  of `features`. For u_x^2, they take off s^2 times the squared norm of the derivative's filter.
- Gaussian noise of variance s^2 damps the mean of a wave, sin(k u), by exp(-k^2 s^2 / 2). That is
  undone exactly.
- Any other group f(y) has the bias  tr(C f'') / 2  to second order, where C is the covariance of
its
  variables y. With C = L L^T, that is estimated from the values at y +- L_k, the unscented
  transform's points:

      f(y) - sum over the columns k of  (f(y + L_k) - 2 f(y) + f(y - L_k)) / 2.

  No derivative is needed, so this serves `abs` and a user's own function too.

A product is NaN where it has no value: outside a function's domain, or where a divisor is lost in
its noise. The rows that touch such a point are left out, as for missing data.

References: Janson (1997), Gaussian Hilbert Spaces, for Wick products. Julier and Uhlmann (2004),
Unscented filtering and nonlinear estimation.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import product
from math import exp
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from ..terms.columns import Shifts, centred_factors
from ..terms.functions import BUILTINS, TRIGONOMETRIC
from ..terms.term import Factor, Product, Symbols, Term

# A wave of a coordinate, or a user's function, counts as a divisor of zero under this. Its values
# are of order 1, so less is round-off.
_LEAST_FUNCTION_DIVISOR = 1e-12
# A wave's damping is undone up to the factor e to this. More would only amplify the noise.
_MOST_UNDAMPING = 3.0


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
    noisy: Collection[str] = ()  # the fields whose noise is enough to bias a function
    # The groups that have been evaluated, which other terms may share.
    groups: dict[Product, Any] = field(default_factory=dict, init=False)

    def moved(self, steps: Mapping[str, Any], sign: int) -> "Values":
        """With some arrays moved by their steps, forward or back; and with no floors."""
        arrays = {name: self.arrays[name] + sign * step for name, step in steps.items()}
        return replace(self, arrays={**self.arrays, **arrays}, floors={})

    def covariance(self, one: Factor, other: Factor) -> Any:
        if one.name != other.name:
            return 0.0
        if not (one.derivative or other.derivative):
            return self.variances.get(one.name, 0.0)
        return self.jet_variances.get(one.name, 0.0) * self.gain(one, other)


def _call(factor: Factor, values: Values, shape: Any) -> Array:
    arguments = [
        np.broadcast_to(_sum(operand, values, shape), shape) for operand in factor.operands
    ]
    try:
        result = np.broadcast_to(values.symbols.functions[factor.name](*arguments), shape)
    except Exception as error:
        raise InputError(
            f"the function in {factor} failed ({type(error).__name__}: {error}); it must take "
            "NumPy arrays and return one of the same shape"
        ) from error
    if result.dtype.kind not in "fiub":
        raise InputError(f"the function in {factor} returned {result.dtype}; return real numbers")
    return result


def _sum(operand: Term, values: Values, shape: Any) -> Any:
    parts = []
    for weight, part in operand.parts:
        value = _product(part.factors, values, shape)
        parts.append(value if weight == 1 else weight * value)
    return sum(parts[1:], parts[0])


def _base(factor: Factor, values: Values, shape: Any) -> Any:
    """A factor without its power."""
    if not factor.operands:
        return values.arrays[str(factor.base)]
    if factor.name in values.symbols.functions:
        return _call(factor, values, shape)
    argument = _sum(factor.operands[0], values, shape)
    return BUILTINS[factor.name].evaluate(argument) if factor.name else argument


def _as_wave(factor: Factor) -> tuple[float, str] | None:
    """k and u, if the factor is a power of sin(k u) or cos(k u), for a name u."""
    if factor.name not in TRIGONOMETRIC or not factor.operands:
        return None
    (frequency, argument), *others = factor.operands[0].parts
    return (frequency, str(argument)) if argument.is_bare and not others else None


def _is_clear_of_zero(factor: Factor, base: Any, values: Values, shape: Any) -> Any:
    """Where a divisor is: no move of one of its variables, by its floor, would change its sign."""
    if not factor.operands:
        floor = values.floors.get(str(factor.base))
        return not floor or np.abs(base) > floor
    if factor.functions & set(values.symbols.functions):
        return np.abs(base) > _LEAST_FUNCTION_DIVISOR
    wave = _as_wave(factor)
    if wave and wave[1] in values.symbols.axes:  # as at a sphere's pole, it needs only half a step
        half_step = min(abs(wave[0]) * values.floors.get(wave[1], 0.0), 1) / 2
        return np.abs(base) > max(half_step, _LEAST_FUNCTION_DIVISOR)
    is_clear = True
    for name, sign in product(map(str, factor.variables), (1, -1)):
        if floor := values.floors.get(name):
            beside = _base(factor, values.moved({name: floor}, sign), shape)
            is_clear = is_clear & (np.signbit(beside) == np.signbit(base))
    return is_clear


def _product(factors: Product, values: Values, shape: Any) -> Any:
    """At the noisy values, with no correction."""
    total = None
    for factor in factors:
        base = _base(factor, values, shape)
        if factor.power < 0:
            is_clear = _is_clear_of_zero(factor, base, values, shape)
            base = np.divide(1, base if np.all(is_clear) else np.where(is_clear, base, np.nan))
        if abs(factor.power) != 1:
            base = np.asarray(base) ** abs(factor.power)
        total = base if total is None else total * base
    return 1.0 if total is None else total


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


def _cholesky_columns(variables: list[Factor], values: Values) -> Iterator[dict[str, Any]]:
    """Each column L_k as {variable: its entry}. Entries are arrays if the noise varies by point."""
    rest = {(a, b): values.covariance(a, b) for a, b in product(variables, repeat=2)}
    for k, pivot in enumerate(variables):
        root = np.sqrt(np.maximum(rest[pivot, pivot], 0))
        column = {b: quotient(rest[pivot, b], root) for b in variables[k:]}
        for a, b in product(variables[k + 1 :], repeat=2):
            rest[a, b] = rest[a, b] - column[a] * column[b]
        if np.any(root):
            yield {str(b): entry for b, entry in column.items() if np.any(entry)}


def _where_finite(values: Any, otherwise: float) -> Any:
    is_finite = np.isfinite(values)
    return values if is_finite.all() else np.where(is_finite, values, otherwise)


def _corrected(group: Product, values: Values, shape: Any) -> Any:
    """A group that is no Wick product."""
    plain = _product(group, values, shape)
    wave = _as_wave(group[0])
    if wave and len(group) == 1 and group[0].power == 1:
        variance = wave[0] ** 2 * float(np.mean(values.variances.get(wave[1], 0.0)))
        return plain * exp(min(variance / 2, _MOST_UNDAMPING))
    total = plain
    variables = [v for v in dict.fromkeys(Term(group).variables) if v.name in values.noisy]
    for column in _cholesky_columns(variables, values):
        above, below = (_product(group, values.moved(column, sign), shape) for sign in (1, -1))
        bias = 0.5 * (above + below) - plain
        total = total - _where_finite(bias, 0)  # at a domain's edge, none is known
    return _where_finite(total, np.nan)


@lru_cache(maxsize=1024)
def _grouped(factors: Product, fields: tuple[str, ...]) -> tuple[Product, list[Product]]:
    """The bases of the Wick product, each as often as its power; and the other groups."""
    groups: list[Product] = []
    for factor in factors:
        linked = [group for group in groups if Term(group).names & factor.names & set(fields)]
        groups = [group for group in groups if group not in linked] + [(*sum(linked, ()), factor)]
    others = [group for group in groups if not all(factor.is_monomial for factor in group)]
    powers = (factor for factor in factors if not any(factor in group for group in others))
    return tuple(factor.base for factor in powers for _ in range(int(factor.power))), others


def evaluate(term: Term, values: Values, out: Array) -> None:
    """Write the product of a term's factors, corrected for the noise."""
    known = values.groups  # whether a field is centred in a group depends on that group alone
    for name in (factor.name for factor in centred_factors(term, values.shifts)):
        centred = np.subtract(values.arrays[name], values.shifts[name], dtype=float)
        values = replace(values, arrays={**values.arrays, name: centred})
    bases, groups = _grouped(term.factors, values.symbols.fields)
    for group in groups:
        if group not in known:
            with np.errstate(all="ignore"):
                known[group] = _corrected(group, values, out.shape)
    parts = [known[group] for group in groups]
    if bases or not parts:
        parts.insert(0, _wick(bases, values, {(): 1.0}))
    out[...] = parts[0]
    for part in parts[1:]:
        out *= part
