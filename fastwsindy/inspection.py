"""What `identify` would read, assume and need, found without running it."""

from contextlib import ExitStack
from dataclasses import replace
from math import prod
from typing import Any

from .calibrate.rules import costliest
from .calibrate.sample import RAW_BYTES
from .driver.advice.widenings import advice_bytes
from .driver.naming import field_names, settings_for
from .driver.opening import listed_runs, open_runs, request_for
from .driver.read_sizes import decodings, extent_of
from .findings import about_reading
from .maps.sketching import mapping_bytes
from .runtime.group import Group
from .runtime.threads import Team, default_threads
from .sources.reading.source import Source
from .sources.reading.unwritten import check_ending
from .streaming.intake import Intake
from .weakform.budget import PROGRAM_BYTES, evidence_bytes, scale_limit, working_bytes
from .weakform.discretisation import make_stencils
from .weakform.specification import Specification

_OF_THE_DATA = ("variables", "time_axis", "run_axis", "select")
_OF_A_RUN = (
    "out",
    "resume",
    "overwrite",
    "checkpoint_every",
    "follow",
    "idle_timeout",
    "comm",
    "advice",
)


def _spec(sources: list[Source], keywords: dict[str, Any]) -> Specification:
    source = sources[0]
    settings = settings_for(sources, keywords)
    named = source.kinds(field_names(source, settings))
    intake = Intake(named | dict.fromkeys(source.inputs), len(source.axes), settings.vorticity)
    group = Group()
    team = Team(settings.threads or default_threads(*group.share[:2]))
    extent = extent_of(sources, settings.max_memory, group.share.memory)
    return intake.problem(settings, source.shape[1:], team, group, extent)


def _memory(source: Source, spec: Specification) -> dict[str, int]:
    """The bytes that one process needs, by purpose. The data choose the test function, so the
    costliest stands in."""
    settings = spec.settings
    engine = "fft" if settings.engine == "fft" else "direct"
    stencils = make_stencils(spec, costliest(spec))
    warm_up = min(RAW_BYTES, source.shape[0] * spec.snapshot_bytes)
    advice = advice_bytes(spec)
    if not spec.method.calibrates:
        warm_up = advice = 0
    evidence = evidence_bytes(spec, scale_limit(spec, 1))
    kept_for_refit = 0 if settings.max_memory else evidence // 2
    memory = {
        "program": PROGRAM_BYTES,
        "reading": spec.extent.read_bytes + warm_up,
        "weak form": working_bytes(spec, stencils, spec.memory, engine),
        "evidence": max(evidence, advice + kept_for_refit),
    }
    if settings.wants_maps:
        memory["maps"] = mapping_bytes(spec)
    return memory


def inspect(data: Any, runs: bool = False, **keywords: Any) -> dict[str, Any]:
    """Describe the data and the run that `identify` would make with these `keywords`. Only a few
    samples of the fields are read."""
    variables, time_axis, run_axis, select = (keywords.pop(key, None) for key in _OF_THE_DATA)
    settings = {key: value for key, value in keywords.items() if key not in _OF_A_RUN}
    request = request_for(variables, time_axis, run_axis, select, settings)
    request = replace(request, is_lenient=True)
    with ExitStack() as stack:
        sources = open_runs(listed_runs(data) if runs else data, request, runs, stack)
        source = sources[0]
        spec = _spec(sources, settings)
        check_ending(source, spec.settings.lhs or ())
        slow = decodings(source, spec.settings.max_memory, spec.group.share.memory)
        point_bytes = sum(field.variable.dtype.itemsize for field in source.fields.values())
        return {
            "source": source.label,
            "arrays": source.names(),
            "fields": list(spec.problem.symbols.fields),
            "runs": len(sources),
            "shape": list(source.shape),
            "axes": source.lines(),
            "lhs": list(spec.problem.lhs_names),
            "terms": len(spec.problem.terms),
            "remarks": [*source.remarks, *(finding.text for finding in about_reading(slow))],
            "assumed": source.guesses(),
            "missing": source.missing(),
            "warnings": list(dict.fromkeys(doubt.text for run in sources for doubt in run.doubts)),
            "data_bytes": point_bytes * sum(prod(run.shape) for run in sources),
            "memory_bytes": _memory(source, spec),
        }
