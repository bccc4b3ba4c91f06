"""Decides a record's `Structure`, from a few windows of the warm-up.

Each question is a quick sparse fit, on sums that have every atom that any answer would use:

- A vector is solenoidal, or irrotational, if its divergence or curl is nothing beside its parts.
- Fields that were only guessed to be a vector are one if that is so, or if an equation is far
  better explained with a term that ties them to the axes. Two concentrations pass neither test.
- For a residual r,  |grad r|^2 = |curl r|^2 + |div r|^2.  So fit the curl of a vector equation, and
  then its curl and its divergence together. If the second costs much more, no term of the library
  supplies the gradient that is needed: it is hidden. A stirring spoils both fits alike.
- A scalar is a pressure if it supplies that gradient, or if the flow gives its Laplacian.
- An equation has the terms of scalars and vectors unless the usual library does clearly better.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..regression.shares import POOR_RESIDUAL, UNEXPLAINED
from ..terms.isotropic import Isotropic
from ..terms.problem import Problem
from ..terms.structure import Structure, Vectors, reversed_too
from ..terms.tensors import Calculus, Quantity
from ..terms.tied import Side, library_of, sides_of, under
from .pilot_fits import Pilot, SparseFit, sparse_fit

# The cells that are kept must leave so many times less than all do. A term that the library lacks
# seldom gets there. Tuned.
CONTRAST = 3.0
# A divergence or a curl is zero if it is under this share of its parts. Solvers on staggered or
# unstructured grids leave a few percent once their fields are interpolated.
CONSTRAINED = 0.05
# Under a stirring, a gradient is hidden if it is over this share of what the equation explains.
HIDDEN_SHARE = 0.15


def _is_nothing(pilot: Pilot, sums: Quantity, do: Calculus) -> bool:
    """Whether the parts of a divergence or a curl stand out of the noise, and cancel."""
    parts = [pilot.normal_equations([], do.scalar(term)) for own in sums.components for term in own]
    signal, whole = sum(own.signal for own in parts), pilot.normal_equations([], sums)
    noise = float(whole.noise[-1, -1])
    excess = whole.energy - (1 + whole.slack) * noise
    return signal > CONTRAST * noise and excess < CONSTRAINED**2 * signal


class _Answer(NamedTuple):
    """For one left-hand side."""

    side: Side
    tied: SparseFit  # with the terms of scalars and vectors; of its curl, if it is hidden
    is_hidden: bool
    is_outdone: bool  # by the usual library
    outdoes: bool


class _Questions:
    def __init__(self, pilot: Pilot, base: Problem, vectors: Vectors) -> None:
        self._moments, self._base, self.library = pilot, base, library_of(base, vectors)
        self._do = self.library.calculus

    def _general(self, equations: Sequence[int], more: Sequence[Quantity] = ()) -> SparseFit:
        base, do = self._base, self._do
        terms = [*map(do.scalar, base.terms), *more]
        fits = [sparse_fit(self._moments, terms, do.scalar(base.lhs[i])) for i in equations]
        signal, excess, noise = np.sum([own[1:-1] for own in fits], axis=0)
        return SparseFit(
            [t for own in fits for t in own.terms], signal, excess, noise, fits[0].slack
        )

    def _under(self, terms: list[Quantity]) -> tuple[list[Quantity], list[Quantity]]:
        """The curls of those that have one; and of all, the curl with the divergence below it."""
        curls, divs = (under(name, terms, self._base) for name in ("curl", "div"))
        pairs = [(c, d) for c, d in zip(curls, divs, strict=True) if c and d]
        joint = [replace(c, components=c.components + d.components) for c, d in pairs]
        return [c for c, _ in pairs if any(c.components)], joint

    def _hidden(self, left: Quantity, is_solenoidal: bool, plain: SparseFit) -> SparseFit | None:
        """The fit of its curl, if it is so."""
        curls, joints = self._under([*self.library.vector_terms, left])
        curl, joint = (sparse_fit(self._moments, own[:-1], own[-1]) for own in (curls, joints))
        explained = max(curl.signal - curl.excess, 0)
        cost = joint.excess - curl.excess - curl.slack * abs(joint.noise - curl.noise)
        # A stirring lets the weights of the two fits differ by chance.
        by_chance = min(curl.excess, HIDDEN_SHARE**2 * explained)
        is_costly = cost > max(UNEXPLAINED**2 * curl.signal, by_chance)
        if not is_solenoidal:
            return curl if is_costly and curl.closes and not plain.closes else None
        # The curl of a true equation is true, so it is the safer guess where little can be told.
        return curl if is_costly or not (plain.explains or _gradients(plain)) else None

    def answer(self, side: Side, is_solenoidal: bool) -> _Answer:
        left, general = side.quantity, self._general(side.equations)
        if len(side.equations) == 1:
            tied = sparse_fit(self._moments, self.library.scalar_terms, left)
            return _Answer(side, tied, False, general.beats(tied), tied.beats(general))
        plain = sparse_fit(self._moments, self.library.vector_terms, left)
        if curl := self._hidden(left, is_solenoidal, plain):
            return _Answer(side, curl, True, general.closes and not curl.closes, True)
        return _Answer(side, plain, False, general.beats(plain), plain.beats(general))

    def coupled(self, answer: _Answer) -> set[str]:
        """The fields in those of its terms that tie components to the axes, if it needs them."""
        side, fit, library = answer.side, answer.tied, self.library
        names = {name for term in fit.terms if term.couples for name in term.names}
        if not (names and fit.explains) or answer.is_outdone:
            return set()
        if answer.is_hidden:
            return names
        terms = library.vector_terms if len(side.equations) > 1 else library.scalar_terms
        apart = sparse_fit(self._moments, [t for t in terms if not t.couples], side.quantity)
        return names if fit.beats(apart) else set()

    def is_given_by_the_flow(self, field: str) -> bool:
        """Whether its Laplacian is the divergence of other terms, as a pressure's is."""
        terms = [own for own in self.library.vector_terms if field not in own.names]
        divs = [own for own in under("div", terms, self._base) if own and any(own.components)]
        fit = sparse_fit(self._moments, divs, self._do.lap(self._do.monomial(field)))
        return fit.explains and fit.excess < POOR_RESIDUAL**2 * fit.signal


