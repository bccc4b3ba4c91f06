"""Reads checkpoint format 1, by rewriting it as format 2.

The adaptive method of format 1 kept two pools of Gram matrices for each equation: the *epoch*,
since a term last switched, and within it the *regime*, since a coefficient last changed. They are
passed on as `pools`, for the loader to make blocks of.
"""

from typing import Any

import numpy as np

Record = dict[str, Any]
_REGIME, _EPOCH = 10, 11  # levels of the arrays `grams` and `weights`
_WARM_UP = 48  # snapshots


def _front(design: Record, state: Record) -> Record:
    """Its noise is white: the variance gets no slope and no curve."""
    noise = state["noise"]
    noise = noise and noise | {"scaling": np.pad(noise["scaling"], [(0, 0), (0, 2)])}
    return {
        "design": design | {"filters": [], "smoothing": []},
        "noise": noise,
        "form": None,
        "mending": None,
    }


def _held(is_reduced: bool, time: float, after_gap: bool, content: Any) -> Record:
    """A snapshot of the warm-up, as a good frame in which nothing was mended."""
    pieces, integrals, samples = (None, *content) if is_reduced else (content, None, None)
    return {
        **{"time": time, "after_gap": after_gap, "starts_run": False, "scalars": None},
        **{"pieces": pieces, "integrals": integrals, "samples": samples},
        **{"verdict": 0, "mended": [0, 0]},
    }


def _pools(solver: Record, record: Record) -> Record:
    tracker, pipeline = solver["tracker"], record["pipeline"]
    terms = tracker["established"].shape[1]
    estimate = record["estimate"][1] if "estimate" in record else None
    return {
        "pools": tracker["grams"][:, [_EPOCH, _REGIME]],  # [equation, pool, measured or noise, ...]
        "windows": tracker["weights"][:, [_EPOCH, _REGIME], 0],
        "equations": tracker["weights"][:, [_EPOCH, _REGIME], 2],  # independent ones, in space
        "supports": [reviewer["support"] for reviewer in solver["reviewers"]],
        "errors": None if estimate is None else estimate[:, terms : 2 * terms],
        "count": int(tracker["status"][0, 0]),
        "last_time": pipeline["state"]["last_time"],
    }


def _pipeline(record: Record) -> Record:
    old, state = record["pipeline"], record["pipeline"]["state"]
    method, ring = state["method"], state["window"]["ring"]  # [block, channel, snapshot, row]
    stored = {
        "adaptive": lambda: _pools(method["solver"], record),
        "paper": lambda: method["solver"],
        "batch": lambda: method,
    }
    return {
        "front": _front(old["design"], state["front"]),
        "span": state,
        "upsets": {"is_broken": False, "unmasked": {}, "doubts": {}},
        "waiting": [],
        "integrals": np.concatenate(list(ring), axis=-1),
        "filled": state["window"]["filled"],
        "context": old["context"],
        "doubts": method.get("doubts"),
        "method": stored[record["settings"]["method"]](),
    }


def upgrade(record: Record) -> Record:
    new = {"gaps": {"stretch": 0, "unused": 0, "since": 0.0, "worst": [0, 0.0]}} | record
    record["settings"]["library"] |= {"products": False, "known": {}}
    if "stream" not in record:
        return new
    retuning, warmup = record["stream"], record["warmup"]
    if warmup and warmup["length"] > _WARM_UP:
        # It sought a longer window, beside a pipeline that has had all its snapshots. That
        # pipeline now makes longer windows itself.
        warmup, retuning["next_look"] = None, retuning["count"] + _WARM_UP
    if warmup:
        warmup["held"] = [_held(bool(warmup["front"]), *held) for held in warmup["held"]]
    if warmup and warmup["front"]:
        warmup["front"] = _front(warmup["front"]["design"], warmup["front"]["state"])
    return new | {
        "retuning": retuning,
        "warmup": warmup,
        "pipeline": record["pipeline"] and _pipeline(record),
    }
