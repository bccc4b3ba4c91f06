"""The estimates of a run, as arrays over time."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import __version__
from ..findings import Cause, Kind
from ..runtime.arrays import Array
from ..runtime.serialise import dump, load
from .estimate import Context, Estimate
from .rows import RESIDUAL, THRESHOLD, WINDOWS

FORMAT = 1
DIMENSIONS = {
    "time": ("time",),
    "coefficient": ("time", "equation", "term"),
    "stderr": ("time", "equation", "term"),
    "residual": ("time", "equation"),
    "threshold": ("time", "equation"),
    "windows": ("time", "equation"),
    "dropped": ("time",),
}
_AS_JSON = ("settings", "events", "findings", "functions", "varying", "minor", "ties", "maps")
_EXTRAS = {"residual": RESIDUAL, "threshold": THRESHOLD, "windows": WINDOWS}


def tabulate(estimates: list[Estimate]) -> dict[str, Array]:
    """An array for each name in `DIMENSIONS`."""
    rows, terms = np.stack([e._rows for e in estimates]), len(estimates[0]._context.terms)
    return {
        "time": np.array([e.time for e in estimates], float),
        "coefficient": rows[..., :terms],
        "stderr": rows[..., terms : 2 * terms],
        **{name: rows[..., column] for name, column in _EXTRAS.items()},
        "dropped": np.array([e.dropped for e in estimates], np.int64),
    }


def attributes(context: Context, source: str, pictures: Any = None) -> dict[str, Any]:
    """Structured values are JSON text, which every format that xarray writes can hold."""
    record = dump(context)
    return {
        "fastwsindy_format": FORMAT,
        "fastwsindy_version": __version__,
        "source": source,
        "finished": 1,
        **{key: json.dumps(record[key]) for key in _AS_JSON},
        "warnings": json.dumps([doubt.text for doubt in context.doubts]),
        **({"pictures": json.dumps(pictures)} if pictures else {}),
    }


def _findings(attributes: Mapping[str, Any]) -> list[dict[str, Any]]:
    if "findings" in attributes:
        return list(json.loads(attributes["findings"]))
    texts = json.loads(attributes["warnings"])  # all that release 0.2.0 and earlier stored
    return [{"kind": Kind.WARNING.value, "equation": None, "statement": text} for text in texts]


def mark_unfinished(attributes: Mapping[str, Any], count: int, total: int | None) -> dict[str, Any]:
    """The attributes of a run that has had only `count` snapshots, of a `total` if it is known."""
    doubt = Cause.STOPPED.finding(read=f"{count} of its {total}" if total else str(count))
    return {
        **attributes,
        "finished": 0,
        "source": f"only the first {count} snapshots of {attributes['source']}",
        "findings": json.dumps([dump(doubt), *_findings(attributes)]),
        "warnings": json.dumps([doubt.text, *json.loads(attributes["warnings"])]),
    }


def as_dataset(estimates: list[Estimate], context: Context, source: str, pictures: Any) -> Any:
    import xarray

    return xarray.Dataset(
        {name: (DIMENSIONS[name], values) for name, values in tabulate(estimates).items()},
        {"equation": list(context.lhs), "term": list(context.terms)},
        attributes(context, source, pictures),
    )


def last_estimate(history: Any) -> Estimate:
    """The estimate that a history ends with."""
    record = {key: json.loads(history.attrs[key]) for key in _AS_JSON if key in history.attrs}
    record |= {"lhs": history.equation.values.tolist(), "terms": history.term.values.tolist()}
    record["findings"] = _findings(history.attrs)
    last = history.isel(time=-1)
    extras = [last[name].values[:, None] for name in sorted(_EXTRAS, key=_EXTRAS.__getitem__)]
    rows = np.hstack([last.coefficient.values, last.stderr.values, *extras])
    return Estimate(load(Context, record, functions={}), rows, float(last.time), int(last.dropped))
