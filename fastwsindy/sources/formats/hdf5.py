"""HDF5, and the two formats built on it: NetCDF 4 and MATLAB v7.3."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from enum import Enum, auto
from functools import cache, partial
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...errors import InputError
from ...findings import Cause
from ..catalog import Catalog, Index, Variable
from ..conventions import netcdf_fill, with_netcdf_fill
from ..limits import MOST_CHUNKS, check_count
from ..names import letter_of, short
from .hdf5_filters import filters_of, hdf5_fetch, through_hdf5
from .hdf5_virtual import places_of, sources_of

_MOST_CELLS = 10**5
_NETCDF_MARKS = ("_NCProperties", "_nc3_strict", "_Netcdf4Coordinates", "_Netcdf4Dimid")


class Writer(Enum):
    """Who may be writing a file."""

    NONE = auto()
    PLAIN = auto()
    SWMR = auto()  # one that has marked it for readers, which must then say that they know


def _attributes(node: Any) -> dict[str, Any]:
    attrs = {}
    for key in node.attrs:
        with suppress(OSError, TypeError):  # a type that h5py cannot hold is none that we use
            attrs[key] = None if key.endswith("_LIST") else node.attrs[key]
    return {k: v.decode(errors="replace") if isinstance(v, bytes) else v for k, v in attrs.items()}


def _dimensions(dataset: Any) -> tuple[tuple[str, ...] | None, tuple[str, ...]]:
    """The axes' names, and the paths of their scales. Dedalus adds a hash to a scale's name, or
    keeps it in a group under a number."""
    if dataset.is_scale and dataset.ndim == 1:
        return (short(dataset.name),), ()
    paths = tuple(dim[0].name.lstrip("/") if len(dim) else "" for dim in dataset.dims)
    stems = (re.sub(r"_hash_[0-9a-f]+$|^[\d.]+$", "", short(path)) for path in paths)
    names = [stem or dim.label for stem, dim in zip(stems, dataset.dims, strict=True)]
    if not any(names):
        return None, paths
    return tuple(name or f"dim_{i}" for i, name in enumerate(names)), paths


def _is_netcdf(attrs: Iterable[str]) -> bool:
    return not set(_NETCDF_MARKS).isdisjoint(attrs)


def _fill_value(dataset: Any) -> Any:
    """The dataset's fill value; None unless it is a number. HDF5 allows it to be undefined."""
    is_defined = dataset.id.get_create_plist().fill_value_defined() != h5py.h5d.FILL_VALUE_UNDEFINED
    return dataset.fillvalue if is_defined and dataset.dtype.kind in "fiuc" else None


def _unwritten(dataset: Any) -> list[Index]:
    """The chunks for which no room was ever made. One that was written in part is not known."""
    if not dataset.id.get_storage_size():
        return [tuple(slice(0, size) for size in dataset.shape)]
    chunks = dataset.chunks
    if not chunks:
        return []
    starts = [range(0, size, chunk) for size, chunk in zip(dataset.shape, chunks, strict=True)]
    count = prod(map(len, starts))
    check_count(count, MOST_CHUNKS, "chunks")
    if dataset.id.get_num_chunks() == count:
        return []
    return [
        tuple(slice(start, start + chunk) for start, chunk in zip(corner, chunks, strict=True))
        for corner in product(*starts)
        if not dataset.id.get_chunk_info_by_coord(corner).size
    ]


@contextmanager
def _briefly(path: Path) -> Iterator[Any]:
    with ExitStack() as resources:
        yield _open_unlocked(path, Writer.NONE, resources)


def _virtual_fetch(dataset: Any) -> Callable[[Index], Any]:
    """A reader of a virtual dataset. Its sources are looked for when it is first read, so an unused
    one may be broken."""

    @cache
    def checked() -> Callable[[Index], Any]:
        sources = sources_of(dataset, Path(dataset.file.filename), _briefly)
        return through_hdf5(
            dataset, [number for source in sources for number in filters_of(source)]
        )

    return lambda index: checked()(index)


def hdf5_variable(dataset: Any, attrs: Any = None, in_netcdf: bool | None = None) -> Variable:
    """A dataset as a lazy array. Its `attrs`, and whether its file is NetCDF, are read if they are
    not given."""
    if attrs is None:
        attrs = _attributes(dataset)
    numeric = dataset.dtype.kind in "fiuc"
    is_netcdf = _is_netcdf(attrs) or (
        _is_netcdf(dataset.file.attrs) if in_netcdf is None else in_netcdf
    )
    blank = _fill_value(dataset)
    if is_netcdf or (blank is not None and blank == netcdf_fill(dataset.dtype)):
        attrs = with_netcdf_fill(attrs, dataset.dtype)
    # Contiguous storage that was never allocated is like one chunk that was never written.
    unwritten = numeric and not dataset.is_virtual and not dataset.id.get_storage_size()
    dims, coords = _dimensions(dataset)
    return Variable(
        dataset.shape,
        dataset.dtype,
        _virtual_fetch(dataset) if dataset.is_virtual else hdf5_fetch(dataset),
        dims=dims,
        coords=coords if dims else (),
        attrs=attrs,
        chunks=dataset.chunks or (dataset.shape if unwritten else None),
        compressed=bool(filters_of(dataset)),
        blank=blank,
        unwritten=partial(_unwritten, dataset) if numeric and not dataset.is_virtual else None,
    )


def _matlab_variable(dataset: Any) -> Variable:
    """MATLAB stores its axes reversed, and complex numbers as pairs."""
    is_complex = dataset.dtype.names == ("real", "imag")
    stored = hdf5_fetch(dataset)

    def fetch(index: Index) -> Any:
        block = stored(index[::-1]).T
        return block["real"] + 1j * block["imag"] if is_complex else block

    return Variable(
        dataset.shape[::-1],
        np.dtype(complex) if is_complex else dataset.dtype,
        fetch,
        chunks=dataset.chunks[::-1] if dataset.chunks else None,
        compressed=bool(filters_of(dataset)),
    )


