"""What a checkpoint holds of a stream, and how a new stream is brought to that state."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.group import Group
from ..runtime.serialise import dump, load, restore
from ..runtime.threads import Team
from ..settings import Settings
from ..streaming.clock import Clock
from ..streaming.intake import Intake
from ..streaming.stream import Stream
from ..terms.observed import check_same
from ..weakform.specification import Specification

Record = dict[str, Any]


def stored_problem(stream: Stream) -> Record:
    """What was given: the settings, samples of the user's functions, the fields and the grid."""
    samples = {name: list(function.samples) for name, function in stream.functions.items()}
    record = {"settings": dump(stream.settings), "functions": samples}
    if stream.intake:
        record |= {"inputs": stream.intake.inputs, "shape": list(stream.problem.grid.shape)}
    return record


def state_of(stream: Stream) -> Record:
    """JSON values, and the stream's own arrays."""
    return stored_problem(stream) | dump(stream)


def function_names(record: Mapping[str, Any]) -> list[str]:
    """Those that a record's library calls."""
    library = record["settings"]["library"]
    parts = library["equations"].values() if "equations" in library else [library]
    return sorted({name for part in parts for name in part["functions"]})


def stored_settings(record: Mapping[str, Any], functions: Mapping[str, Any]) -> Settings:
    if missing := set(function_names(record)) - set(functions):
        raise InputError(
            f"this model's library calls {', '.join(sorted(missing))}; a checkpoint holds no "
            "code, so pass them again as functions={name: function}"
        )
    settings = record["settings"]
    if "equations" in settings["library"]:  # formats before 4 list the functions here too
        settings = settings | {"library": {"equations": settings["library"]["equations"]}}
    return load(Settings, settings, functions=functions)


def stand_in(*arguments: Any) -> Any:
    """For a function of the user's, where its values are in the sums already."""
    return np.ones_like(arguments[0])


def problem_of(
    record: Mapping[str, Any], functions: Mapping[str, Any] | None = None
) -> Specification:
    """For work on a record's sums, in one thread. A function that is not given gets a stand-in."""
    functions = dict.fromkeys(function_names(record), stand_in) | dict(functions or {})
    settings, shape = stored_settings(record, functions), tuple(record["shape"])
    intake = Intake(record["inputs"], len(shape), settings.vorticity)
    return intake.problem(settings, shape, Team(1), Group())


def resume(stream: Stream, record: Record) -> None:
    """Bring a new stream to the state of one with the same settings.

    It takes the record's steps, for those of a source that grows move by round-off.
    """
    with stream.group.together():
        for name, samples in record["functions"].items():
            check_same(name, stream.functions[name], samples, "start a new run")
            stream.functions[name].samples = list(samples)
    steps = {key: record["settings"][key] for key in ("dx", "dt", "origin")}
    stream.settings = replace(stream.settings, **steps)
    stream.clock = Clock(stream.settings)
    if record["main"]:
        stream.open(record["inputs"], tuple(record["shape"]))
    restore(stream, record, functions=stream.functions)
    if stream.main:
        stream.main.log.of_the_clock = stream.clock.drifting()
