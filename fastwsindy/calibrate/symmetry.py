"""Decides a record's `Structure`, from a few windows of the warm-up.

Each decision rests on a quick sparse fit, on sums that have every atom that any answer would use:

- A vector is solenoidal, or irrotational, if its divergence or curl is nothing beside its parts.
- Fields that were only guessed to be a vector are one if that is so, or if an equation is far
  better explained with a term that ties them to the axes. Two concentrations pass neither test.
- For a residual r,  |grad r|^2 = |curl r|^2 + |div r|^2.  So fit the curl of a vector equation, and
  then its curl and its divergence together. If the second costs much more, no term of the library
  supplies the gradient that is needed: it is hidden. A stirring spoils both fits alike.
- A scalar is a pressure if it supplies that gradient, or if the flow gives its Laplacian.
- An equation has the terms of scalars and vectors unless the usual library does clearly better.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..regression.shares import UNEXPLAINED
from ..terms.isotropic import Isotropic
from ..terms.problem import Problem
from ..terms.structure import Structure, Vectors, reversed_too
from ..terms.tensors import Calculus, Quantity
from ..terms.tied import Side, library_of, sides_of, under
from .pilot_fits import Pilot, SparseFit, sparse_fit

# The parts of a divergence or a curl must have so many times its noise's squares, to show anything.
LEAST_SIGNAL_TO_NOISE = 3.0
# A divergence or a curl is zero if it is under this share of its parts. Solvers on staggered or
# unstructured grids leave a few percent once their fields are interpolated.
CONSTRAINED = 0.05
# Under a stirring, a gradient is hidden if it is over this share of what the equation explains.
HIDDEN_SHARE = 0.15
# The flow gives a scalar's Laplacian if it leaves under this share. A stirring leaves much of it.
POISSON_RESIDUAL = 0.5


def _vanishes(pilot: Pilot, quantity: Quantity, calculus: Calculus) -> bool:
    """Whether the parts of a divergence or a curl stand out of the noise, and cancel."""
    parts = [calculus.scalar(term) for component in quantity.components for term in component]
    signal = sum(pilot.normal_equations([], part).signal for part in parts)
    whole = pilot.normal_equations([], quantity)
    noise = float(whole.noise[-1, -1])
    excess = whole.energy - (1 + whole.slack) * noise
    return signal > LEAST_SIGNAL_TO_NOISE * noise and excess < CONSTRAINED**2 * signal


def _gradients(fit: SparseFit) -> set[str]:
    """The scalars whose gradient it uses."""
    return {name for term in fit.terms for name in term.names if term.text == f"grad({name})"}


class _SideFit(NamedTuple):
    """How one left-hand side, a scalar or a whole vector, is best fitted."""

    side: Side
    field: str  # on the left; of a vector, its first component
    tied: SparseFit  # with the terms of scalars and vectors; of its curl, if it is hidden
    is_hidden: bool  # whether it holds only up to a gradient
    is_worse: bool  # clearly, than with the usual library
    is_better: bool

    @property
    def is_vector(self) -> bool:
        return len(self.side.equations) > 1


class _SideFitter:
    """Fits left-hand sides with the `library` of these vectors, and with the usual one."""

    def __init__(self, pilot: Pilot, base: Problem, vectors: Vectors) -> None:
        self._pilot, self._base = pilot, base
        self.library = library_of(base, vectors)
        self._calculus = self.library.calculus

    def _usual(self, equations: Sequence[int]) -> SparseFit:
        """The sum of these equations' separate fits with the usual library."""
        scalar = self._calculus.scalar
        terms = list(map(scalar, self._base.terms))
        fits = [sparse_fit(self._pilot, terms, scalar(self._base.lhs[i])) for i in equations]
        signal, excess, noise = np.sum([(f.signal, f.excess, f.noise) for f in fits], axis=0)
        used = [term for fit in fits for term in fit.terms]
        return SparseFit(used, signal, excess, noise, fits[0].independent)

    def _curls_and_joints(self, terms: list[Quantity]) -> tuple[list[Quantity], list[Quantity]]:
        """The curls of those that have one; and of all, the curl with the divergence below it."""
        curls, divs = under("curl", terms, self._base), under("div", terms, self._base)
        pairs = [(c, d) for c, d in zip(curls, divs, strict=True) if c and d]
        joints = [replace(c, components=c.components + d.components) for c, d in pairs]
        return [c for c, _ in pairs if any(c.components)], joints

    def _curl_if_hidden(
        self, left: Quantity, is_solenoidal: bool, plain: SparseFit
    ) -> SparseFit | None:
        """The fit of a vector equation's curl, if a gradient is hidden. `plain` is of itself."""
        curls, joints = self._curls_and_joints([*self.library.vector_terms, left])
        curl = sparse_fit(self._pilot, curls[:-1], curls[-1])
        joint = sparse_fit(self._pilot, joints[:-1], joints[-1])
        explained = max(curl.signal - curl.excess, 0)
        cost = joint.excess - curl.excess - curl.slack * abs(joint.noise - curl.noise)
        # A stirring lets the weights of the two fits differ by chance.
        by_chance = min(curl.excess, HIDDEN_SHARE**2 * explained)
        is_costly = cost > max(UNEXPLAINED**2 * curl.signal, by_chance)
        if is_solenoidal:
            # The curl of a true equation is true, so it is the safer guess if little can be told.
            is_hidden = is_costly or not (plain.explains or _gradients(plain))
        else:
            is_hidden = is_costly and curl.closes and not plain.closes
        return curl if is_hidden else None

    def _terms_for(self, side: Side) -> Sequence[Quantity]:
        return self.library.vector_terms if len(side.equations) > 1 else self.library.scalar_terms

    def fit(self, side: Side, solenoidal: set[str]) -> _SideFit:
        """`solenoidal` has the components of the vectors that are so."""
        field = self._base.fields_of(side.equations[0])[-1]
        usual = self._usual(side.equations)
        tied = sparse_fit(self._pilot, self._terms_for(side), side.quantity)
        if len(side.equations) > 1:
            curl = self._curl_if_hidden(side.quantity, field in solenoidal, tied)
            if curl:
                return _SideFit(side, field, curl, True, usual.closes and not curl.closes, True)
        return _SideFit(side, field, tied, False, usual.beats(tied), tied.beats(usual))

    def coupled(self, fit: _SideFit) -> set[str]:
        """The fields in those of its terms that tie components to the axes, if it needs them."""
        names = {name for term in fit.tied.terms if term.couples for name in term.names}
        if not (names and fit.tied.explains) or fit.is_worse:
            return set()
        if fit.is_hidden:
            return names
        uncoupled = [term for term in self._terms_for(fit.side) if not term.couples]
        without = sparse_fit(self._pilot, uncoupled, fit.side.quantity)
        return names if fit.tied.beats(without) else set()

    def is_given_by_the_flow(self, field: str) -> bool:
        """Whether its Laplacian is the divergence of other terms, as a pressure's is."""
        terms = [term for term in self.library.vector_terms if field not in term.names]
        divs = [div for div in under("div", terms, self._base) if div and any(div.components)]
        fit = sparse_fit(self._pilot, divs, self._calculus.lap(self._calculus.monomial(field)))
        return fit.explains and fit.excess < POISSON_RESIDUAL**2 * fit.signal


