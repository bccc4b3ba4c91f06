"""From the fits of a run's maps to its last estimate.

Each equation that gets a map replaces the usual model's: its terms, its residual and its findings.
The maps are stored as `results.maps` reads them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from ..accumulate.evidence import Evidence
from ..accumulate.sketch import Sketch
from ..diagnose.verdicts import about_verdict
from ..errors import InputError
from ..findings import FAILURES, Cause, Finding, about_regions, in_order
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
from ..weakform.basis import Basis, Equation
from ..weakform.regions import described
from ..weakform.specification import Specification
from .equation import MapColumns, MapEquation, MapForm
from .fitting import MapFit
from .search import SearchResult, every_form, leading_term, with_more, with_ratios
from .sketching import sketch_rows
from .weighting import errors_and_known

# It is a doubt if a map is known at less than this share of its knots.
LEAST_KNOWN = 0.15
# A map that no equation needs has so many knots along each axis: the least for quadratic splines.
BLANK_KNOTS = 3


class MapAnswer(NamedTuple):
    """What is reported of one equation that has a map."""

    terms: dict[str, tuple[float, float]]  # each with its coefficient and its error
    residual: float
    unexplained: float
    set_aside: dict[str, Any]
    doubts: list[Finding]


def _basis(spec: Specification, index: int, more: Sequence[str], units: Array) -> Basis:
    """For the library's columns, and after them some `more` that stand for themselves. A weight
    times `units[column]` is in the user's units."""
    problem, size = spec.problem, len(spec.problem.terms)
    library = list(range(size))
    expansion = np.eye(size + len(more), size + len(more) + 1)
    expansion[:size, [*library, -1]] = spec.columns.recipes[:size, [*library, size + index]]
    expansion[:, :-1] *= units
    forced = np.pad(problem.forced[index], (0, len(more)))
    known = np.pad(problem.known[index], (0, len(more)))
    lhs_weights = np.append(known / units, 1)
    terms = (*problem.term_names, *more)
    return Basis(problem.lhs_names[index], terms, expansion, forced, known != 0, lhs_weights)


def _constant_part(basis: Basis, fit: MapFit) -> Equation:
    """The terms with a constant coefficient, uncentred and in the user's units."""
    support = fit.support
    closed = fit.normal.fit(basis.closure(support) & (fit.candidates.roles > BARRED))
    weights = closed.scattered(closed.weights, support.size)
    covariance = np.zeros((support.size, support.size))
    covariance[np.ix_(closed.columns, closed.columns)] = closed.covariance
    return basis.equation(basis.readout(support, weights, covariance), weights, covariance)


