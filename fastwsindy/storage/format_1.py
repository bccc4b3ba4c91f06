"""Reads checkpoint format 1, by rewriting it as format 2.

The adaptive method of format 1 kept two sums of Gram matrices for each equation: the *epoch*,
since a term last switched, and within it the *regime*, since a coefficient last changed. They are
passed on as `stretches`, which `format_3` makes blocks of.
"""

from typing import Any

import numpy as np

from ..regression.normal_equations import NormalEquations
from ..runtime.arrays import Array
from .state import Record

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


def _joined(sums: Array, windows: Array, supports: list[Array]) -> tuple[Array, int]:
    """[measured or noise, column, column] from one sum of each equation; and whose span it has.

    Equations share their blocks, so this is the shortest of the sums. An equation with a longer
    one enters with the weights that all of that gives, so that none of its evidence is lost.
    """
    count, terms = len(sums), len(supports[0])
    shortest = int(np.argmin(windows))
    joined = np.zeros((2, terms + count, terms + count))
    joined[:, :terms, :terms] = sums[shortest, :, :-1, :-1]
    for equation, normal in enumerate(sums):
        columns = normal[:, -1] * (windows[shortest] / windows[equation])
        if windows[equation] > windows[shortest]:
            lhs_weights = np.eye(terms + 1)[-1]
            system = NormalEquations(normal[0], normal[1], windows[equation], lhs_weights)
            fit = system.fit(supports[equation])
            weights = fit.scattered(fit.weights, terms)
            signal = (joined[0] - fit.correction * joined[1])[:terms, :terms] @ weights
            columns[0] = np.append(signal, weights @ signal) + fit.correction * columns[1]
        places = np.append(np.arange(terms), terms + equation)
        joined[:, places, terms + equation] = joined[:, terms + equation, places] = columns
    return joined, shortest


def _stretches(tracker: Record, supports: list[Array], end: float) -> Record | None:
    """The epoch before the regime becomes one stretch, and the regime another."""
    # [equation, level, ...]: measured or noise; windows; and independent equations in space.
    levels = tracker["grams"], tracker["weights"][..., 0], tracker["weights"][..., 2]
    epoch, regime = ([part[:, level] for part in levels] for level in (_EPOCH, _REGIME))
    if not (epoch[1].all() and regime[1].all()):
        return None
    earlier = list(map(np.subtract, epoch, regime))
    stretches = [epoch] if earlier[1].min() < 1 else [earlier, regime]
    joined = []
    for sums, windows, equations in stretches:
        (gram, noise), which = _joined(sums, windows, supports)
        joined.append((gram, noise, windows[which], equations[which]))
    gram, noise, windows, equations = map(np.array, zip(*joined, strict=True))
    start = end + 1 - np.cumsum(windows[::-1])[::-1]
    return {
        "gram": gram,
        "noise": noise,
        "samples": windows,
        "equations": equations,
        "start": start,
    }


def _adaptive(solver: Record, record: Record) -> Record:
    tracker = solver["tracker"]
    supports = [reviewer["support"] for reviewer in solver["reviewers"]]
    terms = len(supports[0])
    end = record["pipeline"]["state"]["last_time"] / record["settings"]["dt"]
    return {
        "stretches": _stretches(tracker, supports, end),
        "end": end,
        "supports": supports,
        "stderr": record["estimate"][1][:, terms : 2 * terms] if "estimate" in record else None,
        "windows": int(tracker["status"][0, 0]),
    }


def _pipeline(record: Record) -> Record:
    old, state = record["pipeline"], record["pipeline"]["state"]
    method, ring = state["method"], state["window"]["ring"]  # [block, channel, snapshot, row]
    stored = {
        "adaptive": lambda: _adaptive(method["solver"], record),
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
    counts = "snapshots", "outliers", "missing", "set_aside", "reported"
    new = {
        "gaps": {"stretch": 0, "unused": 0, "since": 0.0, "worst": [0, 0.0]},
        "runs": {"runs": 1, "lead": 0.0, "is_new_run": False},
        "journal": {"until": None, "frames": [], **dict.fromkeys(counts, 0)},
        **record,
    }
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
