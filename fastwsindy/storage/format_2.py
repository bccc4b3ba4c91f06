"""Reads checkpoint format 2, by rewriting it as format 3.

Format 2 kept each warning as text under a key, "SUBJECT CAUSE". Those become findings. The
keys in quotes are those of the stored formats, and so keep their old names.
"""

import numpy as np

from ..findings import Finding, Kind, in_order
from ..runtime.arrays import Array
from ..runtime.serialise import dump
from .state import Record, problem_of

_BAD_FRAME = 2  # the least verdict that marked a frame as bad
_LONGEST_RUN = 2  # the most bad frames in a row that were bridged
_KINDS = {
    "noise": Kind.NO_SIGNAL,
    "steady": Kind.STEADY,
    "time": Kind.UNRESOLVED,
    "space": Kind.UNRESOLVED,
    "misfit": Kind.MISFIT,
    "upset": Kind.UPSET,
    "empty": Kind.EMPTY,
    "rival": Kind.AMBIGUOUS,
    "borderline": Kind.BORDERLINE,
    "known": Kind.KNOWN,
    "obstacle": Kind.OBSTACLE,
    "many": Kind.BAD_FRAMES,
    "gaps": Kind.GAPS,
}


def _finding(key: str, text: str, sides: list[str]) -> Finding:
    """`sides` are the left-hand sides. A key begins with one of them, or with a field."""
    first, *rest = key.split()
    cause = "space" if "along" in rest else (rest or [first])[-1]
    kind = _KINDS.get(cause, Kind.WARNING).value
    matching = (lhs for lhs in sides if first in (lhs, lhs.rpartition("_")[0]))
    equation = None if cause in ("obstacle", "many", "gaps") else next(matching, sides[0])
    subjects = dict.fromkeys(("noise", "steady", "obstacle"), first)
    subjects |= {"space": key.split()[-1], "known": " ".join(rest[:-1])}
    return Finding(kind, equation, text, subjects.get(cause, ""))


def _findings(pipeline: Record) -> tuple[Finding, ...]:
    doubts = [*(pipeline["doubts"] or ()), pipeline["upsets"]["doubts"]]
    sides = pipeline["context"]["lhs"]
    return in_order(_finding(key, text, sides) for texts in doubts for key, text in texts.items())


def _reducer(front: Record, fields: int, uneven_noise: Record | None = None) -> Record:
    design, noise, mending = front["design"], front["noise"], front["mending"]
    by_field = {key: design[key][:fields] for key in ("shift", "factor")}
    uneven_noise = uneven_noise or {"gain": 1.0, "times": 0.0}
    return {
        "discretisation": design | by_field | {"level": [], "centres_products": False},
        "noise": noise and noise | uneven_noise | {"form": front["form"]},
        "frames": mending,
        "obstacles": mending and mending["obstacles"],
    }


def _timeline(pipeline: Record) -> Record:
    """With even steps, bad frames waited among the good ones."""
    state = {
        "is_broken": pipeline["upsets"]["is_broken"],
        "offset_queries": pipeline.get("offsets"),
    }
    held = [snapshot | {"is_uneven": "resampling" in pipeline} for snapshot in pipeline["waiting"]]
    resampling = pipeline.get("resampling")
    if resampling:
        if held and resampling["due"] is not None:  # its stretch has begun
            held[0]["after_gap"] = False
        return state | resampling | {"waiting": held, "is_uneven": True}
    waiting, skipped, is_broken = [], 0, state["is_broken"]
    for snapshot in held:
        skipped = skipped + 1 if snapshot["verdict"] >= _BAD_FRAME else 0
        is_broken |= snapshot["after_gap"] or skipped > _LONGEST_RUN
        if not skipped:
            waiting.append(snapshot | {"after_gap": is_broken})
            is_broken = False
    due = held[0]["time"] if held else None
    return state | {
        "waiting": waiting,
        "due": due,
        "skipped": skipped,
        "is_broken": is_broken,
        "is_uneven": False,
    }