class _Mapper:
    """Finds the maps of one equation after another.

    Attributes:
        maps: those found so far, as `results.maps` stores them.
    """

    def __init__(self, columns: MapColumns, evidence: Evidence) -> None:
        self._columns, self._evidence = columns, evidence
        self._spec, self._problem = columns.spec, columns.spec.problem
        self._offered = candidates(self._problem)
        self.maps: dict[str, dict[str, Any]] = {}
        self._values: dict[str, Array] = {}  # of each map, at the sketch's points

    def _known(self, index: int) -> dict[Term, float]:
        known = self._problem.libraries[index].known
        return {parse_term(name, self._problem.symbols): value for name, value in known.items()}

    def _named(self, index: int) -> dict[str, MapForm]:
        """The user's terms by their unknown. One whose coefficient is given comes first."""
        known = self._known(index)
        forms: dict[str, dict[MapTerm, float]] = {}
        for term in sorted(self._problem.mapped[index], key=lambda term: term.term not in known):
            if not self._columns.holds({term: 1.0}):
                raise InputError(
                    f"the run's evidence lacks the term {term.term}, so it cannot be refitted with "
                    "this library; run identify on the data with it"
                )
            forms.setdefault(term.name, {})[term] = known.get(term.term, 1.0)
        return dict(forms)

    def _further(
        self, index: int, optional: list[MapForm], is_free: bool, forms: Sequence[MapForm]
    ) -> Iterator[MapForm]:
        """The forms that may follow these `forms`."""
        used = {term.name for form in forms for term in form}
        for form in optional:
            yield from ({term: w} for term, w in form.items() if term.name not in used)
        if is_free:
            symbols = self._problem.symbols
            taken = used.union(
                self.maps, symbols.fields, symbols.axes, symbols.inputs, symbols.unknown
            )
            name = next(f"k{i}" for i in count(1) if f"k{i}" not in taken)
            yield from every_form(name, self._problem, index)

    def answer(self, index: int, is_free: bool) -> MapAnswer | None:
        """None if this equation has no map. If it `is_free`, any term may get one.

        An unknown that several equations are offered goes to the first that needs it. In later ones
        its terms are candidates like any other.
        """
        named = self._named(index)
        equation = MapEquation(self._columns, index, self._offered[index])
        others = (terms for i, terms in enumerate(self._problem.mapped) if i != index)
        elsewhere = {term.name for terms in others for term in terms}
        required, optional = [], []
        for name, form in named.items():
            if name in self.maps:
                for term in form:
                    equation.add_column(term, self._values[name], FREE)
            if name not in elsewhere:
                required.append(form)
            elif name not in self.maps:
                optional.append(form)

        forms, errors = with_ratios(equation, required, set(self._known(index)))
        is_plain = not (forms or equation.fixed_maps)
        start = equation.plain if is_plain else equation.solve(forms, equation.plain.weighting)
        result = SearchResult(start)
        if optional or (is_free and (is_plain or equation.unexplained(start) > UNEXPLAINED)):
            result = with_more(equation, start, partial(self._further, index, optional, is_free))
        uses_fixed_map = result.solution.fit.support[len(self._problem.terms) :].any()
        if not (result.solution.forms or uses_fixed_map):
            return None
        return self._reported(index, equation, result, errors)

    def _reported(
        self,
        index: int,
        equation: MapEquation,
        result: SearchResult,
        ratio_errors: dict[MapTerm, float],
    ) -> MapAnswer:
        """It also stores the equation's maps."""
        forms, fit, weighting = result.solution
        fixed = [str(term.term) for term, _ in equation.fixed_maps]
        basis = _basis(self._spec, index, fixed, equation.weight_units)
        constant = _constant_part(basis, fit)
        terms = {
            basis.terms[j]: (constant.coefficients.item(j), constant.stderr.item(j))
            for j in np.flatnonzero(constant.coefficients)
        }
        doubts: list[Finding] = []
        errors, is_known = errors_and_known(fit, weighting.kept)
        splines = fit.design.splines
        for m, form in enumerate(forms):
            lead, unit = leading_term(form), equation.map_unit(form)
            values = fit.coefficients[m] * unit
            if len(form) == 1 and not self._problem.libraries[index].known:
                # Centring may have brought in its twin, which is a constant added to the map.
                values = values + terms.pop(str(lead.twin), (0.0,))[0]
            for term, weight in form.items():
                terms[str(term.term)] = float(weight), float(ratio_errors.get(term, 0))
            self._values[lead.name] = splines.at_points(values)
            self.maps[lead.name] = self._stored(
                splines.shape, values, errors[m] * unit, is_known[m]
            )
            if is_known[m].mean() < LEAST_KNOWN:
                doubts.append(Cause.VAGUE_MAP.finding(basis.lhs, lead.name))

        unexplained, support = equation.unexplained(result.solution), fit.support
        search = counted_search(fit.normal, fit.normal.fit(support), fit.candidates, support)
        rival = search.rival(support, np.zeros_like(support))
        verdict = Verdict(misfit=unexplained > UNEXPLAINED, unexplained=unexplained, rival=rival)
        doubts += about_verdict(self._evidence, self._problem, constant, verdict)
        if result.rival:
            ours, theirs = (str(term.term) for term in result.rival)
            doubts.append(Cause.RIVAL.finding(basis.lhs, ours=ours, theirs=theirs))
        aside = {}
        if weighting.failing.any():
            lattice = equation.rows.lattice
            regions = described((fit.residuals * weighting.failing).reshape(lattice.shape), lattice)
            share = float(weighting.failing.mean())
            aside = {"regions": regions, "place_share": share, "wavenumbers": [], "band_share": 0.0}
            doubts.append(about_regions(basis.lhs, regions, equation.rows.axes, share))
        residual = equation.residual_shares(result.solution, self._columns.rows).residual
        return MapAnswer(terms, residual, unexplained, aside, doubts)

    def _stored(
        self, shape: Sequence[int], values: Array, errors: Array, is_known: Array
    ) -> dict[str, Any]:
        """A map's spline coefficients, and where the data's points lie among the sketch's."""
        data_points, kept = self._spec.grid.points, self._columns.rows.lattice.grid
        axes = []
        for i, name in enumerate(self._problem.symbols.axes):
            if i in kept.places:
                at = np.interp(data_points[i], kept.points[i], range(kept.shape[i]))
            else:
                at = (data_points[i] - kept.origin[i]) / kept.steps[i]
            spline = {"at": at.tolist(), "size": kept.shape[i], "wraps": kept.periodic[i]}
            axes.append({"name": name, "coordinates": data_points[i].tolist(), **spline})
        return {
            "axes": axes,
            "shape": list(shape),
            "values": values.tolist(),
            "errors": errors.tolist(),
            "known": (is_known * 1).tolist(),
        }

    def with_blanks(self) -> dict[str, dict[str, Any]]:
        """The `maps`, with NaN for each unknown that no equation needs."""
        shape = [BLANK_KNOTS] * len(self._spec.grid.shape)
        zeros = np.zeros(np.prod(shape))
        blank = self._stored(shape, zeros, zeros, zeros)
        return dict.fromkeys(self._problem.symbols.unknown, blank) | self.maps


