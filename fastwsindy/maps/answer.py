"""From the fits of a run's maps to its last estimate."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from ..accumulate.evidence import Evidence
from ..accumulate.sketch import Sketch
from ..calibrate.rules import LEAST_USABLE
from ..diagnose.verdicts import about_verdict
from ..errors import InputError
from ..findings import FAILURES, Cause, Finding, about_regions, in_order
from ..regression.block_moments import PARTS
from ..regression.candidates import candidates
from ..regression.shares import UNEXPLAINED
from ..regression.subsets import counted_search
from ..results.estimate import Estimate
from ..results.rows import EXTRAS, RESIDUAL
from ..runtime.arrays import Array
from ..runtime.threads import serial_blas
from ..select.verdict import Verdict
from ..terms.parse import parse_term
from ..terms.problem import BARRED, FREE
from ..terms.term import Term
from ..terms.unknowns import MapTerm
from ..weakform.basis import Basis
from ..weakform.regions import described
from ..weakform.specification import Specification
from .question import MapColumns, Medium, Question
from .search import Found, every_form, with_more, with_ratios
from .sketching import sketch_rows
from .trust import errors_and_knowledge


class Answer(NamedTuple):
    """For one equation."""

    terms: dict[str, tuple[float, float]]  # each with its coefficient and its error
    residual: float
    unexplained: float
    set_aside: dict[str, Any]
    doubts: list[Finding]


def _basis(spec: Specification, equation: int, more: Sequence[str], units: Array) -> Basis:
    """For the library's columns, and after them some `more` that stand for themselves. A weight
    times `units[column]` is in the user's units."""
    problem, size = spec.problem, len(spec.problem.terms)
    expansion = np.eye(size + len(more), size + len(more) + 1)
    expansion[:size, [*range(size), -1]] = spec.columns.recipes[
        :size, [*range(size), size + equation]
    ]
    forced, known = (
        np.pad(own[equation], (0, len(more))) for own in (problem.forced, problem.known)
    )
    terms = (*problem.term_names, *more)
    expansion[:, :-1] *= units
    whole = np.append(known / units, 1)
    return Basis(problem.lhs_names[equation], terms, expansion, forced, known != 0, whole)


