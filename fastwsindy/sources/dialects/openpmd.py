"""openPMD in HDF5 or ADIOS2: `data/ITERATION/MESHES/RECORD[/COMPONENT]`. All is in SI units.

Point i of a component lies at  (gridGlobalOffset + (i + position) gridSpacing) gridUnitSI,  at the
time  (time + timeOffset) timeUnitSI. So components may be staggered in space and in time.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array
from ..catalog import Catalog, Variable, texts
from ..limits import MOST_POINTS, check_count
from ..views import scaled, vector

_RECORD_KEYS = [
    "geometry",
    "axisLabels",
    "dataOrder",
    "gridSpacing",
    "gridGlobalOffset",
    "gridUnitSI",
    "timeOffset",
]


def _axes(stored: Variable, record: Mapping[str, Any]) -> dict[str, Array]:
    """{label: coordinates}, in array order."""
    check_count(max(stored.shape), MOST_POINTS, "points along an axis")
    shift = np.asarray(stored.attrs.get("position", 0.0), float)
    steps, unit = np.asarray(record["gridSpacing"], float), record.get("gridUnitSI", 1.0)
    starts = (record.get("gridGlobalOffset", 0.0) + shift * steps) * unit
    rows = list(
        zip(texts(record["axisLabels"]), np.ravel(starts), np.ravel(steps * unit), strict=True)
    )
    rows = rows[::-1] if texts(record.get("dataOrder")) == ["F"] else rows
    return {a: x + h * np.arange(n) for (a, x, h), n in zip(rows, stored.shape, strict=True)}


def _constants(attrs: Mapping[str, Any]) -> dict[str, Variable]:
    """A component that is the same everywhere is stored as a group with a `value` and a `shape`."""
    found = {}
    for group in (key.removesuffix("/value") for key in attrs if key.endswith("/value")):
        if (shape := attrs.get(f"{group}/shape")) is not None:
            own = {
                k: attrs[f"{group}/{k}"] for k in ("position", "unitSI") if f"{group}/{k}" in attrs
            }
            value = float(np.ravel(attrs[f"{group}/value"])[0])
            values = np.broadcast_to(value, np.ravel(shape).tolist())
            found[group] = Variable.of(values, attrs=own, uniform=value)
    return found


def describe(catalog: Catalog) -> Catalog | None:
    attrs = catalog.attrs
    if "openPMD" not in attrs:
        return None
    meshes = re.escape(str(attrs.get("meshesPath", "meshes/")).strip("/"))
    steps: dict[str, dict[str, Variable]] = {}
    vectors: dict[str, dict[str, None]] = {}
    for key, stored in sorted((catalog.variables | _constants(attrs)).items()):
        if not (found := re.fullmatch(rf"((data/\d+)/{meshes}/([^/]+))(?:/([^/]+))?", key)):
            continue
        group, iteration, mesh, component = found.groups("")
        record = {k: attrs[f"{group}/{k}"] for k in _RECORD_KEYS if f"{group}/{k}" in attrs}
        record |= stored.attrs
        if texts(record.get("geometry")) == ["thetaMode"]:
            raise InputError(
                f"{catalog.label} holds azimuthal modes, not values on a grid; put them on one "
                "with openPMD-viewer's get_field(theta=None), and pass those arrays to identify"
            )
        name, axes = mesh + component, _axes(stored, record)
        vectors.setdefault(mesh, {})[name] = None
        unit, time = attrs.get(f"{iteration}/timeUnitSI", 1.0), attrs[f"{iteration}/time"]
        own = steps.setdefault(iteration, {"t": vector([time * unit], "t")})
        own |= {f"{name}/{label}": vector(values, label) for label, values in axes.items()}
        own[name] = replace(
            scaled(stored, float(stored.attrs.get("unitSI", 1.0))),
            dims=tuple(axes),
            coords=tuple(f"{name}/{label}" for label in axes),
            delay=float(record.get("timeOffset", 0.0) * unit),
        )
    if not steps:
        raise InputError(f"{catalog.label} holds no meshes; write the fields, not only particles")
    variables = {
        f"{iteration}/{name}" if len(steps) > 1 else name: variable
        for iteration, own in steps.items()
        for name, variable in own.items()
    }
    named = {mesh: list(names) for mesh, names in vectors.items()}
    return replace(catalog, variables=variables, attrs={}, vectors=named)
