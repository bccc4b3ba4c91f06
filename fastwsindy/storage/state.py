"""A session as plain data and back. `schema` names what is stored."""

from collections.abc import Callable, Mapping
from typing import Any

from ..errors import InputError
from ..methods.adaptive.follow_kernels import Plan, Watch
from ..methods.adaptive.follower import Follower, new_state
from ..methods.adaptive.method import AdaptiveMethod
from ..methods.base import Method
from ..methods.batch.method import BatchMethod
from ..methods.paper.method import PaperMethod
from ..results.estimate import Context, Estimate
from ..settings import Settings
from ..streaming.identifier import Session
from ..streaming.stages import Front, Pipeline
from ..streaming.warmup import Held, Warmup
from ..terms.library import Library
from ..weakform.discretisation import Design
from ..weakform.givens import Setup
from . import schema
from .format_1_evidence import adopt_pools
from .schema import arguments, pack, unpack

Record = dict[str, Any]


def _dump_front(front: Front, design: Design) -> Record:
    return {
        "design": pack(design, schema.DESIGN),
        "noise": front.noise and pack(front.noise, schema.NOISE),
    }


def _load_front(setup: Setup, record: Record) -> Front:
    values = arguments(schema.DESIGN, record["design"])
    tuples: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in values.items()}
    front = Front(setup, Design(**tuples))
    if front.noise:
        unpack(front.noise, schema.NOISE, record["noise"])
    return front


def _dump_warmup(warmup: Warmup) -> Record:
    """Each entry of `held` is a time, whether a gap precedes it, and either the snapshot's pieces
    or, once there is a `front`, its integrals and sampled points."""
    front = warmup.front
    held = [[held.time, held.after_gap, held.content] for held in warmup.held]
    return {"front": front and _dump_front(front, front.design), "held": held}


def _load_warmup(setup: Setup, record: Record) -> Warmup:
    warmup = Warmup(setup)
    warmup.front = record["front"] and _load_front(setup, record["front"])
    for time, after_gap, content in record["held"]:
        if not warmup.front:
            content = [(tuple(offset), tuple(arrays)) for offset, arrays in content]
        warmup.held.append(Held(time, after_gap, content))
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
    if isinstance(method, PaperMethod):
        return pack(method.solver, schema.PAPER)
    return pack(method, schema.BATCH)


def _load_method(method: Method, record: Record) -> None:
    if isinstance(method, AdaptiveMethod):
        (adopt_pools if "pools" in record else _load_adaptive)(method, record)
        method.note_chosen_columns()
    elif isinstance(method, BatchMethod):
        unpack(method, schema.BATCH, record)
    elif isinstance(method, PaperMethod):
        unpack(method.solver, schema.PAPER, record)


def _dump_pipeline(pipeline: Pipeline) -> Record:
    window, method = pipeline.window, pipeline.method
    return {
        "front": _dump_front(pipeline.front, pipeline.design),
        "span": pack(pipeline, schema.SPAN),
        "integrals": window.integrals(),
        "filled": window.filled,
        "context": method.context.record(),
        "doubts": method.doubts,
        "method": _dump_method(method),
    }


def _load_pipeline(setup: Setup, record: Record) -> Pipeline:
    front = _load_front(setup, record["front"])
    pipeline = Pipeline(front, front.design.memory)
    unpack(pipeline, schema.SPAN, record["span"])
    pipeline.window.restore(record["integrals"], record["filled"])
    pipeline.window.complete()
    method = pipeline.method
    method.context = Context.from_record(record["context"], setup.settings.library.functions)
    method.doubts = record["doubts"] or method.doubts
    _load_method(method, record["method"])
    return pipeline


def dump_session(session: Session) -> Record:
    record: Record = {
        "settings": session.settings.record(),
        "resources": {key: getattr(session.settings, key) for key in Settings.RESOURCES},
        "session": pack(session, schema.PROGRESS),
        "gaps": pack(session.gaps, schema.GAPS),
        "offset": session.offset and [int(index) for index in session.offset],
    }
    if (stream := session.stream) and session.intake:
        record |= {
            "inputs": session.intake.inputs,
            "shape": stream.setup.grid.shape,
            "block": session.block,
            "retuning": pack(stream, schema.RETUNING),
            "warmup": stream.warmup and _dump_warmup(stream.warmup),
            "pipeline": stream.pipeline and _dump_pipeline(stream.pipeline),
        }
    if last := session.estimate:
        record["estimate"] = [last._context.record(), last._rows, last.time, last.dropped]
    return record


def saved_settings(record: Record, functions: Mapping[str, Callable[..., Any]]) -> Settings:
    settings = record["settings"] | record["resources"]
    if missing := set(settings["library"]["functions"]) - set(functions):
        raise InputError(
            f"this model's library calls {', '.join(sorted(missing))}; a checkpoint holds no code, "
            "so pass them again as functions={name: function}"
        )
    return Settings(
        **settings | {"library": Library(**settings["library"] | {"functions": functions})}
    )


def load_session(session: Session, record: Record) -> None:
    """Bring a new session, made with the saved settings, to the saved state."""
    unpack(session, schema.PROGRESS, record["session"])
    unpack(session.gaps, schema.GAPS, record["gaps"])
    session.offset = record["offset"] and tuple(record["offset"])
    if "retuning" in record:
        session.block = tuple(record["block"])
        _, stream = session.open(record["inputs"], tuple(record["shape"]))
        unpack(stream, schema.RETUNING, record["retuning"])
        stream.warmup = record["warmup"] and _load_warmup(stream.setup, record["warmup"])
        stream.pipeline = record["pipeline"] and _load_pipeline(stream.setup, record["pipeline"])
    if "estimate" in record:
        context, *rest = record["estimate"]
        functions = session.settings.library.functions
        session.estimate = Estimate(Context.from_record(context, functions), *rest)
