"""The model: the equations that were selected, with all that a diagnosis needs to know of them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..accumulate.evidence import Evidence
from ..regression.normal_equations import NormalEquations
from ..regression.posing import Regression
from ..regression.shares import SOLVER_SHARE
from ..runtime.arrays import Array
from ..weakform.basis import Basis, Equation
from ..weakform.exclusion import Exclusion
from .recursive import Recursion
from .verdict import Verdict, on_a_fit


class Contradiction(NamedTuple):
    """A known coefficient that the data say is wrong."""

    term: str
    fitted: float
    given: float


class Review(NamedTuple):
    """What the latest rows have shown of an equation; see `review`."""

    has_one_shape: bool = False  # so a change cannot be told from a forcing
    has_few_waves: bool = False  # so terms that cancel may fit by accident
    varies_in_space: str = ""  # a term whose coefficient does
    damped_from: float | None = None  # a wavenumber past which the field is damped more


@dataclass(frozen=True, eq=False)
class EquationModel:
    """A selector must give the first two. The rest serve findings and streams.

    Attributes:
        equation: its coefficients and their errors. Of a large library it may list only the terms
            that passed the screening, if there is a `recursion`.
        residual: |Gw - b| / |b|, noise included.
        threshold: lambda, or the share of b under which a term is faint.
        verdict: the reasons for doubt, whose terms are numbered as in the `equation`. Without one,
            only a large residual is a doubt.
        exclusion: the places and bands that it does without.
        minor: terms that stand out of the noise, but are too small to be told from a solver's
            error.
        is_over_thresholded: whether the library holds an equation that the thresholds cut away.
        recursion: how to follow its coefficients through further windows.
    """

    equation: Equation
    residual: float
    threshold: float = SOLVER_SHARE
    verdict: Verdict | None = None
    review: Review = field(default_factory=Review)
    contradictions: tuple[Contradiction, ...] = ()
    exclusion: Exclusion = field(default_factory=Exclusion)
    minor: dict[str, float] = field(default_factory=dict)
    is_over_thresholded: bool = False
    recursion: Recursion | None = None


@dataclass(frozen=True, eq=False)
class Model:
    """Attributes:
    evidence: what it rests on. That may leave out other rows than the evidence that was given, and
        its `changes` hold the events and the ranges of the coefficients that vary.
    time: that it stands for.
    window: the snapshots in the longest window that it uses, if the selector chooses among lengths.
    """

    regression: Regression
    equations: tuple[EquationModel, ...]
    evidence: Evidence
    time: float
    window: int | None = None


def least_squares_model(normal: NormalEquations, basis: Basis, support: Array) -> EquationModel:
    """The noise-corrected fit of the terms `support[term]`, with errors from counting independent
    rows, and a verdict on what it leaves. A selector then need only choose the terms."""
    fit = normal.fit(basis.closure(support))
    weights = fit.scattered(fit.weights, support.size)
    covariance, tolerance = np.zeros((2, support.size, support.size))
    among = np.ix_(fit.columns, fit.columns)
    covariance[among], tolerance[among] = fit.covariance, normal.tolerance(fit)
    readout = basis.readout(support, weights, covariance + tolerance)
    return EquationModel(
        basis.equation(readout, weights, covariance),
        residual=float(np.sqrt(fit.residual) / normal.norms[-1]),
        verdict=on_a_fit(normal, fit, np.zeros_like(support), normal.unexplained(fit)),
    )
