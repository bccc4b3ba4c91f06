"""A file per snapshot, stacked along a new first axis."""

import glob
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..catalog import Catalog, Index, Variable, reading
from ..formats.detection import SUFFIXES, open_file
from ..layout.axes import labels
from ..layout.coordinates import is_temporal
from ..layout.names import letter_of


def _common_start(texts: list[str]) -> str:
    pairs = zip(min(texts, default=""), max(texts, default=""), strict=False)
    return "".join(a for a, _ in takewhile(lambda pair: pair[0] == pair[1], pairs))


def file_numbers(paths: Sequence[Path]) -> list[float] | None:
    """The one number in which the names differ, sign and exponent included, if that is all."""
    names = [str(path) for path in paths]
    head = re.sub(r"[\d.]*(?:(?<=\d)e[-+]?\d*)?$", "", _common_start(names))
    tail = _common_start([name[::-1] for name in names])[::-1]
    tail = re.sub(r"^(?:\.?\d|e[-+]?\d|[-+]\d)*", "", tail)
    middles = [name[len(head) : len(name) - len(tail)] for name in names]
    if all(re.fullmatch(r"[-+]?\d+(\.\d*)?(e[-+]?\d\d?)?", middle) for middle in middles):
        return [float(middle) for middle in middles]
    return None


def natural_order(paths: Sequence[Path]) -> list[Path]:
    """step_2 before step_10, and t_-0.5 before t_0.25 before t_0.5."""
    if numbers := file_numbers(paths):
        return [path for _, path in sorted(zip(numbers, paths, strict=True))]

    def key(path: Path) -> list[Any]:
        parts = re.split(r"(\d+)", str(path))
        return [int(part) if i % 2 else part for i, part in enumerate(parts)]

    return sorted(paths, key=key)


def list_files(pattern: Path) -> list[Path]:
    """What a glob matches, or the data files in a folder."""
    if pattern.is_dir():
        found = [p for p in pattern.iterdir() if p.suffix in SUFFIXES and p.name[0] != "."]
    else:
        found = [Path(name) for name in glob.glob(str(pattern))]
    return natural_order(found)


def _member(path: Path, name: str, like: Variable, index: Index) -> Any:
    catalog = open_file(path)
    with catalog.resources, reading(str(path)):
        variable = catalog.variables.get(name)
        if variable is None or variable.shape != like.shape:
            found = "no such array" if variable is None else f"shape {variable.shape}"
            raise InputError(
                f"{path} does not match the first file: {name!r} should have shape {like.shape}, "
                f"but it has {found}. Narrow the pattern to the files of one run"
            )
        if variable.dtype.kind == "c" and like.dtype.kind != "c":
            raise InputError(f"{path} is complex but the first file is real; save all as complex")
        return variable.decode(variable.read(index))  # packing may differ from file to file


def _stacked(paths: Sequence[Path], name: str, like: Variable) -> Variable:
    def fetch(index: Index) -> Any:
        parts = [_member(path, name, like, index[1:]) for path in paths[index[0]]]
        return parts[0][None] if len(parts) == 1 else np.stack(parts)

    dims = labels(like)
    attrs = {k: v for k, v in like.attrs.items() if k in ("dx", "dy", "dz", "dt")}
    dims = dims and ("t", *("t_in_file" if dim == "t" else dim for dim in dims))
    return Variable((len(paths), *like.shape), like.dtype, fetch, dims, attrs)


@lru_cache(maxsize=2**16)
def _time_in(path: Path, stamp: int, name: str, units: str) -> Any:
    """A file's time, from a variable or an attribute; remembered, as a follower asks often."""
    catalog = open_file(path)
    with catalog.resources, reading(str(path)):
        if name not in catalog.variables:
            return np.ravel(catalog.attrs[name])[0]
        if str(catalog.variables[name].attrs.get("units", "")) != units:
            raise InputError(
                f"{path} counts time from another origin than the first file; join the files with "
                "xarray.open_mfdataset and pass that to identify"
            )
        return catalog.variables[name].values()[0]


def _times(paths: Sequence[Path], name: str, attrs: Mapping[str, Any]) -> Variable:
    units = str(attrs.get("units", ""))

    def fetch(index: Index) -> Any:
        return np.array([_time_in(p, p.stat().st_mtime_ns, name, units) for p in paths[index[0]]])

    return Variable((len(paths),), np.dtype(float), fetch, ("t",), {"units": units})


def _is_ruler(name: str, variable: Variable) -> bool:
    return variable.rank == 1 and letter_of(name) in ("x", "y", "z")


def open_series(paths: Sequence[Path], label: str) -> Catalog:
    first = open_file(paths[0])
    variables: dict[str, Variable] = {}
    for key, value in first.attrs.items():
        if is_temporal(key, None) and np.asarray(value).dtype.kind in "fiu":
            variables["t"] = _times(paths, key, {})
    for name, variable in first.variables.items():
        if is_temporal(name, variable) and variable.rank == 1 and name != "T":
            raise InputError(
                f"{paths[0]} holds {max(variable.shape)} snapshots, but a series needs one a file; "
                "join the files with xarray.open_mfdataset and pass that to identify"
            )
        if is_temporal(name, variable) and not variable.rank:
            variables["t"] = _times(paths, name, variable.attrs)
        elif not variable.rank or variable.dims == (name,) or _is_ruler(name, variable):
            variables[name] = variable
        else:
            variables[name] = _stacked(paths, name, variable)
    return Catalog(
        label, variables, first.attrs, resources=first.resources, counter=file_numbers(paths)
    )
