"""The public interface and an estimate, as JSON values that can be held against a release's."""

import contextlib
import inspect
import io
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np

import fastwsindy as fw
from fastwsindy.cli.arguments import build_parser
from fastwsindy.cli.main import main
from fastwsindy.examples import EXAMPLES


def describe(estimate):
    names = ("equations", "stderr", "time", "residual", "threshold", "dropped", "settings")
    record = {name: getattr(estimate, name) for name in (*names, "warnings")}
    return json.loads(json.dumps(record | {"events": [e._asdict() for e in estimate.events]}))


def whole(result):
    """What a result has had since release 0.3.0, beside what `describe` gives."""
    names = ("varying", "minor", "vector_equations", "hidden", "constraints")
    record = {name: getattr(result, name) for name in names}
    record["vector_equations"] = {k: list(own) for k, own in result.vector_equations.items()}
    record["findings"] = [[own.kind, own.equation, own.flags] for own in result.findings]
    maps = {name: np.nan_to_num(own.values).tolist() for name, own in result.maps.items()}
    return json.loads(json.dumps(record)), maps


def _signature(function):
    """Each parameter's default, after its position if it can be passed by position."""
    parameters = enumerate(inspect.signature(function).parameters.values())
    return {
        p.name: (f"#{i} " if p.kind == p.POSITIONAL_OR_KEYWORD else "")
        + ("required" if p.default is p.empty and p.kind != p.VAR_KEYWORD else repr(p.default))
        for i, p in parameters
    }


def _members(owner):
    members = {name: getattr(owner, name) for name in dir(owner) if name[0] != "_"}
    return {k: _signature(v) if inspect.ismethod(v) else "value" for k, v in members.items()}


def _flags():
    commands = build_parser()._subparsers._group_actions[0].choices
    return {
        command: {
            name: {"values": str(action.nargs), "choices": dict.fromkeys(action.choices or (), "")}
            for action in parser._actions
            for name in action.option_strings or [action.dest]
        }
        for command, parser in commands.items()
    }


def _json_keys(path, method):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        main(["identify", str(path), "--json", "--quiet", "--method", method])
    record = json.loads(out.getvalue())
    kinds = {key: type(value).__name__ for key, value in record.items()}
    return kinds | {"settings": {k: type(v).__name__ for k, v in record["settings"].items()}}


def surface():
    from fastwsindy.results.estimate import Event

    ks = EXAMPLES["ks"]
    u = np.array(list(ks.snapshots(80, noise=0.01)))
    model = fw.OnlineWSINDy(ks.dx, ks.dt)
    estimate = [model.update(snapshot) for snapshot in u][-1]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        np.savez(path := Path(folder, "u.npz"), u=u, dx=ks.dx, dt=ks.dt)
        printed = {method: _json_keys(path, method) for method in ("adaptive", "paper", "batch")}
        result = fw.identify(path)
    example = _members(ks)
    return {
        "names": dict.fromkeys(fw.__all__, ""),
        "identify": _signature(fw.identify),
        "OnlineWSINDy": {"new": _signature(fw.OnlineWSINDy), **_members(model)},
        "Library": {"new": _signature(fw.Library), **_members(fw.Library())},
        "Estimate": _members(estimate),
        "Result": _members(result),
        "event": {name: f"#{i}" for i, name in enumerate(Event._fields)},
        "metrics": {name: _signature(getattr(fw.metrics, name)) for name in fw.metrics.__all__},
        "examples": {
            name: f"{e.lhs} {e.shape} {e.dx} {e.dt} {e.steps}" for name, e in EXAMPLES.items()
        },
        "example": {"truth": _signature(ks.truth), "snapshots": example["snapshots"]},
        "errors": {
            e.__name__: e.__base__.__name__ for e in (fw.InputError, fw.IdentificationWarning)
        },
        "history": {name: " ".join(v.dims) for name, v in result.history.variables.items()},
        "history attributes": dict.fromkeys(result.history.attrs, ""),
        "flags": _flags(),
        "json": printed,
    }
