"""What is known of the library's terms before any evidence: their roles and their penalties.

    penalty = TERM_PENALTY + COMPLEXITY_PENALTY * complexity,

doubled for a term that singles out an axis. By the product rule some terms are sums of others, as
(u*v)_x = u*v_x + v*u_x. Each term is a column of `atoms[atom, term]`, so two supports say the same
if their columns span the same space. A *support* is a mask [term].
"""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..runtime.arrays import Array
from ..terms.problem import BARRED, FREE, Problem
from ..terms.term import TIME, Term
from .criterion import COMPLEXITY_PENALTY, TERM_PENALTY

# In units of complexity, what breaks a tie between two ways of writing the same thing.
NUDGE = 0.03


@dataclass(frozen=True)
class Candidates:
    """The terms that one equation may choose from."""

    roles: Array  # [term]: `BARRED`, `FREE` or `FORCED`
    complexity: Array  # [term]: one for each power above the first, and a half for each derivative
    linear: Array  # [term]
    fluxes: Array  # [term]: the derivatives of powers and products
    refines: Array  # [i, j]: term i has the form of a central difference's error in term j
    effects: Array  # [term]: a number that is shared by terms that differ only in their axis
    atoms: Array  # [atom, term]: see `Problem.atom_weights`
    held: Array  # [term]: those that may not change in time
    directed: Array  # [term]: those that single out an axis, where others do not
    is_blurred: bool = False  # a lag was made up for, and its error would imitate faint terms
    varied: tuple[int, ...] = ()  # those that an earlier choice saw change, which are always tried
    proven: tuple[int, ...] = ()  # those of them that have gone up and down many times

    @classmethod
    def plain(cls, count: int) -> "Candidates":
        """So many free terms of one penalty, of which nothing else is known."""
        none, identity = np.zeros(count, bool), np.eye(count)
        return cls(
            roles=np.full(count, FREE),
            complexity=np.zeros(count),
            linear=none,
            fluxes=none,
            refines=np.zeros((count, count), bool),
            effects=np.arange(count),
            atoms=identity,
            held=none,
            directed=none,
        )

    def among(self, terms: Array) -> "Candidates":
        atoms = self.atoms[:, terms]
        return Candidates(
            self.roles[terms],
            self.complexity[terms],
            self.linear[terms],
            self.fluxes[terms],
            self.refines[np.ix_(terms, terms)],
            self.effects[terms],
            atoms[atoms.any(axis=1)],
            self.held[terms],
            self.directed[terms],
            self.is_blurred,
        )

    def freeing(self, terms: Array) -> "Candidates":
        """With these terms free to have any constant weight."""
        return replace(self, roles=np.where(terms, FREE, self.roles), held=terms)

    @property
    def constant(self) -> "Candidates":
        return replace(self, held=np.ones_like(self.held), varied=(), proven=())

    def without(self, terms: Array | list[int]) -> "Candidates":
        roles = self.roles.copy()
        roles[terms] = BARRED
        return replace(self, roles=roles)

    @property
    def penalties(self) -> Array:
        return term_penalties(self.complexity, self.directed)

    @cached_property
    def _restatable(self) -> Array:
        """[term]: those that share an atom with another, and so may be sums of others."""
        has = self.atoms != 0
        return np.asarray(has[has.sum(axis=1) > 1].any(axis=0))

    def _rank(self, support: Array) -> int:
        return int(np.linalg.matrix_rank(self.atoms[:, support]))

    def restate(self, one: Array, other: Array) -> bool:
        """Whether either support can say all that the other does, by the product rule."""
        if not self._restatable[one ^ other].any():
            return False
        return self._rank(one | other) in (self._rank(one), self._rank(other))

    def restatements(self, support: Array) -> Array:
        """The support, and every term that is a sum of its terms."""
        rank, spanned = self._rank(support), support.copy()
        for j in np.flatnonzero(self._restatable & ~support & (self.roles != BARRED)):
            spanned[j] = self._rank(support | (np.arange(support.size) == j)) == rank
        return spanned

    def is_redundant(self, support: Array) -> bool:
        return bool(self._restatable[support].any() and self._rank(support) < support.sum())

    def shortest_form(self, support: Array, fixed: Array) -> Array:
        """The cheapest terms that say just the same, without changing the `fixed` ones."""
        support, penalties = support.copy(), self.penalties
        choices = np.flatnonzero(self._restatable & (self.roles != BARRED))
        for new in choices[np.argsort(penalties[choices], kind="stable")]:
            wider = support | (np.arange(support.size) == new)
            dearer = np.flatnonzero(
                support & ~fixed & self._restatable & (penalties > penalties[new])
            )
            if support[new] or not dearer.size or self._rank(wider) > self._rank(support):
                continue
            for old in dearer[np.argsort(-penalties[dearer], kind="stable")]:
                if self._rank(wider & (np.arange(support.size) != old)) == self._rank(support):
                    support[old], support[new] = False, True
                    break
        return support


