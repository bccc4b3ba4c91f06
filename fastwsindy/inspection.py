"""What `identify` would read, assume and need, found without running it."""

from contextlib import ExitStack
from dataclasses import replace
from math import prod
from typing import Any

from .driver.feeds import read_bytes
from .driver.naming import field_names, settings_for
from .driver.opening import listed_runs, open_runs, request_for
from .runtime.group import Group
from .runtime.threads import Team, default_threads
from .sources.reading.source import Source
from .sources.reading.unwritten import check_ending
from .streaming.intake import Intake
from .streaming.tuning_rules import costliest
from .streaming.warmup import RAW_BYTES
from .weakform.budget import working_bytes
from .weakform.discretisation import make_stencils
from .weakform.givens import Givens

_PROGRAM_BYTES = 200 * 10**6  # Python, NumPy, Numba and the compiled kernels, as measured on Linux
_OF_THE_DATA = ("variables", "time_axis", "run_axis", "select")
_OF_A_RUN = ("out", "resume", "overwrite", "checkpoint_every", "follow", "idle_timeout", "comm")


def _givens(sources: list[Source], keywords: dict[str, Any]) -> Givens:
    source, settings = sources[0], settings_for(sources, keywords)
    kinds = (field.is_complex for field in source.fields.values())
    named = dict(zip(field_names(source, settings), kinds, strict=True))
    intake = Intake(named | dict.fromkeys(source.inputs), len(source.axes))
    lhs, team = intake.expand(settings.lhs), Team(settings.threads or default_threads(1))
    return Givens(settings, intake.fields, lhs, source.shape[1:], team, Group(), intake.scalars)


def _memory(source: Source, givens: Givens) -> dict[str, int]:
    """Bytes, for one process. The data choose the test function, so the costliest stands in."""
    settings = givens.settings
    engine = "fft" if settings.engine == "fft" else "direct"
    stencils = make_stencils(givens, costliest(givens))
    held = min(RAW_BYTES, source.shape[0] * givens.snapshot_bytes) * givens.kind.is_tuned
    return {
        "program": _PROGRAM_BYTES,
        "reading": read_bytes(source, settings.max_memory) + held,
        "weak form": working_bytes(givens, stencils, givens.memory, engine),
    }


def inspect(data: Any, runs: bool = False, **keywords: Any) -> dict[str, Any]:
    """`keywords` are those of `identify`. Only a few samples of the fields are read."""
    variables, time_axis, run_axis, select = (keywords.pop(key, None) for key in _OF_THE_DATA)
    settings = {key: value for key, value in keywords.items() if key not in _OF_A_RUN}
    request = request_for(variables, time_axis, run_axis, select, settings)
    request = replace(request, is_lenient=True)
    with ExitStack() as stack:
        sources = open_runs(listed_runs(data) if runs else data, request, runs, stack)
        source, givens = sources[0], _givens(sources, settings)
        check_ending(source, givens.settings.lhs or ())
        stored = sum(field.variable.dtype.itemsize for field in source.fields.values())
        return {
            "source": source.label,
            "arrays": source.names(),
            "fields": list(givens.problem.symbols.fields),
            "runs": len(sources),
            "shape": list(source.shape),
            "axes": source.lines(),
            "lhs": list(givens.problem.lhs_names),
            "terms": len(givens.problem.terms),
            "remarks": source.remarks,
            "assumed": source.guesses(),
            "missing": source.missing(),
            "warnings": list(dict.fromkeys(text for own in sources for text in own.doubts)),
            "data_bytes": stored * sum(prod(own.shape) for own in sources),
            "memory_bytes": _memory(source, givens),
        }
