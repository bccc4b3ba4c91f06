"""The standard ways to widen a problem, each with the flags that ask for it."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import combinations_with_replacement, product
from typing import Any, NamedTuple

from ...errors import InputError
from ...settings import Settings
from ...sources.reading.source import Source
from ...streaming.velocity import COMPONENTS
from ...terms.algebra import MAX_ORDER
from ...terms.geometry import GEOMETRIES, is_named
from ...terms.library import Libraries, Library, Resolved
from ...terms.problem import Problem
from ...weakform.budget import evidence_bytes, scale_limit
from ...weakform.specification import Extent, Specification
from .sample import ADVICE_SNAPSHOTS

_Changes = Iterable[tuple[list[str], dict[str, Any]]]  # flags, and the same as settings


class Widening(NamedTuple):
    flags: list[str]  # empty if they are the terms that turn out to be used
    changes: Mapping[str, Any]  # to the settings
    problem: Problem
    time_axis: int = 0  # of the sample


def _in_position(fields: tuple[str, ...], axes: tuple[str, ...]) -> Iterator[str]:
    """Sources, rates and speeds that vary linearly or quadratically, and a graded diffusion."""
    for x in axes:
        yield from (x, f"{x}^2")
        for u in fields:
            yield from (f"{x}*{u}", f"{x}^2*{u}", f"{x}*{u}_{x}{x}", f"{x}^2*{u}_{x}{x}")
    yield from (f"{x}*{u}_{y}" for x, y, u in product(axes, axes, fields))


def _changes(problem: Problem, library: Library) -> _Changes:
    fields, axes = problem.symbols.fields, problem.symbols.axes
    if library.terms is None and len(axes) > 1 and not library.mixed:
        yield ["--mixed"], {"library": replace(library, mixed=True)}
    for flags, k in (["--trig"], 1), (["--trig", "3"], 3):
        if library.terms is None and library.trig < k:
            yield flags, {"library": replace(library, trig=k)}
    if not library.products:
        yield ["--products"], {"library": replace(library, products=True)}
    yield [], {"library": replace(library, add=(*library.add, *_in_position(fields, axes)))}
    # The other order in time: u_tt for u_t, and u_t for u_tt.
    others = [name[:-1] if name.endswith("tt") else name + "t" for name in problem.lhs_names]
    yield [word for name in others for word in ("--lhs", name)], {"lhs": others}
    damping = [name[:-1] for name in problem.lhs_names if name.endswith("_tt")]
    if damping:
        yield [], {"library": replace(library, add=(*library.add, *damping))}


def _with_densities(problem: Problem, library: Library, densities: list[str]) -> _Changes:
    """A gas, in its momenta: fluxes such as (m^2/rho)_x. In its velocities: the momenta as
    left-hand sides, or else the pressure gradients p_x/rho beside the products."""
    fields, axes = problem.symbols.fields, problem.symbols.axes
    fluxes, pressure_gradients = [], []
    for rho, x in product(densities, axes):
        for n in 2, 3:
            above = combinations_with_replacement([u for u in fields if u != rho], n)
            fluxes += [f"({'*'.join(factors)}/{rho}^{n - 1})_{x}" for factors in above]
        pressure_gradients += [f"{p}_{x}/{rho}" for p in densities]
    yield [], {"library": replace(library, add=(*library.add, *fluxes))}
    carried = {f"{u}_t": u for u in fields if u not in densities}
    for rho in densities:
        sides = [
            f"({rho}*{carried[lhs]})_t" if lhs in carried else lhs for lhs in problem.lhs_names
        ]
        if sides != list(problem.lhs_names):
            yield [word for name in sides for word in ("--lhs", name)], {"lhs": sides}
    yield [], {"library": replace(library, products=True, add=(*library.add, *pressure_gradients))}


def wider_problems(spec: Specification) -> Iterator[Widening]:
    library = spec.settings.library
    return _usable(spec, _changes(spec.problem, library) if isinstance(library, Library) else ())


def of_a_gas(spec: Specification, densities: list[str]) -> Iterator[Widening]:
    """A divisor near zero spoils rows, so these are not tried beside the others."""
    library = spec.settings.library
    if densities and len(spec.problem.symbols.fields) > 1 and isinstance(library, Library):
        yield from _usable(spec, _with_densities(spec.problem, library, densities))


def in_round_domains(spec: Specification) -> Iterator[Widening]:
    """The geometries that the coordinates allow. A lone axis may be a radius under any name. Their
    terms are singular at the centre, so they too are not tried beside the others."""
    settings, axes = spec.settings, spec.problem.symbols.axes
    if settings.geometry:
        return
    for name, geometry in GEOMETRIES.items():
        is_likely = any(is_named(geometry.roles[0], axis) for axis in axes)
        if is_likely or (len(axes) == 1 and name != "latlon"):
            with suppress(InputError):
                lhs = list(spec.problem.lhs_names)
                problem = spec.with_settings(replace(settings, geometry=name), lhs).problem
                yield Widening(["--geometry", name], {"geometry": name}, problem)


def likely_vorticity(spec: Specification) -> str | None:
    """A field that is named like one, where its velocity could be had and is not there."""
    fields, grid = spec.problem.symbols.fields, spec.grid
    if grid.periodic != (True, True) or spec.vectors or {*fields} & {*COMPONENTS}:
        return None
    return next((name for name in fields if re.match("vort|rot|curl|omega|zeta", name, re.I)), None)


def _usable(spec: Specification, tried: _Changes) -> Iterator[Widening]:
    """Those that could be run: none has too many terms."""
    problem, library = spec.problem, spec.settings.library
    for flags, changes in tried:
        with suppress(InputError):
            lhs, wider = changes.get("lhs", problem.lhs_names), changes.get("library", library)
            widened = problem.asking(lhs, wider)
            if len(widened.lhs) == len(problem.lhs):
                yield Widening(flags, changes, widened)


def hyperviscous(spec: Specification, damped: list[str]) -> Iterator[Widening]:
    """With a dissipation of order 4, 6 or 8 in the equations that are `damped`. Such derivatives
    call for a bump of a higher degree, so they cannot be tried beside the other widenings."""
    library = spec.settings.library
    fields = [name for name in spec.problem.symbols.fields if f"{name}_t" in damped]
    if not (fields and isinstance(library, Library)):
        return
    for n in range(2, MAX_ORDER // 2 + 1):
        with suppress(InputError):
            dissipations = ["lap(" * n + u + ")" * n for u in fields]
            wider = replace(library, add=(*library.add, *dissipations))
            problem = spec.problem.asking(spec.problem.lhs_names, wider)
            yield Widening([], {"library": wider}, problem)


def other_time_axes(spec: Specification, source: Source) -> Iterator[Widening]:
    places = next(iter(source.fields.values())).places
    is_even = not any(spacing.is_uneven for spacing in source.spacings)
    if source.time_is_assumed and is_even and not source.inputs and len(set(spec.settings.dx)) == 1:
        for axis in range(1, len(places)):
            yield Widening(["--time-axis", str(places[axis])], {}, spec.problem, axis)


def all_at_once(settings: Settings, given: Problem, widenings: list[Widening]) -> dict[str, Any]:
    """The changes to the settings that give the columns of all these."""
    if not any(widening.changes for widening in widenings):
        return {}
    library = settings.library
    problems = [given, *(widening.problem for widening in widenings)]
    # In another geometry a left-hand side such as lap(u) is another sum under the same name. Its
    # column is then among the terms.
    curved = (problem for problem in problems if problem.symbols.scales != given.symbols.scales)
    sides = [side for problem in curved for side in problem.lhs if side not in given.lhs]
    terms = tuple(
        dict.fromkeys([*(term for problem in problems for term in problem.terms), *sides])
    )
    lhs = list(dict.fromkeys(name for problem in problems for name in problem.lhs_names))

    def widened(narrow: Library) -> Library:
        return Resolved(known=narrow.known, functions=library.functions, resolved=terms)

    if isinstance(library, Library):
        return {"library": widened(library), "lhs": lhs}
    by_equation = dict(zip(given.lhs_names, map(widened, given.libraries), strict=True))
    return {"library": Libraries(by_equation), "lhs": lhs}


def advice_bytes(spec: Specification) -> int:
    """The evidence on the widest library that may be tried. Under a budget, those that do not fit
    it are not tried."""
    most = ADVICE_SNAPSHOTS[len(spec.grid.shape) - 1]
    sizes = [0]
    extent = Extent(min(most, spec.extent.snapshots or most))
    for widening in wider_problems(spec):
        settings = replace(spec.settings, method="adaptive", **widening.changes)
        wider = spec.with_settings(settings, settings.lhs, extent)
        sizes.append(evidence_bytes(wider, scale_limit(wider, 1)))
    return min(max(sizes), spec.settings.max_memory or max(sizes))