def complexity_of(term: Term, is_named: bool, axes: tuple[str, ...]) -> float:
    """Of two forms of the same thing, the one that the user named wins, and then the one that
    needs no brackets: u*p_x + p*u_x rather than (p*u)_x + p*u_x."""
    nudge = 0.0
    if not term.is_plain:
        nudge = -3 * NUDGE if is_named else -NUDGE
    derivatives = max(
        len(part.derivative) + sum(Term((f,)).reach() * abs(f.power) for f in part.factors)
        for part in term.products
    )
    return max(term.own_degree(axes) - 1, 0) + derivatives / 2 + nudge


def _complexities(problem: Problem) -> Array:
    pairs, axes = zip(problem.terms, problem.named.T, strict=True), problem.symbols.axes
    return np.array([complexity_of(term, bool(named.any()), axes) for term, named in pairs])


def term_penalties(complexity: Array | float, directed: Array) -> Array:
    """A term that singles out an axis pays twice, as one that changes in time does. To have U_yy in
    place of lap(U) is to add the term -U_xx, and must earn as much."""
    return (TERM_PENALTY + COMPLEXITY_PENALTY * complexity) * (1 + directed)


def penalties_of(problem: Problem) -> Array:
    """[term]."""
    return term_penalties(_complexities(problem), problem.is_directed)


def _error_derivatives(term: Term, axes: tuple[str, ...]) -> list[tuple[str, ...]]:
    """The derivatives that truncation errors in a term have: two more, along an axis of its own.

    A nonlinear term without a derivative has no error of its own. But an error in a linear
    operator reaches it through the equation, along any axis.
    """
    along = term.derivative or (axes if term.degree > 1 else ())
    return [tuple(sorted([*term.derivative, axis, axis])) for axis in along]


def _refinements(problem: Problem) -> Array:
    """`Candidates.refines`."""
    terms = problem.terms
    refines = np.zeros((len(terms), len(terms)), bool)
    places = {
        (t.factors, tuple(sorted(t.derivative))): i for i, t in enumerate(terms) if not t.parts
    }
    for j, term in enumerate(terms):
        for part in term.products:
            for derivative in _error_derivatives(part, problem.symbols.axes):
                if (part.factors, derivative) in places:
                    refines[places[part.factors, derivative], j] = True
    return refines


def _effects(problem: Problem) -> Array:
    """`Candidates.effects`: the index of the first term that is the same but for its axes."""
    kinds = [
        (t.factors, t.parts, t.order(TIME), tuple(sorted(Counter(t.derivative).values())))
        for t in problem.terms
    ]
    firsts: dict[object, int] = {}
    return np.array([firsts.setdefault(kind, j) for j, kind in enumerate(kinds)])


def candidates(problem: Problem, is_blurred: bool = False) -> list[Candidates]:
    """[equation]. They differ only in their roles."""
    terms = problem.terms
    linear = np.array([term.own_degree(problem.symbols.axes) == 1 for term in terms])
    with_roles = partial(
        Candidates,
        complexity=_complexities(problem),
        linear=linear,
        fluxes=~linear & np.array([term.reach() > 0 for term in terms]),
        refines=_refinements(problem),
        effects=_effects(problem),
        atoms=problem.atom_weights,
        held=np.zeros_like(linear),
        directed=problem.is_directed,
        is_blurred=is_blurred,
    )
    return [with_roles(roles) for roles in problem.roles]
