"""A run's final evidence, in memory or in a file of the checkpoint's format; and a refit from it.

A refit is the last two steps again, with another library.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..accumulate.evidence import Evidence
from ..accumulate.sketch import Sketch
from ..diagnose.step import diagnose
from ..errors import InputError
from ..findings import Kind, in_order
from ..plan import Plan
from ..results.estimate import Estimate
from ..runtime.serialise import dump, load
from ..runtime.spill import spilled
from ..select.estimates import as_estimate
from ..select.model import Model
from ..select.step import select
from ..settings import Settings, flag
from ..streaming.stream import Stream
from ..terms.library import Libraries, Library, as_library
from ..terms.observed import check_same, with_functions
from .checkpoint import read_checkpoint, read_header
from .pinned import PinnedFile
from .state import function_names, problem_of, stand_in, stored_problem, stored_settings

StoredEvidence = dict[str, Any] | PinnedFile | None  # None where the method keeps none
_WORTH_A_FILE = 2**21  # bytes


def on_disk(evidence: Any) -> Any:
    """The same, with its large arrays in temporary files."""
    if isinstance(evidence, dict):
        return {key: on_disk(value) for key, value in evidence.items()}
    if isinstance(evidence, list):
        return list(map(on_disk, evidence))
    if not isinstance(evidence, np.ndarray):
        return evidence
    return spilled(evidence) if evidence.nbytes > _WORTH_A_FILE else evidence.copy()


def final_evidence(stream: Stream, model: Model, sketch: Sketch | None) -> dict[str, Any] | None:
    """What the model rests on. Its arrays are not copied."""
    evidence = model.evidence
    if evidence.tracked:
        return None
    record = stored_problem(stream) | {"time": model.time}
    record |= {"plan": dump(evidence.plan), "evidence": dump(evidence)}
    return record | ({"sketch_plan": dump(sketch.plan), "sketch": dump(sketch)} if sketch else {})


def _check(evidence: StoredEvidence, last: Estimate) -> None:
    if last.settings["method"] == "paper":
        raise InputError(
            "method 'paper' keeps no evidence to refit from; run identify on the data with the "
            "new library, or with the default method"
        )
    if evidence is None or any(doubt.kind == Kind.UNFINISHED for doubt in last.findings):
        raise InputError(
            "the run holds no evidence to refit from. If it has not ended, or was stored by an "
            "earlier release, run the same identify command again with --resume, which stores it"
        )


def stored_library(evidence: StoredEvidence, last: Estimate) -> Library | Libraries:
    """The library of the run."""
    _check(evidence, last)
    assert evidence is not None
    record = evidence if isinstance(evidence, dict) else read_header(evidence)
    return stored_settings(record, dict.fromkeys(function_names(record), stand_in)).library


def _functions(record: Mapping[str, Any], last: Estimate, given: Mapping[str, Any]) -> Any:
    """By name: each one that is `given`, else the run's, else a stand-in."""
    for name, samples in record["functions"].items():
        if given.get(name, stand_in) is not stand_in:
            check_same(name, given[name], samples, "run identify on the data with the new one")
    functions = dict.fromkeys(function_names(record), stand_in)
    for known in last._context.functions, given:
        functions |= {name: f for name, f in known.items() if f and f is not stand_in}
    return functions


def _check_library(settings: Settings, has_sketch: bool) -> None:
    if settings.wants_maps and not has_sketch:
        raise InputError(
            "the run kept no sketch of the fields to fit a map to; run identify on the data with "
            f"this library, or with {flag('maps')}"
        )
    if settings.has_unlike_units and settings.adds_axes:
        raise InputError(
            "the run's axes are in unlike units, so derivatives along them cannot be added in a "
            "lap or a div; name each derivative, or convert the coordinates and run identify again"
        )


def refit(stored: StoredEvidence, last: Estimate, library: Any) -> Estimate:
    """`last` is the run's result or a refit of it, whose doubts about the data still hold."""
    _check(stored, last)
    assert stored is not None
    record = stored if isinstance(stored, dict) else read_checkpoint(stored)
    if record["time"] != last.time:
        raise InputError("the store was being written when it was opened; open the store again")
    library = as_library(library)
    functions = _functions(record, last, library.functions)
    library, problem = with_functions(library, functions), problem_of(record, functions)
    settings = replace(problem.settings, library=library)
    _check_library(settings, "sketch" in record)

    plan = load(Plan, record["plan"], asked=problem)
    evidence = load(Evidence, record["evidence"], plan=plan)
    model = select(evidence, library)
    findings = [doubt for doubt in diagnose(model, evidence) if doubt.equation]
    estimate = as_estimate(model, findings)
    if settings.wants_maps:
        from ..maps.answer import with_maps  # SciPy is slow to import
        from ..maps.sketching import sketch_problem

        sketch_plan = load(Plan, record["sketch_plan"], asked=sketch_problem(problem))
        sketch = load(Sketch, record["sketch"], plan=sketch_plan)
        asked = problem.with_settings(settings, list(problem.problem.lhs_names))
        estimate = with_maps(estimate, model.evidence, sketch, asked)
    return _with_the_runs_remarks(estimate, last, functions)


def _with_the_runs_remarks(estimate: Estimate, last: Estimate, functions: Any) -> Estimate:
    """With what only the run could know."""
    context = estimate._context
    of_the_model = ("window", "unexplained", "set_aside", "columns")
    settings = last.settings | {k: v for k, v in context.settings.items() if k in of_the_model}
    # Only the data could tell that a change or a region was an imitation, so that doubt stays.
    imitated = {*last.varying} & {*context.varying} | {*context.settings.get("set_aside", ())}
    kept = [
        doubt
        for doubt in last._context.doubts
        if not doubt.equation or (doubt.kind == Kind.MISFIT and doubt.equation in imitated)
    ]
    context = replace(
        context,
        settings=settings,
        # A stand-in has no values to score or simulate with.
        functions={name: None if f is stand_in else f for name, f in functions.items()},
        doubts=in_order([*context.doubts, *kept]),
    )
    return Estimate(context, estimate._rows, last.time, last.dropped)
