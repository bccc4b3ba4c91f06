"""openPMD in HDF5 or ADIOS2: `data/ITERATION/MESHES/RECORD[/COMPONENT]`. All is in SI units.

Point i of a component lies at  (gridGlobalOffset + (i + position) gridSpacing) gridUnitSI,  at the
time  (time + timeOffset) timeUnitSI. So components may be staggered in space and in time. Each
iteration has its own records, each with its own grid. The lists that describe a grid run against
the array's axes if `dataOrder` is F. From version 2, `gridUnitSI` may differ by axis, and
`gridUnitDimension` gives each axis's powers of the seven base units; without it they are lengths.
What was never written is undefined.
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ...errors import InputError
from ..catalog import Catalog, Index, NoFields, Variable, texts
from ..limits import MOST_POINTS, check_count
from ..views import scaled, vector

_BASE_UNITS = ("m", "kg", "s", "A", "K", "mol", "cd")
_CURVED = {"cylindrical": "polar", "spherical": "spherical"}
_ANGLES = ("t", "theta", "phi")

Attributes = Mapping[str, Any]


def _by_group(attrs: Attributes) -> dict[str, dict[str, Any]]:
    groups: dict[str, dict[str, Any]] = defaultdict(dict)
    for key, value in attrs.items():
        group, _, name = key.rpartition("/")
        groups[group][name] = value
    return groups


def _geometry(record: Attributes) -> str:
    return "".join(texts(record.get("geometry", "cartesian")))


def _unit(powers: Any) -> str:
    pairs = zip(_BASE_UNITS, powers, strict=True)
    return " ".join(unit if power == 1 else f"{unit}^{power:g}" for unit, power in pairs if power)


def _units(record: Attributes, labels: list[str]) -> list[str]:
    """The axes' units, in the order of the `labels`; "" where the standard does not settle one."""
    powers = record.get("gridUnitDimension")
    if powers is not None and np.size(powers) == len(_BASE_UNITS) * len(labels):
        return [_unit(row) for row in np.reshape(powers, (-1, len(_BASE_UNITS))).astype(float)]
    geometry = _geometry(record)
    is_length = (
        geometry == "cartesian" or (geometry in _CURVED and label not in _ANGLES)
        for label in labels
    )
    return ["m" if length else "" for length in is_length]


def _axes(stored: Variable, record: Attributes, where: str) -> dict[str, Variable]:
    """{label: coordinate}, in array order."""
    check_count(max(stored.shape), MOST_POINTS, "points along an axis")
    rank = len(stored.shape)
    labels = texts(record.get("axisLabels"))
    defaults = {"gridSpacing": [], "gridGlobalOffset": 0.0, "position": 0.0, "gridUnitSI": 1.0}
    lists = {key: np.ravel(record.get(key, value)).astype(float) for key, value in defaults.items()}
    faulty = [key for key, values in lists.items() if values.size not in (1, rank)]
    if len(set(labels)) != rank or len(labels) != rank:
        faulty.insert(0, "axisLabels")
    if faulty:
        raise InputError(
            f"{where} has {rank} axes, but its {faulty[0]} does not have an entry for each; set "
            "that attribute, or load the arrays in Python and pass them to identify"
        )
    steps, offsets, positions, factors = (np.broadcast_to(v, rank) for v in lists.values())
    starts = offsets + positions * steps
    units = _units(record, labels)
    order = range(rank)[::-1] if texts(record.get("dataOrder")) == ["F"] else range(rank)
    axes = {}
    for i, size in zip(order, stored.shape, strict=True):
        is_angle = labels[i] == "t" and _geometry(record) in _CURVED
        label = "theta" if is_angle else labels[i]
        axes[label] = vector(factors[i] * (starts[i] + steps[i] * np.arange(size)), label, units[i])
    return axes


def _constants(
    groups: Mapping[str, Attributes], arrays: dict[str, Variable]
) -> dict[str, Variable]:
    """A component that is the same everywhere is stored as a group with a `value` and a `shape`.
    From version 2 it may leave the shape to another component of its record."""
    shapes = {name: variable.shape for name, variable in arrays.items()}
    shapes |= {k: tuple(np.ravel(v["shape"]).tolist()) for k, v in groups.items() if "shape" in v}
    of_records = {name.rpartition("/")[0]: shape for name, shape in shapes.items()}
    constants = {}
    for name, attrs in groups.items():
        shape = shapes.get(name) or of_records.get(name.rpartition("/")[0])
        if "value" in attrs and shape and name not in arrays:
            value = np.ravel(attrs["value"])[0] * 1.0
            constants[name] = Variable.of(np.broadcast_to(value, shape), attrs=attrs, uniform=value)
    return constants


