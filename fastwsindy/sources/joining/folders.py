"""From paths to catalogs: one file, a series of them, or several that hold different arrays."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import chain, combinations
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..catalog import Catalog, Variable, interpreting
from ..dialects import described
from ..formats.detection import INDEXES, open_file, spanned, store_kind
from ..layout.clues import mesh_axis
from ..layout.request import Request
from ..names import NUMBER, identifier, letter_of, times_in_names
from .files import (
    empty_folder_refusal,
    families,
    file_numbers,
    list_files,
    natural_order,
    read_index,
)
from .groups import split_steps
from .parts import Part, join
from .stamps import stamped_times
from .steps import on_common_steps
from .strays import outnumbers, without_strays

_MOST_FAMILIES = 10  # more names than that are of snapshots, not of fields


def unpacked(catalog: Catalog, request: Request) -> list[Catalog]:
    """What one file or object means: a catalog, or one for each run."""
    try:
        with interpreting(catalog.label):
            described_catalog = described(catalog, request.variables or ())
            return split_steps(on_common_steps(described_catalog, request), request)
    except BaseException:
        catalog.resources.close()
        raise


def _opened(path: Path, request: Request) -> list[Catalog]:
    return unpacked(open_file(path, request.growing, (request.select or {}).get("level")), request)


def _open_part(path: Path, request: Request) -> Catalog:
    first, *others = _opened(path, request)
    if others:
        first.resources.close()
        raise InputError(f"{path} holds several runs, as other files may; give runs (--runs)")
    return first


def _series(
    paths: list[Path], label: str, request: Request, times: list[float] | None = None
) -> Catalog:
    parts = []
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} does not exist; check the path")
        status = path.stat()  # a store's folder does not change as it grows
        stamp = (
            (path.absolute(), status.st_mtime_ns, status.st_size)
            if path.is_file() and path != paths[-1]
            else None
        )
        parts.append(Part(str(path), partial(_open_part, path, request), stamp))
    stamps = stamped_times(paths)
    numbers = stamps or file_numbers(paths)
    if numbers and not stamps and not times:
        matches = list(NUMBER.finditer(paths[0].stem))
        if matches:
            times = times_in_names(paths[0].stem[: matches[-1].start()], numbers)
    return join(parts, label, request, numbers, times, are_seconds=bool(stamps))


def _arrays(catalog: Catalog) -> set[str]:
    """The names of what may be fields."""
    time_axes = 0 if catalog.time_axis is None else 1  # a field has more than time
    large = (k for k, v in catalog.variables.items() if v.rank > time_axes and v.dims != (k,))
    # By its name alone, a temperature T would pass for a coordinate.
    return {k for k in large if not letter_of(k) or (k == "T" and mesh_axis(catalog, k) is None)}


def _merged(catalogs: dict[str, Catalog], label: str) -> Catalog:
    """One catalog with the arrays of all. Where two give one coordinate different values, each
    keeps its own: they are staggered."""
    variables: dict[str, Variable] = {}
    for stem, catalog in catalogs.items():
        apart = {}
        for name, variable in catalog.variables.items():
            if name in variables and variable.rank == 1:
                with interpreting(catalog.label):
                    if not np.array_equal(variable.values(), variables[name].values()):
                        apart[name] = f"{stem}/{name}"
        for name, variable in catalog.variables.items():
            if apart and variable.dims and name not in apart:
                keys = variable.coords or variable.dims
                variable = replace(variable, coords=tuple(apart.get(key, key) for key in keys))
            variables.setdefault(apart.get(name, name), variable)
    main = max(catalogs.values(), key=lambda c: (c.time_axis is not None, len(_arrays(c))))
    attrs: dict[str, Any] = {}
    for catalog in (*catalogs.values(), main):
        attrs.update(catalog.attrs)
    doubts = tuple(doubt for catalog in catalogs.values() for doubt in catalog.doubts)
    return replace(
        main, label=label, variables=variables, attrs=attrs, is_bare=False, doubts=doubts
    )


def _mark_steps(catalogs: list[Catalog]) -> None:
    """Series without times are paired by the numbers in their files' names."""
    series = [catalog for catalog in catalogs if catalog.counter and "t" not in catalog.variables]
    if any(catalog.counter != series[0].counter for catalog in series):
        for catalog in series:
            for variable in (v for v in catalog.variables.values() if v.batch):
                variable.steps = np.array(catalog.counter)