def _constrained(pilot: Pilot, vectors: Vectors, is_given: bool) -> Structure:
    """The vectors with their constraints. Arrays with unnamed axes are often stored as (y, x), so
    guessed components are reversed if only that shows a constraint."""
    calculus = Calculus(pilot.problem.symbols)
    orders = [vectors] if is_given else reversed_too(vectors)
    for ordered in orders:
        solenoidal, irrotational = [], []
        for name, components in ordered.items():
            vector = calculus.vector(name, components)
            if _vanishes(pilot, calculus.div(vector), calculus):
                solenoidal.append(name)
            if _vanishes(pilot, calculus.curl(vector), calculus):
                irrotational.append(name)
        if solenoidal or irrotational:
            return Structure(
                ordered, solenoidal=tuple(solenoidal), irrotational=tuple(irrotational)
            )
    return Structure(vectors)


def _names(fits: Iterable[_SideFit]) -> tuple[str, ...]:
    return tuple(fit.side.quantity.text for fit in fits)


def _of_scalars(pilot: Pilot, base: Problem) -> Structure | None:
    """With no vector, an equation gets the terms of scalars only if they do clearly better."""
    fitter = _SideFitter(pilot, base, {})
    fits = [fitter.fit(side, set()) for side in sides_of(base, fitter.library)]
    tied = _names(fit for fit in fits if fit.is_better)
    return Structure(tied=tied, general=tied) if tied else None


