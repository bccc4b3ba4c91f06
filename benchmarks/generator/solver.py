"""A pseudo-spectral solver on a periodic box of unit spacing. It shares no code with fastwsindy.

Constant linear terms that act on their own field are integrated exactly, and the rest by
fourth-order exponential time differencing (Cox and Matthews). An equation of second order in
time is solved as two of first order.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.fft

AXES = "xyz"


@dataclass
class Term:
    """`weight * schedule(t) * D(product of fields)`; "uuv" is u^2 v and "xx" is D.

    A `function` of (fields, gradient, coordinates) takes the place of the product, for terms that
    the default library lacks; `factors` is then its name.
    """

    factors: str
    derivative: str = ""
    weight: float = 1.0
    schedule: Callable[[float], float] | None = None
    function: Callable | None = None

    @property
    def name(self) -> str:
        powers = {f: self.factors.count(f) for f in sorted(set(self.factors))}
        text = "*".join(f if p == 1 else f"{f}^{p}" for f, p in powers.items()) or "1"
        text = self.factors if self.function else text
        if not self.derivative:
            return text
        return f"{text if len(text) == 1 else f'({text})'}_{self.derivative}"


class Box:
    """With `differenced`, derivatives are second-order central differences, as in many solvers."""

    def __init__(self, shape: tuple[int, ...], differenced: bool = False) -> None:
        self.shape, self._differenced = shape, differenced
        waves = [*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])]
        self.k = [2 * np.pi * k for k in np.ix_(*waves)]
        self.angles = np.ix_(*(2 * np.pi * np.arange(n) / n for n in shape))
        self.symbol = cache(self._symbol)

    def _symbol(self, derivative: str):
        out = 1.0
        for axis, k in zip(AXES, self.k, strict=False):
            pairs, odd = divmod(derivative.count(axis), 2)
            first, second = (np.sin(k), 2 - 2 * np.cos(k)) if self._differenced else (k, k**2)
            out = out * (-second) ** pairs * (1j * first) ** odd if pairs or odd else out
        return out

    def to_grid(self, spectrum):
        return scipy.fft.irfftn(spectrum, self.shape)

    def spectrum_of(self, term: Term, spectra: dict, fields: dict):
        """Of a term without its weight. `fields` caches the values on the grid."""
        if "t" in term.derivative:
            return self.symbol(term.derivative) * spectra[term.factors + "_t"]
        if len(term.factors) == 1 and not term.function:
            return self.symbol(term.derivative) * spectra[term.factors]
        for name in spectra.keys() - fields.keys():
            if len(name) == 1:
                fields[name] = self.to_grid(spectra[name])
        if term.function:
            slope = self.to_grid(self.symbol("x") * spectra["u"])
            values = term.function(fields["u"], slope, self.angles) + np.zeros(self.shape)
            return self.symbol(term.derivative) * scipy.fft.rfftn(values)
        if term.factors not in fields:
            product = np.ones(self.shape)
            for name in term.factors:
                product = product * fields[name]
            fields[term.factors] = scipy.fft.rfftn(product)
        return self.symbol(term.derivative) * fields[term.factors]


def _first_order(equations: dict[str, list[Term]]) -> dict[str, list[Term]]:
    """The rate of each unknown; u_tt makes the unknowns u and u_t."""
    rates = {}
    for lhs, terms in equations.items():
        name = lhs[0]
        rates |= {name: [Term(name, "t")], f"{name}_t": terms} if "tt" in lhs else {name: terms}
    return rates


def _is_exact(name: str, term: Term) -> bool:
    own = term.factors + "_t" * ("t" in term.derivative)
    return own == name and not term.function


def solve(
    box: Box, equations: dict[str, list[Term]], start: dict, steps: int, substeps: int
) -> dict[str, np.ndarray]:
    """`steps` snapshots, one unit of time apart, of each field: [time, space...]."""
    rates, h = _first_order(equations), 1 / substeps
    names, zero = list(rates), 0j * sum(box.k)
    state = np.array([scipy.fft.rfftn(start[n]) if n in start else zero for n in names])
    linear = np.array(
        [
            sum((t.weight * box.symbol(t.derivative) for t in rates[n] if _is_exact(n, t)), zero)
            for n in names
        ]
    )

    def rest(state, time):
        spectra, fields, out = dict(zip(names, state, strict=True)), {}, np.zeros_like(state)
        for row, name in zip(out, names, strict=True):
            for term in rates[name]:
                factor = (term.schedule(time) if term.schedule else 1) - _is_exact(name, term)
                if factor:
                    row += term.weight * factor * box.spectrum_of(term, spectra, fields)
        return out

    # The weights are means over a circle, which avoids their cancellation near zero.
    z = h * linear[..., None] + np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
    half, whole, e = np.exp(h * linear / 2), np.exp(h * linear), np.exp(z)
    q = h * np.mean((np.exp(z / 2) - 1) / z, -1)
    f1 = h * np.mean((-4 - z + e * (4 - 3 * z + z**2)) / z**3, -1)
    f2 = h * np.mean((2 + z + e * (z - 2)) / z**3, -1)
    f3 = h * np.mean((-4 - 3 * z - z**2 + e * (4 - z)) / z**3, -1)
    out = {name: np.empty((steps, *box.shape)) for name in names if len(name) == 1}
    for step in range(steps):
        for name, values in out.items():
            values[step] = box.to_grid(state[names.index(name)])
        if not np.abs(out["u"][step]).max() < 1e4:
            raise OverflowError("the solution blew up")
        for time in step + h * np.arange(substeps):
            n0 = rest(state, time + 1e-9)  # a switch at a whole time falls between two steps
            a = half * state + q * n0
            n1 = rest(a, time + h / 2)
            n2 = rest(half * state + q * n1, time + h / 2)
            n3 = rest(half * a + q * (2 * n2 - n0), time + h - 1e-9)
            state = whole * state + f1 * n0 + 2 * f2 * (n1 + n2) + f3 * n3
    return out
