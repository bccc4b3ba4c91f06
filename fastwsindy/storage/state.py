"""An `Identifier` as plain data and back. `schema` names what is stored."""

from collections.abc import Callable, Mapping
from typing import Any

from ..errors import InputError
from ..methods.adaptive.alarm_kernels import Watch
from ..methods.adaptive.follow_kernels import Plan
from ..methods.adaptive.follower import Follower, new_state
from ..methods.adaptive.method import AdaptiveMethod
from ..methods.base import Method
from ..noise.form import NoiseForm
from ..results.estimate import Context, Estimate
from ..settings import Settings
from ..streaming.identifier import Identifier
from ..streaming.reducer import Reducer, Snapshot
from ..streaming.stages import Stages
from ..streaming.warmup import Warmup
from ..terms.library import from_record
from ..weakform.discretisation import Discretisation
from ..weakform.givens import Givens
from . import schema
from .format_1_evidence import adopt_pools
from .schema import arguments, pack, unpack

Record = dict[str, Any]


def _dump_reducer(reducer: Reducer, discretisation: Discretisation) -> Record:
    return {
        "design": pack(discretisation, schema.DISCRETISATION),
        "noise": reducer.noise and pack(reducer.noise, schema.NOISE),
        "form": reducer.noise and pack(reducer.noise.form, schema.FORM),
        "mending": reducer.mender and pack(reducer, schema.MENDING),
    }


def _load_reducer(givens: Givens, record: Record) -> Reducer:
    values = arguments(schema.DISCRETISATION, record["design"])
    tuples: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in values.items()}
    reducer = Reducer(givens, Discretisation(**tuples))
    if reducer.noise:
        if record["form"]:
            reducer.noise.adopt(NoiseForm(**arguments(schema.FORM, record["form"])))
        unpack(reducer.noise, schema.NOISE, record["noise"])
    if record["mending"]:
        unpack(reducer, schema.MENDING, record["mending"])
    else:  # as in format 1. A run goes on as it began
        reducer.inspector = reducer.mender = None
    return reducer


def _load_snapshot(stored: dict[str, Any]) -> Snapshot:
    snapshot = Snapshot(**arguments(schema.SNAPSHOT, stored))
    pieces = snapshot.pieces and [(tuple(at), tuple(arrays)) for at, arrays in snapshot.pieces]
    return snapshot._replace(pieces=pieces, mended=(snapshot.mended[0], snapshot.mended[1]))


def _dump_warmup(warmup: Warmup) -> Record:
    """The snapshots that are held have their pieces until there is a reducer (the "front")."""
    reducer = warmup.reducer
    return {
        "front": reducer and _dump_reducer(reducer, reducer.discretisation),
        "held": [pack(snapshot, schema.SNAPSHOT) for snapshot in warmup.held],
    }


def _load_warmup(givens: Givens, record: Record) -> Warmup:
    warmup = Warmup(givens)
    warmup.reducer = record["front"] and _load_reducer(givens, record["front"])
    warmup.held = [_load_snapshot(stored) for stored in record["held"]]
    return warmup


def _dump_adaptive(method: AdaptiveMethod) -> Record:
    scales, solver, evidence = method.scales, method.solver, method.solver.evidence
    return {
        "sampling": pack(scales, schema.SAMPLING),
        "samples": [
            pack(scales, schema.SAMPLES, (s, slice(n))) for s, n in enumerate(scales.counts)
        ],
        "blocks": pack(evidence.blocks, schema.BLOCKS, evidence.slots),
        "end": evidence.end,
        "schedule": pack(solver, schema.SCHEDULE),
        "followers": [
            {
                "scale": follower.scale,
                "plan": pack(follower.plan, schema.PLAN),
                "following": pack(follower.state, schema.FOLLOWING),
                "watch": pack(follower.watch, schema.WATCH),
            }
            for follower in solver.followers
        ],
    }


def _load_adaptive(method: AdaptiveMethod, record: Record) -> None:
    scales, solver, evidence = method.scales, method.solver, method.solver.evidence
    unpack(scales, schema.SAMPLING, record["sampling"])
    for scale, samples in enumerate(record["samples"]):
        unpack(scales, schema.SAMPLES, samples, (scale, slice(scales.counts[scale])))
    unpack(solver, schema.SCHEDULE, record["schedule"])
    for stored in record["followers"]:
        plan = Plan(**arguments(schema.PLAN, stored["plan"]))
        state = new_state(plan)
        unpack(state, schema.FOLLOWING, stored["following"])
        watch = Watch(**arguments(schema.WATCH, stored["watch"]))
        solver.followers.append(Follower(stored["scale"], plan, state, watch))
    solver.compare_on_present_terms()
    evidence.blocks.size[0], evidence.end = len(record["blocks"]["start"]), record["end"]
    unpack(evidence.blocks, schema.BLOCKS, record["blocks"], evidence.slots)