def _spared(
    base: Problem, library: Isotropic, fits: list[SparseFit], pressures: set[str]
) -> tuple[str, ...]:
    """The terms to leave out in 3D, where each product costs as much as a field: those of three
    components, and those with a pressure. They are left out only if the flow is nonlinear already,
    and is explained without them. Every other term stays, and so can still switch on."""
    used = [term for fit in fits for term in fit.terms]
    is_nonlinear = any(term.couples and term.term.degree > 1 for term in used)
    if len(base.symbols.axes) < 3 or not is_nonlinear or not all(fit.explains for fit in fits):
        return ()
    named, used_texts = base.named_products, {term.text for term in used}
    components = {name for vector in library.vectors for name in vector.names}
    spared = []
    for term in (*library.vector_terms, *library.scalar_terms):
        is_cubic = term.term.degree > 2 and term.names <= components
        has_pressure = term.term.degree > 1 and term.names & pressures
        is_needed = term.text in used_texts or any(named & {*c} for c in term.components)
        if (is_cubic or has_pressure) and not is_needed:
            spared.append(term.text)
    return tuple(spared)


def _is_gas(pressures: list[_SideFit]) -> bool:
    """Whether the flow drives a pressure's rate: it is then a gas, though barely compressed."""
    return any(p.tied.closes and any(term.couples for term in p.tied.terms) for p in pressures)


def structure_of(pilot: Pilot, base: Problem, vectors: Vectors, is_given: bool) -> Structure | None:
    """None if the problem is best left in components. `is_given`: the user named the vectors."""
    if not vectors:
        return _of_scalars(pilot, base)
    structure = _constrained(pilot, vectors, is_given)
    vectors = structure.vectors
    vector_of = {field: name for name, components in vectors.items() for field in components}
    solenoidal = {field for name in structure.solenoidal for field in vectors[name]}
    fitter = _SideFitter(pilot, base, vectors)
    fits = [fitter.fit(side, solenoidal) for side in sides_of(base, fitter.library)]

    sure = set(vectors)
    if not is_given:
        coupled = {vector_of.get(field) for fit in fits for field in fitter.coupled(fit)}
        sure &= {*structure.solenoidal, *structure.irrotational, *coupled}
    if not sure:
        return _of_scalars(pilot, base)
    flows = [
        fit
        for fit in fits
        if fit.is_vector
        and any(vector_of.get(field) in sure for field in base.fields_of(fit.side.equations[0]))
        and (is_given or not fit.is_worse)
    ]

    scalars = [fit for fit in fits if not fit.is_vector and fit.field not in vector_of]
    pressures: list[_SideFit] = []
    pressure_fields: set[str] = set()  # some of which may have no left-hand side
    if structure.solenoidal:
        pushing = {name for fit in flows if not fit.is_hidden for name in _gradients(fit.tied)}
        pressures = [
            fit
            for fit in scalars
            if base.lhs[fit.side.equations[0]].is_bare
            and (fit.field in pushing or fitter.is_given_by_the_flow(fit.field))
        ]
        if _is_gas(pressures):
            structure, pressures = replace(structure, solenoidal=()), []
        else:
            pressure_fields = pushing | {fit.field for fit in pressures}

    tied = flows + [
        fit
        for fit in scalars
        if fit not in pressures and (fit.is_better or (flows and not fit.is_worse))
    ]
    return replace(
        structure,
        spared=_spared(base, fitter.library, [fit.tied for fit in tied], pressure_fields),
        doubtful=tuple(name for name in vectors if name not in sure),
        tied=_names(tied),
        hidden=_names(fit for fit in flows if fit.is_hidden),
        pressures=_names(pressures),
    )
