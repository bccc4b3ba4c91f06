"""A run's final evidence: what a refit needs, in memory or in a file of the checkpoint's format.

It is the last state of the stages, without the window's integrals, which are the bulk of that.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..accumulate.pipeline import Pipeline
from ..accumulate.reducer import Reducer
from ..errors import InputError
from ..findings import Kind, in_order
from ..results.estimate import Context, Estimate
from ..results.spelling import spelling_of
from ..runtime.group import Group
from ..runtime.spill import spilled
from ..runtime.threads import serial_blas
from ..settings import Settings
from ..streaming.stream import Stream
from ..terms.library import Libraries, Library, as_library, from_record
from ..terms.observed import check_same, with_functions
from .checkpoint import read_checkpoint, read_header
from .pinned import PinnedFile

Evidence = dict[str, Any] | PinnedFile | None  # None where the method keeps none
_WORTH_A_FILE = 2**21  # bytes


def final_evidence(identifier: Stream) -> dict[str, Any] | None:
    """Its arrays are the stages' own."""
    stages, spec = identifier.stages, identifier.spec
    assert stages and spec and identifier.intake
    if (evidence := stages.method.evidence()) is None:
        return None
    return {
        "settings": identifier.settings.record(),
        "functions": identifier.function_samples(),
        "inputs": identifier.intake.inputs,
        "shape": spec.grid.shape,
        "reducer": stages.reducer.record(),
        "memory": stages.discretisation.memory,
        "context": stages.method.context.record(),
        "time": stages.last_time,
        "method": evidence,
    }


def on_disk(evidence: Any) -> Any:
    """The same, with its large arrays in temporary files."""
    if isinstance(evidence, dict):
        return {key: on_disk(value) for key, value in evidence.items()}
    if isinstance(evidence, list):
        return list(map(on_disk, evidence))
    if not isinstance(evidence, np.ndarray):
        return evidence
    return spilled(evidence) if evidence.nbytes > _WORTH_A_FILE else evidence.copy()


def _check(evidence: Evidence, last: Estimate) -> None:
    if (method := last.settings["method"]) != "adaptive":
        raise InputError(
            f"method {method!r} keeps no evidence to refit from; run identify on the data with the "
            "new library, or with the default method"
        )
    if last._context.maps:
        raise InputError(
            "a run with maps keeps no evidence to refit from; run identify on the data with the "
            "new library"
        )
    if evidence is None or any(doubt.kind == Kind.UNFINISHED for doubt in last.findings):
        raise InputError(
            "the run holds no evidence to refit from. If it has not ended, or was stored by "
            "release 0.2.0 or earlier, run the same identify command again with --resume, which "
            "stores it. A few snapshots at uneven times keep none; run identify on them again"
        )


def _stand_in(*arguments: Any) -> Any:
    """For a function of the user's. Its values are in the evidence already."""
    return np.ones_like(arguments[0])


def stored_library(evidence: Evidence, last: Estimate) -> Library | Libraries:
    """The library of the run."""
    _check(evidence, last)
    assert evidence is not None
    record = (evidence if isinstance(evidence, dict) else read_header(evidence))["settings"]
    return from_record(record["library"], dict.fromkeys(record["library"]["functions"], _stand_in))


def _functions(record: Mapping[str, Any], last: Estimate, given: Mapping[str, Any]) -> Any:
    """By name: each one that is `given`, else the run's, else a stand-in."""
    for name, samples in record["functions"].items():
        if given.get(name, _stand_in) is not _stand_in:
            check_same(name, given[name], samples, "run identify on the data with the new one")
    functions = dict.fromkeys(record["settings"]["library"]["functions"], _stand_in)
    for known in last._context.symbols.functions, given:
        functions |= {name: f for name, f in known.items() if f and f is not _stand_in}
    return functions


def refit(evidence: Evidence, last: Estimate, library: Any) -> Estimate:
    """`last` is the run's result or a refit of it, whose doubts about the data still hold."""
    _check(evidence, last)
    assert evidence is not None
    record = evidence if isinstance(evidence, dict) else read_checkpoint(evidence)
    if record["time"] != last.time:
        raise InputError("the store was being written when it was opened; open the store again")
    library = as_library(library)
    functions = _functions(record, last, library.functions)
    library = with_functions(library, functions)
    settings = Settings.from_record(record["settings"] | {"threads": 1}, functions)
    asked = replace(settings, library=library, maps=False)
    asked.refuse_maps("refit")
    if asked.has_unlike_units and asked.adds_axes:
        raise InputError(
            "the run's axes are in unlike units, so derivatives along them cannot be added in a "
            "lap or a div; name each derivative, or convert the coordinates and run identify again"
        )
    identifier = Stream(settings, Group())
    spec = identifier.specified(record["inputs"], tuple(record["shape"]))[1]
    stages = Pipeline(Reducer.from_record(spec, record["reducer"]), record["memory"])
    other, units = stages.asking(library)
    with serial_blas:
        told = replace(Context.from_record(record["context"], functions), settings=last.settings)
        context, rows = stages.method.refit(record["method"], other, units, told, last.time)

    if spelling := spelling_of(other.problem):
        context, rows = spelling(context, rows)

    # Only the data could tell that a change or a region was an imitation, so that doubt stays.
    imitated = {*last.varying} & {*context.varying} | {*context.settings["set_aside"]}
    kept = [
        own
        for own in last._context.doubts
        if not own.equation or (own.kind == Kind.MISFIT and own.equation in imitated)
    ]
    # A stand-in has no values to score or simulate with.
    real = {name: None if f is _stand_in else f for name, f in functions.items()}
    symbols = replace(context.symbols, functions=real)
    context = replace(context, symbols=symbols, doubts=in_order([*context.doubts, *kept]))
    return Estimate(context, rows, last.time, last.dropped)
