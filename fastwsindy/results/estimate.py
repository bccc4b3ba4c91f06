"""What the model believes after a snapshot."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..errors import warn_of
from ..findings import (
    GLOBE_FLAGS,
    Cause,
    Finding,
    about_lags,
    about_maps,
    about_mending,
    about_minor_terms,
    about_noise,
    about_reading,
    about_structure,
)
from ..runtime.arrays import Array
from ..runtime.serialise import ByName, Saved
from ..terms import export
from ..terms.geometry import scales_of
from ..terms.parse import parse_term
from ..terms.tensors import frame_of
from ..terms.term import Symbols, Term
from . import ties
from .rows import RESIDUAL, THRESHOLD


class Event(NamedTuple):
    """A term that switched `"on"` or `"off"` at about `time`; it was confirmed at `detected`."""

    time: float
    equation: str
    term: str
    kind: str
    detected: float

    def __str__(self) -> str:
        return f"t = {self.time:.6g}: {self.term} switched {self.kind} in {self.equation}"


@dataclass(frozen=True)
class Context:
    """What many estimates share. It is replaced, never changed, when any of it changes.

    Its fields are the attributes of a run store, under the same names.
    """

    lhs: tuple[str, ...]
    terms: tuple[str, ...]
    settings: Mapping[str, Any]  # see `Plan.described`
    functions: ByName[Mapping[str, Any]] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    # The most important first.
    doubts: tuple[Finding, ...] = field(default=(), metadata={"key": "findings"})
    varying: dict[str, dict[str, tuple[float, float]]] = field(default_factory=dict)
    minor: dict[str, dict[str, float]] = field(default_factory=dict)
    ties: Mapping[str, Any] = field(default_factory=dict)  # see `ties`
    maps: Mapping[str, Any] = field(default_factory=dict)  # see `maps`

    @cached_property
    def symbols(self) -> Symbols:
        """The names that its terms use."""
        settings = self.settings
        fields, axes = tuple(settings["fields"]), tuple(settings["axes"])
        scales = scales_of(settings.get("geometry"), axes, settings.get("radius"))
        inputs = tuple(settings.get("inputs", ()))
        return Symbols(fields, axes, self.functions, inputs, scales, tuple(self.maps))


class Estimate:
    """The equations for one window. It does not change as the model moves on.

    Attributes:
        time: the centre of the window.
        dropped: query points left out of the window because they touch missing data.
    """

    __slots__ = ("_context", "_rows", "dropped", "time")
    _context: Saved[Context]
    _rows: Saved[Array]  # see `rows`
    time: Saved[float]
    dropped: Saved[int]

    def __init__(self, context: Context, rows: Array, time: float, dropped: int) -> None:
        self._context, self._rows, self.time, self.dropped = context, rows, time, dropped

    def _by_term(self, first: int) -> dict[str, dict[str, float]]:
        terms = self._context.terms
        return {
            lhs: {terms[j]: float(row[first + j]) for j in np.flatnonzero(row[: len(terms)])}
            for lhs, row in zip(self._context.lhs, self._rows, strict=True)
        }

    def _by_equation(self, column: int) -> dict[str, float]:
        return dict(zip(self._context.lhs, self._rows[:, column].tolist(), strict=True))

    @property
    def equations(self) -> dict[str, dict[str, float]]:
        """The non-zero coefficients: `{"u_t": {"u_xx": -1.0002, ...}}`."""
        return self._by_term(0)

    def _fitted(self) -> dict[str, dict[str, float]]:
        """The equations in the terms that were fitted."""
        tied = self._context.ties
        return ties.put_together(tied, self.equations) if tied else self.equations

    def _varying_as_fitted(self, lhs: str) -> list[str]:
        """The fitted terms of an equation that vary. A tied one does if all of its parts do."""
        varying, tied = self._context.varying, self._context.ties
        if not tied:
            return list(varying.get(lhs, {}))
        return [
            name
            for name, (_, parts) in tied["equations"][lhs]["terms"].items()
            if all(term in varying.get(side, ()) for side, term, _ in parts)
        ]

    @property
    def vector_equations(self) -> dict[str, dict[str, float]]:
        """Those of vectors, with one coefficient for all components:
        `{"U_t": {"div(U U)": -1.0, "lap(U)": 0.01}}`. Empty where there are none."""
        sides = self._context.ties.get("equations", {})
        vectors = {lhs for lhs, side in sides.items() if len(side["components"]) > 1}
        return {lhs: terms for lhs, terms in self._fitted().items() if lhs in vectors}

    @property
    def hidden(self) -> dict[str, str]:
        """`{"U_t": "gradient"}` if that equation holds up to a gradient, such as that of a pressure
        which was not saved."""
        return dict.fromkeys(self._context.ties.get("hidden", ()), "gradient")

    @property
    def constraints(self) -> list[dict[str, float]]:
        """Sums that are zero: `[{"u_x": 1.0, "v_y": 1.0}]`."""
        return [dict(weights) for weights in self._context.ties.get("constraints", ())]

    @property
    def stderr(self) -> dict[str, dict[str, float]]:
        """The standard error of each coefficient, under the same keys."""
        return self._by_term(len(self._context.terms))

    @property
    def residual(self) -> dict[str, float]:
        """Per equation, |Gw - b| / |b| in this window, noise included."""
        return self._by_equation(RESIDUAL)

    @property
    def threshold(self) -> dict[str, float]:
        """Per equation, the sparsity threshold lambda."""
        return self._by_equation(THRESHOLD)

    @property
    def events(self) -> tuple[Event, ...]:
        """Every term that has switched on or off so far."""
        return self._context.events

    @property
    def varying(self) -> dict[str, dict[str, tuple[float, float]]]:
        """The terms whose coefficient has not been constant, each with its least and greatest
        value so far: `{"u_tt": {"u_xx": (0.8, 1.2)}}`. Empty where all have been constant."""
        ranges = {lhs: dict(terms) for lhs, terms in self._context.varying.items()}
        for lhs, by_term in ranges.items():  # the context's are as of the last choice
            present = self.equations[lhs]
            for term, (low, high) in by_term.items():
                now = present.get(term, 0.0)
                by_term[term] = min(low, now), max(high, now)
        return ranges

    @property
    def minor(self) -> dict[str, dict[str, float]]:
        """Terms that stand out of the noise, but are too small to be told from a solver's own
        error, and so are not in `equations`: `{"u_t": {"u_xxx": -0.0016}}`."""
        return {lhs: dict(terms) for lhs, terms in self._context.minor.items()}

    @property
    def findings(self) -> list[Finding]:
        """The present reasons to doubt these equations, the most important first; and then what
        was done to the data."""
        settings = self._context.settings
        mended = about_mending(settings.get("mended", {}))
        noise = about_noise(settings.get("noise_form", {}))
        globe = (
            [Cause.ON_THE_GLOBE.finding(flags=GLOBE_FLAGS)] if "on_the_globe" in settings else []
        )
        return [
            *self._context.doubts,
            *globe,
            *about_maps(self._context.maps),
            *about_structure(self._context.ties),
            *about_minor_terms(self._context.minor),
            *about_lags(settings.get("lags", {})),
            *mended,
            *noise,
            *about_reading(settings.get("slow_reading", {})),
        ]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The texts of the findings that are doubts."""
        return tuple(doubt.text for doubt in self._context.doubts)

    @property
    def settings(self) -> dict[str, Any]:
        """The settings in force, whether given or chosen from the data."""
        return dict(self._context.settings)

    def _parsed(self) -> dict[Term, dict[Term, float]]:
        symbols = self._context.symbols
        return {
            parse_term(lhs, symbols): {parse_term(name, symbols): w for name, w in right.items()}
            for lhs, right in self.equations.items()
        }

    def to_latex(self) -> str:
        """The equations in LaTeX, without math delimiters, separated by `\\\\`."""
        if self._context.ties:
            return " \\\\\n".join(ties.as_latex(self._context.ties, self.equations))
        return " \\\\\n".join(export.to_latex(*pair) for pair in self._parsed().items())

    def to_sympy(self) -> list[Any]:
        """A `sympy.Eq` for each equation in components; fields are functions of the axes and `t`.

        A hidden gradient is that of an unknown function, as `phi_U`. A pressure has no equation.
        """
        symbols, tied = self._context.symbols, self._context.ties
        gradients = {
            left: (f"phi_{lhs.rpartition('_')[0]}", axis)
            for lhs in self.hidden
            for left, axis in zip(
                tied["equations"][lhs]["components"], frame_of(symbols.axes), strict=True
            )
        }
        return [
            export.to_sympy(lhs, terms, symbols, gradients.get(str(lhs)))
            for lhs, terms in self._parsed().items()
            if str(lhs) not in tied.get("pressures", ())
        ]

    def to_pypde(self) -> dict[str, str]:
        """The argument of `pde.PDE`. A `u_tt` equation becomes two, for the fields u and u_t."""
        if self.hidden or self._context.ties.get("pressures"):
            warn_of([Cause.NO_PROJECTION.finding()])
        return export.to_pypde(self._parsed(), self._context.symbols)

    def __str__(self) -> str:
        if self._context.ties:
            return "\n".join(ties.as_text(self._context.ties, self.equations))
        return "\n".join(export.to_text(*pair) for pair in self.equations.items())

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} at t = {self.time:.6g}: {'; '.join(str(self).splitlines())}>"
        )

    def _html(self) -> str:
        if self._context.ties:
            return "<br>".join(ties.as_html(self._context.ties, self.equations))
        return "<br>".join(export.to_html(*pair) for pair in self._parsed().items())

    def _repr_latex_(self) -> str:
        return "$$\\begin{gathered}" + self.to_latex() + "\\end{gathered}$$"