def _may_have_maps(last: Estimate, lhs: str) -> bool:
    """Not under a hidden gradient, which would drown the rows. Nor if a change in time has been
    compared with a change by place, and explains the record."""
    ties = last._context.ties
    hidden = [side for name in last.hidden for side in ties["equations"][name]["components"]]
    if lhs in hidden or lhs in ties.get("pressures", ()):
        return False
    return lhs not in last.varying or any(finding.kind in FAILURES for finding in last.findings)


def _with_answers(
    last: Estimate, answers: dict[str, MapAnswer], maps: dict[str, dict[str, Any]]
) -> Estimate:
    """The estimate, with these answers in place of its equations for the same left-hand sides."""
    usual = last._context
    new_terms = (name for answer in answers.values() for name in answer.terms)
    terms = tuple(dict.fromkeys([*usual.terms, *new_terms]))
    # A row holds the coefficients, their errors, and then the extras; see `results.rows`.
    table = np.zeros((len(usual.lhs), 2 * len(terms) + EXTRAS))
    old = np.arange(len(usual.terms))
    table[:, [*old, *(len(terms) + old), *range(-EXTRAS, 0)]] = last._rows
    for lhs, answer in answers.items():
        row = table[usual.lhs.index(lhs)]
        row[:-EXTRAS] = np.transpose([answer.terms.get(name, (0, 0)) for name in terms]).ravel()
        row[RESIDUAL] = answer.residual

    stale = set(answers)
    for vector, tied in usual.ties.get("equations", {}).items():
        if answers.keys() & tied["components"]:
            stale.add(vector)

    def without_stale(by_equation: Any) -> dict[str, Any]:
        return {lhs: value for lhs, value in by_equation.items() if lhs not in stale}

    unexplained = without_stale(usual.settings["unexplained"])
    set_aside = without_stale(usual.settings["set_aside"])
    doubts = [doubt for doubt in usual.doubts if doubt.equation not in stale]
    for lhs, answer in answers.items():
        unexplained[lhs] = answer.unexplained
        doubts += answer.doubts
        if answer.set_aside:
            set_aside[lhs] = answer.set_aside
    context = replace(
        usual,
        terms=terms,
        settings={**usual.settings, "unexplained": unexplained, "set_aside": set_aside},
        events=tuple(event for event in usual.events if event.equation not in stale),
        doubts=in_order(doubts),
        varying=without_stale(usual.varying),
        minor=without_stale(usual.minor),
        ties={},
        maps=maps,
    )
    return Estimate(context, table, last.time, last.dropped)


def with_maps(last: Estimate, evidence: Evidence, sketch: Sketch, asked: Specification) -> Estimate:
    """For the problem that is `asked`. `last` is its usual model's estimate, which stands for each
    equation that gets no map."""
    scaling = sketch.plan.space.discretisation
    rows = sketch_rows(sketch, evidence)
    spec = asked.centred(scaling.shift, scaling.level, ())
    problem = spec.problem
    if not rows.usable.any():
        raise InputError(
            "every query point touches data that are missing at some time, so no map can be "
            "fitted; fill the holes, or --select a stretch in which they stay in one place"
        )
    pairs = zip(problem.symbols.fields, scaling.level, strict=False)
    levels = {name: level for name, level in pairs if level}
    answers: dict[str, MapAnswer] = {}
    with serial_blas:
        mapper = _Mapper(MapColumns(rows, spec, levels), evidence)
        for index, lhs in enumerate(problem.lhs_names):
            is_free = spec.settings.maps and _may_have_maps(last, lhs)
            if not (is_free or problem.mapped[index]):
                continue
            answer = mapper.answer(index, is_free)
            if answer:
                answers[lhs] = answer
    maps = mapper.with_blanks()
    if not answers:
        return Estimate(replace(last._context, maps=maps), last._rows, last.time, last.dropped)
    return _with_answers(last, answers, maps)