class _Mapper:
    """`maps` are those found so far, as `results.maps` stores them."""

    def __init__(self, context: MapColumns, evidence: Evidence) -> None:
        self._context, self._spec, self._evidence = context, context.spec, evidence
        self._problem = context.spec.problem
        self._offered = candidates(self._problem)
        self.maps: dict[str, dict[str, Any]] = {}
        self._values: dict[str, Array] = {}  # at the sketch's points

    def _known(self, equation: int) -> dict[Term, float]:
        known = self._problem.libraries[equation].known
        return {parse_term(name, self._problem.symbols): value for name, value in known.items()}

    def _named(self, equation: int) -> dict[str, Medium]:
        """The user's terms by their unknown. One whose coefficient is given comes first."""
        known, found = self._known(equation), dict[str, dict[MapTerm, float]]()
        for own in sorted(self._problem.mapped[equation], key=lambda own: own.term not in known):
            if not self._context.holds({own: 1.0}):
                raise InputError(
                    f"the run's evidence lacks the term {own.term}, so it cannot be refitted with "
                    "this library; run identify on the data with it"
                )
            found.setdefault(own.name, {})[own] = known.get(own.term, 1.0)
        return dict(found)

    def _further(
        self, equation: int, shared: list[Medium], is_free: bool, media: Sequence[Medium]
    ) -> Iterator[Medium]:
        """Those that may follow these `media`."""
        symbols, used = self._problem.symbols, {term.name for own in media for term in own}
        yield from ({term: w} for own in shared for term, w in own.items() if term.name not in used)
        if is_free:
            taken = {
                *used,
                *self.maps,
                *symbols.fields,
                *symbols.axes,
                *symbols.inputs,
                *symbols.unknown,
            }
            name = next(f"k{i}" for i in count(1) if f"k{i}" not in taken)
            yield from every_form(name, self._problem, equation)

    def answer(self, equation: int, is_free: bool) -> Answer | None:
        """None if it has no map. If it `is_free`, any term may get one.

        An unknown that several equations are offered goes to the first that needs it. In later ones
        its terms are candidates like any other.
        """
        named = self._named(equation)
        question = Question(self._context, equation, self._offered[equation])
        elsewhere = {
            t.name for i, own in enumerate(self._problem.mapped) if i != equation for t in own
        }
        for term in (term for name, own in named.items() if name in self.maps for term in own):
            question.add_column(term, self._values[term.name], FREE)
        shared = [own for name, own in named.items() if name in elsewhere and name not in self.maps]
        ours = [own for name, own in named.items() if name not in elsewhere]
        media, errors = with_ratios(question, ours, set(self._known(equation)))
        is_plain = not (media or question.beside)
        start = question.plain if is_plain else question.solve(media, question.plain.trust)
        found = Found(start)
        if shared or (is_free and (is_plain or question.unexplained(start) > UNEXPLAINED)):
            found = with_more(question, start, partial(self._further, equation, shared, is_free))
        beside = found.solution.fit.vector[len(self._problem.terms) : -1]
        if not (found.solution.media or beside.any()):
            return None
        return self._told(equation, question, found, errors)

    def _told(
        self, equation: int, question: Question, found: Found, errors: dict[MapTerm, float]
    ) -> Answer:
        media, fit, trust = found.solution
        beside = [str(t.term) for t, _ in question.beside]
        basis = _basis(self._spec, equation, beside, question.weight_units)
        support, is_there = fit.vector[:-1] != 0, fit.candidates.roles > BARRED
        own = fit.normal.fit(basis.closure(support) & is_there)
        weights, covariance = (
            own.scattered(own.weights, support.size),
            np.zeros((support.size,) * 2),
        )
        covariance[np.ix_(own.columns, own.columns)] = own.covariance
        result = basis.equation(basis.readout(support, weights, covariance), weights, covariance)
        terms = {
            basis.terms[j]: (result.coefficients.item(j), result.stderr.item(j))
            for j in np.flatnonzero(result.coefficients)
        }
        doubts, (map_errors, known) = list[Finding](), errors_and_knowledge(fit, trust.kept)
        for medium, values, error, is_known in zip(
            media, fit.coefficients, map_errors, known, strict=True
        ):
            lead, unit = next(iter(medium)), question.map_unit(medium)
            values, error = values * unit, error * unit
            if len(medium) == 1 and not self._problem.libraries[equation].known:
                # Centring may have brought in its twin.
                values = values + terms.pop(str(lead.twin), (0.0,))[0]
            terms |= {str(t.term): (float(w), float(errors.get(t, 0))) for t, w in medium.items()}
            self._values[lead.name] = fit.design.splines.at_points(values)
            self.maps[lead.name] = self._stored(fit.design.splines.shape, values, error, is_known)
            if is_known.mean() < LEAST_USABLE:
                doubts.append(Cause.VAGUE_MAP.finding(basis.lhs, lead.name))

        left, lattice, aside = question.unexplained(found.solution), question.rows.lattice, {}
        rival = counted_search(fit.normal, fit.normal.fit(support), fit.candidates, support).rival(
            support, support & False
        )
        verdict = Verdict(misfit=left > UNEXPLAINED, unexplained=left, rival=rival)
        doubts += about_verdict(self._evidence, self._problem, result, verdict)
        if found.rival:
            ours, theirs = (str(own.term) for own in found.rival)
            doubts.append(Cause.RIVAL.finding(basis.lhs, ours=ours, theirs=theirs))
        if trust.failing.any():
            regions = described((fit.residuals * trust.failing).reshape(lattice.shape), lattice)
            share = float(trust.failing.mean())
            aside = {"regions": regions, "place_share": share, "wavenumbers": [], "band_share": 0.0}
            doubts.append(about_regions(basis.lhs, regions, question.rows.axes, share))
        return Answer(
            terms, question.left(found.solution, self._context.rows).residual, left, aside, doubts
        )

    def _stored(
        self, shape: Sequence[int], values: Array, errors: Array, known: Array
    ) -> dict[str, Any]:
        whole, kept, axes = self._spec.grid, self._context.rows.lattice.grid, []
        theirs, ours = whole.points, kept.points
        for i, name in enumerate(self._problem.symbols.axes):
            at = (theirs[i] - kept.origin[i]) / kept.steps[i]
            at = np.interp(theirs[i], ours[i], range(kept.shape[i])) if i in kept.places else at
            spline = {"at": at.tolist(), "size": kept.shape[i], "wraps": kept.periodic[i]}
            axes.append({"name": name, "coordinates": theirs[i].tolist(), **spline})
        parts = {"values": values, "errors": errors, "known": known * 1}
        return {"axes": axes, "shape": list(shape), **{k: own.tolist() for k, own in parts.items()}}

    def with_blanks(self) -> dict[str, dict[str, Any]]:
        """With NaN for each unknown that no equation needs."""
        shape = [PARTS] * len(self._spec.grid.shape)
        blank = self._stored(shape, *np.zeros((3, np.prod(shape))))
        return dict.fromkeys(self._problem.symbols.unknown, blank) | self.maps