def _open_unlocked(path: Path, writer: Writer, resources: ExitStack) -> Any:
    """Open for reading without HDF5's lock, which would shut out the program that writes the file.

    Through a Python file object HDF5 neither locks nor looks for a writer, whatever the
    environment says. That is slower and cannot follow virtual datasets, so it is for files
    that have a plain `writer`, or that cannot be opened by name.
    """
    forced = os.environ.get("HDF5_USE_FILE_LOCKING", "") in ("1", "TRUE", "BEST_EFFORT")
    by_name = [{"locking": False}, {"locking": False, "swmr": True}, {}]  # {}: open in this process
    if writer is Writer.SWMR or (writer is Writer.NONE and not forced):
        for options in by_name:
            with suppress(OSError):
                return resources.enter_context(h5py.File(path, "r", **options))
    file = resources.enter_context(h5py.File(resources.enter_context(path.open("rb", 0)), "r"))
    if file.visititems(lambda _, node: getattr(node, "is_virtual", False) or None):
        return resources.enter_context(h5py.File(path, "r", locking=False))
    return file


def _is_coordinate(name: str, node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and node.ndim == 1 and bool(letter_of(name))


class _Walk:
    """Visits every group and dataset once, through external links too. A coordinate is visited
    under each of its names, since the name says which axis it serves."""

    def __init__(self, writer: Writer, resources: ExitStack) -> None:
        self._writer = writer
        self._resources = resources
        self._seen: set[Any] = set()
        self._files: dict[Path, Any] = {}
        self.broken: list[str] = []

    def open(self, path: Path) -> Any:
        """Open a file once, by the name that is given: HDF5 looks beside a symbolic link too."""
        key = path.resolve()
        if key not in self._files:
            self._files[key] = _open_unlocked(path.absolute(), self._writer, self._resources)
        return self._files[key]

    def _external(self, link: Any, home: Path) -> tuple[Any, Path]:
        moved = home.parent / Path(link.filename).name  # as when both were copied into one folder
        for path in *places_of(link.filename, home, "HDF5_EXT_PREFIX"), moved:
            if path.is_file():
                node = self.open(path).get(link.path)
                if node is None:
                    self.broken.append(f"{link.path} in {link.filename}")
                return node, path
        self.broken.append(link.filename)
        return None, home

    def items(self, group: Any, home: Path, prefix: str = "") -> Iterator[tuple[str, Any]]:
        self._seen.add(group.id)
        links = {name: group.get(name, getlink=True) for name in sorted(group)}
        for name in sorted(links, key=lambda name: not isinstance(links[name], h5py.HardLink)):
            place = home
            if isinstance(links[name], h5py.ExternalLink):
                node, place = self._external(links[name], home)
            elif isinstance(links[name], h5py.HardLink):
                node = group[name]
            else:  # a soft link names what is seen anyway
                target = group.get(name)
                node = target if _is_coordinate(name, target) else None
            if node is None or name.startswith("#"):
                continue
            if node.id in self._seen and not _is_coordinate(name, node):
                continue
            self._seen.add(node.id)
            yield prefix + name, node
            if isinstance(node, h5py.Group):
                yield from self.items(node, place, f"{prefix}{name}/")


def _variables(
    name: str, dataset: Any, matlab: bool, in_netcdf: bool | None
) -> Iterator[tuple[str, Variable]]:
    if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
        return
    attrs = _attributes(dataset)
    if str(attrs.get("NAME")).startswith("This is a netCDF dimension but not"):
        return
    if not matlab and "MATLAB_class" not in attrs:
        yield name, hdf5_variable(dataset, attrs, in_netcdf)
    elif h5py.check_ref_dtype(dataset.dtype):  # a cell array
        check_count(dataset.size, _MOST_CELLS, "cells")
        cells = dataset[()].ravel()
        for i, reference in enumerate(cells):
            number = str(i + 1) if cells.size > 1 else ""
            yield from _variables(name + number, dataset.file[reference], matlab, in_netcdf)
    elif attrs.get("MATLAB_class") != "char" and "MATLAB_empty" not in attrs:
        yield name, _matlab_variable(dataset)


def hdf5_catalog(
    node: Any, label: str, writer: Writer = Writer.NONE, matlab: bool = False
) -> Catalog:
    """`node` is a path, or an open h5py object."""
    if isinstance(node, h5py.Dataset):
        return Catalog(label, {"u": hdf5_variable(node)})
    with ExitStack() as resources:
        walk = _Walk(writer, resources)
        home, root = (node, walk.open(node)) if isinstance(node, Path) else (None, node)
        variables: dict[str, Variable] = {}
        attrs = _attributes(root)
        is_netcdf = _is_netcdf(attrs if root.name == "/" else root.file.attrs)
        for name, member in walk.items(root, home or Path(root.file.filename)):
            in_netcdf = is_netcdf if member.id.fileno == root.id.fileno else None
            variables |= dict(_variables(name, member, matlab, in_netcdf))
            if isinstance(member, h5py.Group):
                attrs |= {f"{name}/{key}": value for key, value in _attributes(member).items()}
        if walk.broken and not any(variable.rank >= 2 for variable in variables.values()):
            raise InputError(
                f"{label} links to {walk.broken[0]}, which does not exist; put that file beside it"
            )
        doubts = tuple(
            Cause.BROKEN_LINKS.finding(None, label, count=len(walk.broken), target=target)
            for target in walk.broken[:1]
        )
        return Catalog(label, variables, attrs, resources=resources.pop_all(), doubts=doubts)