def _chosen(estimator: Record, known: Array) -> Record:
    plan, state, watch = estimator["plan"], estimator["following"], estimator["watch"]
    kept = "changing", "correction", "information", "anchors", "anchor_errors", "unit_noise"
    kept_too = "noise_variance", "misfit_variance", "row_variance"
    sums = {key: state[key] for key in ("weights", "normal", "recent")}
    return {key: plan[key] for key in kept + kept_too} | {
        "scale": estimator["scale"],
        "terms": plan["columns"][:-1],
        "fitted": {
            "terms": plan["columns"][:-1],
            "weights": plan["anchors"],
            "changing": 0,  # until the next choice, blocks merge as they did
        },
        "readout": np.column_stack([plan["readout"], -known]),
        "watched": watch["terms"],
        "floor": watch["floor"],
        "faint": watch["faint"],
        "sums": sums | {"stderr": state["errors"], "alarm": [watch["sums"], watch["totals"]]},
    }


def _adaptive(method: Record, known: Array) -> Record:
    blocks = method["blocks"]  # [block, scale, ...]
    scales = [
        {key: blocks[key][:, scale] for key in ("gram", "noise", "rows", "samples")}
        for scale in np.arange(np.max(np.nonzero(blocks["samples"])[1], initial=0) + 1)
    ]
    times = {"start": blocks["start"], "contrast": blocks["contrast"], "end": method["end"]}
    return {
        "evidence": {"scales": scales, **times},
        "samples": method["sampling"] | {"kept": method["samples"]},
        "chosen": [_chosen(*pair) for pair in zip(method["followers"], known, strict=False)],
        "schedule": method["schedule"],
        "chronicle": {"settled": None, "final": [], "changing": [], "reached": []},
    }


def _pipeline(record: Record, fields: int) -> Record:
    pipeline, method = record["pipeline"], record["pipeline"]["method"]
    if "blocks" in method:  # format 2 added the known coefficients to each estimate
        method = _adaptive(method, problem_of(record).problem.known)
    return {
        "reducer": _reducer(pipeline["front"], fields, pipeline.get("uneven_noise")),
        "memory": pipeline["front"]["design"]["memory"],
        "timeline": _timeline(pipeline),
        "input_steps": None,
        "unmasked": pipeline["upsets"]["unmasked"],
        "context": pipeline["context"] | {"findings": dump(_findings(pipeline))},
        "method": method,
        **{key: pipeline[key] for key in ("integrals", "filled")},
        **{key: pipeline["span"][key] for key in ("first_time", "last_time")},
    }


def upgrade(record: Record) -> Record:
    session, pipeline = record["session"], record.get("pipeline")
    record["settings"] |= {"vectors": None, "vorticity": None}
    is_uneven = bool(record["settings"].get("is_uneven"))
    sides = pipeline["context"]["lhs"] if pipeline else [""]
    topics = {
        key: _finding(key, "", sides).topic for key in (*session["doubted"], *session["warned"])
    }
    same = "settings", "resources", "journal", "inputs", "shape", "rows", "fingerprint"
    new: Record = {key: record[key] for key in same if key in record} | {
        "clock": {"count": session["count"], "anchor": session["clock"], "is_uneven": is_uneven}
        | {"lap": None, "drift": None}
        | record["gaps"]
        | record["runs"],
        "announcer": {
            "ages": [[topics[key], age] for key, age in session["doubted"].items()],
            "announced": [topics[key] for key in session["warned"]],
        },
        "estimate": record.get("estimate"),
        "layout": [[record["offset"], record.get("block", ())]],
    }
    if new["estimate"]:
        context = new["estimate"][0]
        by_text = {finding.text: finding for finding in _findings(record["pipeline"])}
        findings = [
            by_text.get(text, Finding(Kind.WARNING.value, None, text))
            for text in context["warnings"]
        ]
        context["findings"] = dump(findings)
    if "retuning" not in record:
        return new
    fields = sum(1 + kind for kind in record["inputs"].values() if kind is not None)  # complex: two
    warmup = record["warmup"]
    if warmup:
        held = [snapshot | {"is_uneven": is_uneven} for snapshot in warmup["held"]]
        warmup = {"reducer": warmup["front"] and _reducer(warmup["front"], fields), "held": held}
    return new | {
        "tuner": record["retuning"] | {"warmup": warmup, "successor": None},
        "said_until": record["retuning"]["said_until"],
        "stages": pipeline and _pipeline(record, fields),
    }