def _may_have_maps(last: Estimate, lhs: str) -> bool:
    """Not under a hidden gradient, which would drown the rows. Nor if a change in time has been
    held against a medium, and explains the record."""
    ties = last._context.ties
    hidden = [own for name in last.hidden for own in ties["equations"][name]["components"]]
    fails = any(own.kind in FAILURES for own in last.findings)
    return lhs not in (*hidden, *ties.get("pressures", ())) and (fails or lhs not in last.varying)


def with_maps(last: Estimate, evidence: Evidence, sketch: Sketch, asked: Specification) -> Estimate:
    """For the problem that is `asked`. `last` is its usual model's estimate, which stands for each
    equation that gets no map."""
    kept, rows = sketch.plan.space.discretisation, sketch_rows(sketch, evidence)
    spec = asked.centred(kept.shift, kept.level, ())
    problem, told = spec.problem, last._context
    if not rows.usable.any():
        raise InputError(
            "every query point touches data that are missing at some time, so no map can be "
            "fitted; fill the holes, or --select a stretch in which they stay in one place"
        )
    levels = {
        name: own for name, own in zip(problem.symbols.fields, kept.level, strict=False) if own
    }
    with serial_blas:
        mapper = _Mapper(MapColumns(rows, spec, levels), evidence)
    answers: dict[str, Answer] = {}
    for equation, lhs in enumerate(problem.lhs_names):
        is_free = spec.settings.maps and _may_have_maps(last, lhs)
        with serial_blas:
            if (is_free or problem.mapped[equation]) and (
                answer := mapper.answer(equation, is_free)
            ):
                answers[lhs] = answer
    maps = mapper.with_blanks()
    if not answers:
        return Estimate(replace(told, maps=maps), last._rows, last.time, last.dropped)

    terms = tuple(
        dict.fromkeys([*told.terms, *(name for own in answers.values() for name in own.terms)])
    )
    table, size = np.zeros((len(told.lhs), 2 * len(terms) + EXTRAS)), len(told.terms)
    table[:, [*range(size), *range(len(terms), len(terms) + size), *range(-EXTRAS, 0)]] = last._rows
    for row, answer in ((table[told.lhs.index(lhs)], own) for lhs, own in answers.items()):
        row[:-EXTRAS] = np.transpose([answer.terms.get(name, (0, 0)) for name in terms]).ravel()
        row[RESIDUAL] = answer.residual
    stale = {*answers} | {
        k for k, own in told.ties.get("equations", {}).items() if {*own["components"]} & {*answers}
    }

    def others(by_equation: Any) -> dict[str, Any]:
        return {lhs: own for lhs, own in by_equation.items() if lhs not in stale}

    settings = dict(told.settings)
    settings["unexplained"] = others(settings["unexplained"]) | {
        k: own.unexplained for k, own in answers.items()
    }
    settings["set_aside"] = others(settings["set_aside"]) | {
        k: own.set_aside for k, own in answers.items() if own.set_aside
    }
    doubts = [own for own in told.doubts if own.equation not in stale]
    context = replace(
        told,
        terms=terms,
        settings=settings,
        events=tuple(own for own in told.events if own.equation not in stale),
        doubts=in_order([*doubts, *(doubt for own in answers.values() for doubt in own.doubts)]),
        varying=others(told.varying),
        minor=others(told.minor),
        ties={},
        maps=maps,
    )
    return Estimate(context, table, last.time, last.dropped)