def _dump_method(method: Method) -> Record:
    if isinstance(method, AdaptiveMethod):
        return _dump_adaptive(method)
    return pack(method, method.STORED)


def _load_method(method: Method, record: Record) -> None:
    if isinstance(method, AdaptiveMethod):
        (adopt_pools if "pools" in record else _load_adaptive)(method, record)
        method.note_chosen_columns()
    else:
        unpack(method, method.STORED, record)


def _dump_stages(stages: Stages) -> Record:
    window, method, uneven = stages.window, stages.method, {}
    if stages.bridge.takes_all:
        uneven["resampling"] = pack(stages.bridge, schema.RESAMPLING)
        uneven |= {"uneven_noise": pack(stages.noise, schema.UNEVEN_NOISE)} if stages.noise else {}
    return uneven | {
        "front": _dump_reducer(stages.reducer, stages.discretisation),
        "span": pack(stages, schema.SPAN),
        "upsets": pack(stages, schema.UPSETS),
        "waiting": [pack(snapshot, schema.SNAPSHOT) for snapshot in stages.bridge.waiting],
        "offsets": stages.offsets and stages.offsets.known,
        "integrals": window.integrals(),
        "filled": window.filled,
        "context": method.context.record(),
        "doubts": method.doubts,
        "method": _dump_method(method),
    }


def _load_stages(givens: Givens, record: Record) -> Stages:
    reducer = _load_reducer(givens, record["front"])
    stages = Stages(givens, reducer, reducer.discretisation.memory)
    unpack(stages, schema.SPAN, record["span"])
    unpack(stages, schema.UPSETS, record["upsets"])
    stages.bridge.waiting = [_load_snapshot(stored) for stored in record["waiting"]]
    if "resampling" in record:
        unpack(stages.bridge, schema.RESAMPLING, record["resampling"])
    if "uneven_noise" in record:
        unpack(stages.noise, schema.UNEVEN_NOISE, record["uneven_noise"])
    if stages.offsets:
        stages.offsets.known[:] = record["offsets"]
    stages.window.restore(record["integrals"], record["filled"])
    stages.window.complete()
    method = stages.method
    method.context = Context.from_record(record["context"], givens.settings.library.functions)
    method.doubts = record["doubts"] or method.doubts
    _load_method(method, record["method"])
    return stages


def dump_state(identifier: Identifier) -> Record:
    settings, tuner = identifier.settings, identifier.tuner
    record: Record = {
        "settings": settings.record(),
        "resources": {key: getattr(settings, key) for key in Settings.RESOURCES},
        "session": pack(identifier, schema.PROGRESS),
        "journal": pack(identifier.journal, schema.JOURNAL),
        "runs": pack(identifier.clock, schema.RUNS),
        "gaps": pack(identifier.clock, schema.GAPS),
        "offset": identifier.offset and [int(index) for index in identifier.offset],
    }
    if tuner and identifier.intake and identifier.givens:
        record |= {
            "inputs": identifier.intake.inputs,
            "shape": identifier.givens.grid.shape,
            "block": identifier.block,
            "retuning": pack(identifier, schema.RETUNING),
            "warmup": tuner.warmup and _dump_warmup(tuner.warmup),
            "pipeline": identifier.stages and _dump_stages(identifier.stages),
        }
    if last := identifier.estimate:
        record["estimate"] = [last._context.record(), last._rows, last.time, last.dropped]
    return record


def saved_settings(record: Record, functions: Mapping[str, Callable[..., Any]]) -> Settings:
    settings = record["settings"] | record["resources"]
    if missing := set(settings["library"]["functions"]) - set(functions):
        raise InputError(
            f"this model's library calls {', '.join(sorted(missing))}; a checkpoint holds no code, "
            "so pass them again as functions={name: function}"
        )
    return Settings(**settings | {"library": from_record(settings["library"], functions)})


def load_state(identifier: Identifier, record: Record) -> None:
    """Bring a new identifier, made with the saved settings, to the saved state."""
    unpack(identifier, schema.PROGRESS, record["session"])
    unpack(identifier.clock, schema.GAPS, record["gaps"])
    if "journal" in record:
        unpack(identifier.journal, schema.JOURNAL, record["journal"])
        unpack(identifier.clock, schema.RUNS, record["runs"])
    identifier.offset = record["offset"] and tuple(record["offset"])
    if "retuning" in record:
        identifier.block = tuple(record["block"])
        identifier.open(record["inputs"], tuple(record["shape"]))
        givens, tuner = identifier.givens, identifier.tuner
        assert givens and tuner
        unpack(identifier, schema.RETUNING, record["retuning"])
        tuner.warmup = record["warmup"] and _load_warmup(givens, record["warmup"])
        identifier.stages = record["pipeline"] and _load_stages(givens, record["pipeline"])
    if "estimate" in record:
        context, *rest = record["estimate"]
        functions = identifier.settings.library.functions
        identifier.estimate = Estimate(Context.from_record(context, functions), *rest)
