"""Checkpoint format 2: what is stored of each part of a model, and under which keys.

Each table maps a stored key to the attribute that holds it, which may be dotted. The keys are the
format, and never change; the attributes may be renamed freely. Arrays are in grid units. A method
whose state is a few attributes has such a table of its own, `Method.STORED`.
"""

from operator import attrgetter
from typing import Any

import numpy as np

Schema = dict[str, str]

PROGRESS: Schema = {
    "count": "clock.count",  # snapshots taken
    "clock": "clock.anchor",  # the last time that was given, and the count then
    "doubted": "announcer.ages",  # by cause, for how many windows it has held
    "warned": "announcer.announced",
}
GAPS: Schema = {"stretch": "stretch", "unused": "unused", "since": "since", "worst": "worst"}
RETUNING: Schema = {
    "next_look": "tuner.next_look",
    "variances": "tuner.variances",  # [field]: of the signal, when the test function was chosen
    "said_until": "said_until",
}
DISCRETISATION: Schema = {
    "half_width": "half_width",
    "degree": "degree",
    "stride": "stride",
    "shift": "shift",
    "factor": "factor",
    "memory": "memory",
    "time_degree": "time_degree",
    "filters": "filters",
    "smoothing": "smoothing",
}
NOISE: Schema = {
    "recent": "recent",  # [snapshot number % 5, field, sampled point]
    # [field, 6 + axes]: round-off, samples, mean, spread, steps, roughness in time and in space
    "levels": "levels",
    "covariances": "covariances",  # [mean or latest, feature, feature]
    "scaling": "scaling",  # [plane, 5]: shift, factor, and the noise variance's three coefficients
    "seen": "seen",
    "count": "count",
}
FORM: Schema = {
    "in_space": "in_space",
    "in_time": "in_time",
    "pattern": "pattern",
    "variances": "variances",
    "margin": "margin",
    "frame_offset": "frame_offset",
    "shared_weight": "shared_weight",
}
MENDING: Schema = {
    "last_good": "inspector.state.last_good",  # [field, sampled point]
    "last_jump": "inspector.state.last_jump",
    "age": "inspector.state.age",
    "marks": "inspector.state.marks",  # [field, 6]: see `mending.frame_kernels`
    "bounds": "inspector.state.bounds",  # [field, 3]: an outlier's least size, and the range
    "obstacles": "mender.obstacles",
}
JOURNAL: Schema = {
    "until": "until",
    "snapshots": "snapshots",
    "outliers": "outliers",
    "missing": "missing",
    "set_aside": "set_aside",
    "reported": "reported",
    "frames": "frames",
}
SNAPSHOT: Schema = {
    "time": "time",
    "after_gap": "after_gap",
    "pieces": "pieces",  # [(offset, an array for each field)], or None once it is reduced
    "integrals": "integrals",  # [channel, query]
    "samples": "samples",  # [field or derivative, sampled point]
    "verdict": "verdict",
    "mended": "mended",
    "scalars": "scalars",  # inputs and t
    "starts_run": "starts_run",
}
RESAMPLING: Schema = {"due": "due", "skipped": "skipped"}
UNEVEN_NOISE: Schema = {"gain": "gain", "times": "times"}
RUNS: Schema = {"runs": "runs", "lead": "lead", "is_new_run": "is_new_run"}
SPAN: Schema = {"first_time": "first_time", "last_time": "last_time"}
UPSETS: Schema = {
    "is_broken": "bridge.is_broken",
    "unmasked": "unmasked",
    "doubts": "method.data_doubts",
}

# The adaptive method. The arrays of SAMPLES and BLOCKS are cut to the part in use.
SAMPLING: Schema = {"counts": "counts", "wait": "wait", "total": "total", "gaps": "gaps"}
SAMPLES: Schema = {"rows": "rows", "ticks": "ticks", "covariances": "covariances"}
BLOCKS: Schema = {
    "gram": "gram",  # [block, scale, column, column]
    "noise": "noise",
    "rows": "rows",  # [block, scale]
    "samples": "samples",
    "start": "start",  # [block]
    "blurred": "blurred",  # [block, equation]
    "contrast": "contrast",
}
SCHEDULE: Schema = {
    "windows": "windows",
    "due": "due",
    "chosen_at": "chosen_at",
    "terms": "terms",
    "patience": "patience",
    "alarmed": "alarmed",
}
PLAN: Schema = {
    "columns": "columns",
    "changing": "changing",
    "correction": "correction",
    "readout": "readout",
    "noise_variance": "noise_variance",
    "misfit_variance": "misfit_variance",
    "information": "information",
    "unit_noise": "unit_noise",
    "row_variance": "row_variance",
    "horizon_variances": "horizon_variances",
    "anchors": "anchors",
    "anchor_errors": "anchor_errors",
    "agreement": "agreement",
    "least_share": "least_share",
}
FOLLOWING: Schema = {
    "weights": "weights",
    "errors": "errors",
    "normal": "normal",
    "recent": "recent",
}
WATCH: Schema = {
    "terms": "terms",
    "keep": "keep",
    "row_overlap": "row_overlap",
    "sample_overlap": "sample_overlap",
    "sums": "sums",
    "totals": "totals",
    "price": "price",
    "floor": "floor",
    "faint": "faint",
}


def pack(owner: Any, schema: Schema, part: Any = None) -> dict[str, Any]:
    """JSON values and arrays, which are not copied. `part` indexes every array."""
    values = {key: attrgetter(name)(owner) for key, name in schema.items()}
    if part is not None:
        return {key: value[part] for key, value in values.items()}
    return {k: v.item() if isinstance(v, np.generic) else v for k, v in values.items()}


def unpack(owner: Any, schema: Schema, stored: dict[str, Any], part: Any = ...) -> None:
    """Undo `pack` on an object built with the same settings. Arrays are filled in place."""
    for key, name in schema.items():
        if isinstance(current := attrgetter(name)(owner), np.ndarray):
            current[part] = stored[key]
        else:
            path, _, last = name.rpartition(".")
            setattr(attrgetter(path)(owner) if path else owner, last, stored[key])


def arguments(schema: Schema, stored: dict[str, Any]) -> dict[str, Any]:
    """Undo `pack`, as the keywords for a new object."""
    return {name: stored[key] for key, name in schema.items()}
