"""A session as plain data and back: what checkpoint format 1 holds."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

from .errors import InputError
from .methods.design import Design
from .methods.pipeline import Front, Pipeline
from .methods.setup import Setup
from .methods.warmup import Held, Warmup
from .runs.estimate import Context, Estimate
from .runtime.state import dump, restore
from .session import Session
from .settings import Settings
from .terms.library import Library


def _design(record: dict[str, Any]) -> Design:
    values: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in record.items()}
    return Design(**values)


def _dump_warmup(warmup: Warmup) -> dict[str, Any]:
    front = warmup.front
    return {
        "like": warmup.like and asdict(warmup.like),
        "front": front and {"design": asdict(front.design), "state": dump(front)},
        "length": warmup.length,
        "held": warmup.held,
    }


def _load_warmup(setup: Setup, record: dict[str, Any]) -> Warmup:
    warmup = Warmup(setup, record["like"] and _design(record["like"]), record["length"])
    if record["front"]:
        warmup.front = Front(setup, _design(record["front"]["design"]))
        restore(warmup.front, record["front"]["state"])
    for time, after_gap, content in record["held"]:
        if not warmup.front:
            content = [(tuple(offset), tuple(arrays)) for offset, arrays in content]
        warmup.held.append(Held(time, after_gap, content))
    return warmup


def _load_pipeline(setup: Setup, record: dict[str, Any]) -> Pipeline:
    design = _design(record["design"])
    pipeline = Pipeline(Front(setup, design), design.memory)
    restore(pipeline, record["state"])
    pipeline.method.context = Context.from_record(
        record["context"], setup.settings.library.functions
    )
    return pipeline


def dump_session(session: Session) -> dict[str, Any]:
    record: dict[str, Any] = {"settings": session.settings.record(), "session": dump(session)}
    record["gaps"] = dump(session.gaps)
    record["resources"] = {k: getattr(session.settings, k) for k in Settings.RESOURCES}
    record["offset"] = session.offset and [int(index) for index in session.offset]
    if (stream := session.stream) and session.intake:
        pipeline = stream.pipeline
        record |= {
            "inputs": session.intake.inputs,
            "shape": stream.setup.grid.shape,
            "block": session.block,
            "stream": dump(stream),
            "warmup": stream.warmup and _dump_warmup(stream.warmup),
            "pipeline": pipeline
            and {
                "design": asdict(pipeline.design),
                "state": dump(pipeline),
                "context": pipeline.method.context.record(),
            },
        }
    if last := session.estimate:
        record["estimate"] = [last._context.record(), last._rows, last.time, last.dropped]
    return record


def saved_settings(record: dict[str, Any], functions: Mapping[str, Callable[..., Any]]) -> Settings:
    settings = record["settings"] | record["resources"]
    if missing := set(settings["library"]["functions"]) - set(functions):
        raise InputError(
            f"this model's library calls {', '.join(sorted(missing))}; a checkpoint holds no code, "
            "so pass them again as functions={name: function}"
        )
    return Settings(
        **settings | {"library": Library(**settings["library"] | {"functions": functions})}
    )


def load_session(session: Session, record: dict[str, Any]) -> None:
    """Bring a new session, made with the saved settings, to the saved state."""
    restore(session, record["session"])
    if "gaps" in record:
        restore(session.gaps, record["gaps"])
    session.offset = record["offset"] and tuple(record["offset"])
    if "stream" in record:
        session.block = tuple(record["block"])
        _, stream = session.open(record["inputs"], tuple(record["shape"]))
        restore(stream, record["stream"])
        stream.warmup = record["warmup"] and _load_warmup(stream.setup, record["warmup"])
        stream.pipeline = record["pipeline"] and _load_pipeline(stream.setup, record["pipeline"])
    if "estimate" in record:
        context, *rest = record["estimate"]
        functions = session.settings.library.functions
        session.estimate = Estimate(Context.from_record(context, functions), *rest)