def _with_holes(stored: Variable) -> Variable:
    """NaN in the parts that are known never to have been written."""
    if stored.unwritten is None:
        return stored
    unwritten = cache(stored.unwritten)

    def fetch(index: Index) -> Any:
        values = stored.fetch(index)
        if not unwritten():
            return values
        values = values.astype(np.result_type(values, np.float32))
        wanted = [np.arange(size)[part] for size, part in zip(stored.shape, index, strict=True)]
        for box in unwritten():
            cuts = zip(wanted, box, strict=True)
            values[tuple(slice(*np.searchsorted(w, [c.start, c.stop])) for w, c in cuts)] = np.nan
        return values

    return replace(stored, fetch=fetch)


def _in_si(stored: Variable) -> Variable:
    factor = float(stored.attrs.get("unitSI", 1.0))
    if stored.dtype.kind == "c":  # to which CF's packing does not apply
        return replace(stored, attrs={}, fetch=lambda index: factor * stored.fetch(index))
    return scaled(stored, factor)


def _clock(attrs: Attributes) -> dict[str, Variable]:
    """An iteration's coordinate of time; empty if the iteration does not give its time."""
    if "time" not in attrs:
        return {}
    return {"t": vector([float(attrs["time"]) * float(attrs.get("timeUnitSI", 1.0))], "t", "s")}


def describe(catalog: Catalog) -> Catalog | None:
    if "openPMD" not in catalog.attrs:
        return None
    groups = _by_group(catalog.attrs)
    meshes = re.escape(str(catalog.attrs.get("meshesPath", "meshes/")).strip("/"))
    path = re.compile(rf"((data/\d+)/{meshes}/([^/]+))(?:/([^/]+))?")
    components = catalog.variables | _constants(groups, catalog.variables)
    matches = {}
    for key in sorted(components):
        match = path.fullmatch(key)
        if match and all(components[key].shape):
            matches[key] = match
    # The names of time and of the scalar records, which a vector's components must not take.
    taken = {"t", *(match[3] for match in matches.values() if not match[4])}
    steps: dict[str, dict[str, Variable]] = {}
    vectors: dict[str, dict[str, None]] = defaultdict(dict)
    geometry = ""
    for key, match in matches.items():
        group, iteration, mesh, component = match.groups("")
        stored = components[key]
        record = {**groups[group], **stored.attrs}
        if _geometry(record) == "thetaMode":
            raise InputError(
                f"{catalog.label} holds azimuthal modes, not values on a grid; put them on one "
                "with openPMD-viewer's get_field(theta=None), and pass those arrays to identify"
            )
        if _geometry(record) != "cartesian":
            geometry = _CURVED.get(_geometry(record), "not Cartesian")
        name = (
            f"{mesh}_{component}" if component and mesh + component in taken else mesh + component
        )
        axes = _axes(stored, record, f"{key} in {catalog.label}")
        vectors[mesh][name] = None
        if iteration not in steps:
            steps[iteration] = _clock(groups[iteration])
        steps[iteration] |= {f"{name}/{label}": values for label, values in axes.items()}
        steps[iteration][name] = replace(
            _in_si(_with_holes(stored)),
            dims=tuple(axes),
            coords=tuple(f"{name}/{label}" for label in axes),
            delay=float(record.get("timeOffset", 0.0) * groups[iteration].get("timeUnitSI", 1.0)),
        )
    if not steps:
        raise NoFields(f"{catalog.label} holds no meshes; write the fields, not only particles")
    variables = {
        f"{iteration}/{name}" if len(steps) > 1 else name: variable
        for iteration, arrays in steps.items()
        for name, variable in arrays.items()
    }
    named = {mesh: list(names) for mesh, names in vectors.items()}
    return replace(catalog, variables=variables, attrs={}, vectors=named, geometry=geometry)