def _refuse_parallel_series(catalogs: dict[str, Catalog], named: dict[str, list[Path]]) -> None:
    """Two series of the same arrays may follow one another, but not if they begin together."""

    def start(catalog: Catalog) -> list[float]:
        if "t" not in catalog.variables:
            return (catalog.counter or [])[:1]
        with interpreting(catalog.label):
            return list(catalog.variables["t"].values()[:1])

    for one, other in combinations((stem for stem in catalogs if named[stem][1:]), 2):
        first, second = catalogs[one], catalogs[other]
        if _arrays(first) & _arrays(second) and start(first) == start(second) != []:
            path = named[one][0]
            pattern = path.with_name(NUMBER.sub("[0-9]*", path.stem) + path.suffix)
            raise InputError(
                f"{path} and {named[other][0]} begin two series of the same arrays; pass one by a "
                f"pattern, such as '{pattern}'"
            )


def _open_family(paths: list[Path], label: str, request: Request) -> Catalog:
    return _series(paths, label, request) if paths[1:] else _open_part(paths[0], request)


def _are_of_fields(named: dict[str, list[Path]]) -> bool:
    """Whether the names of files tell their arrays apart, rather than their snapshots."""
    longest, *others = sorted(named.values(), key=len, reverse=True)
    is_short_list = len(named) <= _MOST_FAMILIES or outnumbers(longest, [*chain(*others)])
    return bool(others) and is_short_list and not file_numbers([*longest, *chain(*others)])


def _open_files(paths: list[Path], label: str, request: Request) -> Catalog:
    """Files of several names are merged if they hold different arrays: u_*.npy, v_*.npy, x.npy."""
    named = families(paths)
    if _are_of_fields(named):
        with ExitStack() as resources:
            catalogs = {}
            for stem, family in named.items():
                catalog = _open_family(family, label, request)
                resources.push(catalog.resources)
                catalogs[stem] = catalog
            bare = [stem for stem, catalog in catalogs.items() if catalog.is_bare]
            fields = [stem for stem in bare if not letter_of(stem) and _arrays(catalogs[stem])]
            series = [stem for stem in fields if catalogs[stem].time_axis is not None] or fields
            # A bare array is named after its files, unless it is the only field, which stays u.
            for stem in bare if len(series) != 1 else set(bare) - set(series):
                variables = catalogs[stem].variables
                variables[identifier(stem)] = variables.pop("u")
            _refuse_parallel_series(catalogs, named)
            are_snapshots = len(fields) > 4 and all(len(named[stem]) == 1 for stem in fields)
            pairs = combinations(map(_arrays, catalogs.values()), 2)
            if not (are_snapshots or any(one & other for one, other in pairs)):
                _mark_steps(list(catalogs.values()))
                with interpreting(label):
                    merged = on_common_steps(_merged(catalogs, label), request)
                together = merged.together or len(series) > 1
                return replace(merged, resources=resources.pop_all(), together=together)
    return _series(paths, label, request)


def _open_listed(paths: list[Path], label: str, request: Request) -> list[Catalog]:
    """Open the files in a folder or behind a pattern. The user did not choose them one by one, so
    some may be strays."""
    named = families(paths)
    if not _are_of_fields(named):
        return [_open_files(paths, label, request)]
    kept, remarks, doubts = without_strays(
        named, request, partial(_open_family, label=label, request=request)
    )
    paths = natural_order([*chain(*kept.values())])
    catalogs = [_open_files(paths, label, request)] if paths[1:] else _opened(paths[0], request)
    return [replace(c, remarks=c.remarks + remarks, doubts=c.doubts + doubts) for c in catalogs]


def is_series(path: Path) -> bool:
    return not (path.is_file() or store_kind(path))


def open_paths(paths: list[Path], request: Request) -> list[Catalog]:
    """A catalog, or one for each run."""
    label = str(paths[0]) if len(paths) == 1 else f"{len(paths)} files"
    files = (
        list_files(paths[0]) if len(paths) == 1 and is_series(paths[0]) else natural_order(paths)
    )
    times = None
    if len(files) == 1 and files[0].suffix in INDEXES:
        files, times = read_index(files[0])
    if request.skip_newest and (times or files != paths[:1]):
        files = files[:-1]
        if times:
            times = times[:-1]
    if not files and paths[0].is_dir():
        raise empty_folder_refusal(paths[0])
    for path in files or paths:
        if not (files and path.exists()):
            raise InputError(f"{path} does not exist; check the path")
    if times:
        return [_series(files, label, request, times)]
    if len(files) > 1 and {path.resolve() for path in files[1:]} <= spanned(files[0]):
        return _opened(files[0], request)
    # A folder's only file is a whole record, unless it is the first of more to come.
    if len(files) == 1 and not (
        paths[0].is_dir() and request.growing and NUMBER.search(files[0].stem)
    ):
        return _opened(files[0], request)
    if len(paths) > 1:
        return [_open_files(files, label, request)]
    return _open_listed(files, label, request)