def _gradients(fit: SparseFit) -> set[str]:
    """The scalars whose gradient it uses."""
    return {name for own in fit.terms for name in own.names if own.text == f"grad({name})"}


def _constrained(pilot: Pilot, vectors: Vectors, is_given: bool) -> Structure:
    """Arrays with unnamed axes are often stored as (y, x), which the constraint shows."""
    do, found = Calculus(pilot.problem.symbols), Structure(vectors)
    for own in [vectors] if is_given else reversed_too(vectors):
        fields = {name: do.vector(name, parts) for name, parts in own.items()}
        solenoidal, irrotational = (
            tuple(name for name, v in fields.items() if _is_nothing(pilot, operator(v), do))
            for operator in (do.div, do.curl)
        )
        if solenoidal or irrotational:
            return Structure(own, solenoidal=solenoidal, irrotational=irrotational)
    return found


def _of_scalars(pilot: Pilot, base: Problem) -> Structure | None:
    questions = _Questions(pilot, base, {})
    answers = (questions.answer(side, False) for side in sides_of(base, questions.library))
    tied = tuple(own.side.quantity.text for own in answers if own.outdoes)
    return Structure(tied=tied, general=tied) if tied else None


def _spared(
    base: Problem, library: Isotropic, fits: list[SparseFit], pressures: set[str]
) -> list[str]:
    """In 3D, where each product costs as much as a field: those of three components, and those
    with a pressure. They are left out only if the flow is nonlinear already, and is explained
    without them. Every other term stays, and so can still switch on."""
    used = [term for fit in fits for term in fit.terms]
    if len(base.symbols.axes) < 3 or not any(own.couples and own.term.degree > 1 for own in used):
        return []
    named = base.named_products
    vectors = {name for own in library.vectors for name in own.names}
    return [
        own.text
        for own in (*library.vector_terms, *library.scalar_terms)
        if (own.term.degree > 2 and own.names <= vectors)
        or (own.term.degree > 1 and own.names & pressures)
        if not (own.text in {t.text for t in used} or any(named & {*c} for c in own.components))
    ]


def decided(pilot: Pilot, base: Problem, vectors: Vectors, is_given: bool) -> Structure | None:
    """None if the problem is best left in components. `is_given`: the user named the vectors."""
    if not vectors:
        return _of_scalars(pilot, base)
    found = _constrained(pilot, vectors, is_given)
    vectors, questions = found.vectors, _Questions(pilot, base, found.vectors)
    owners = {field: name for name, own in vectors.items() for field in own}

    def field_of(side: Side) -> str:
        return base.fields_of(side.equations[0])[-1]

    answers = [
        questions.answer(side, owners.get(field_of(side)) in found.solenoidal)
        for side in sides_of(base, questions.library)
    ]
    coupled = {owners.get(name) for own in answers for name in questions.coupled(own)}
    sure = (
        {*vectors} if is_given else {*found.solenoidal, *found.irrotational, *coupled} & {*vectors}
    )
    if not sure:
        return _of_scalars(pilot, base)

    moving = [
        own
        for own in answers
        if len(own.side.equations) > 1
        and any(owners.get(f) in sure for f in base.fields_of(own.side.equations[0]))
        and (is_given or not own.is_outdone)
    ]
    pushing = {name for own in moving if not own.is_hidden for name in _gradients(own.tied)}
    scalars = [own for own in answers if len(own.side.equations) == 1]
    pressures = [
        own
        for own in scalars
        if found.solenoidal
        and base.lhs[own.side.equations[0]].is_bare
        and (field := field_of(own.side)) not in owners
        and (field in pushing or questions.is_given_by_the_flow(field))
    ]
    if any(own.tied.closes and any(t.couples for t in own.tied.terms) for own in pressures):
        found, pressures = replace(found, solenoidal=()), []  # a gas, though barely compressed
    tied = [
        own
        for own in scalars
        if own not in pressures
        and field_of(own.side) not in owners
        and (own.outdoes or (moving and not own.is_outdone))
    ]

    def names(chosen: Sequence[_Answer]) -> tuple[str, ...]:
        return tuple(own.side.quantity.text for own in chosen)

    fits, fields = [own.tied for own in moving + tied], {field_of(own.side) for own in pressures}
    fields |= pushing if found.solenoidal else set()  # though they may have no left-hand side
    is_explained = all(own.explains for own in fits)
    return replace(
        found,
        spared=tuple(_spared(base, questions.library, fits, fields) if is_explained else ()),
        doubtful=tuple(name for name in vectors if name not in sure),
        tied=names(moving + tied),
        hidden=names([own for own in moving if own.is_hidden]),
        pressures=names(pressures),
    )
