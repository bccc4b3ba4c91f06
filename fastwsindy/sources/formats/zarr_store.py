"""Zarr v2 and v3: bare arrays and groups, sharded or zipped."""

import base64
import struct
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore, MemoryStore, ZipStore

from ...errors import InputError
from ...runtime.files import is_url, without_secrets
from ..catalog import Catalog, Index, Variable
from .zarr_chunks import direct_fetch, is_streamed

_LISTED = (LocalStore, MemoryStore, ZipStore)  # the stores whose keys are quick to list


def _fill_attribute(value: Any) -> Any:
    """xarray keeps a float in JSON as base64; NCZarr spells out "NaN" and "Infinity"."""
    with suppress(TypeError, ValueError, struct.error):
        return struct.unpack("<d", base64.b64decode(value, validate=True))[0]
    return value


def _attributes(array: Any) -> dict[str, Any]:
    attrs = dict(array.attrs)
    if "_FillValue" in attrs:
        attrs["_FillValue"] = _fill_attribute(attrs["_FillValue"])
    elif array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in attrs:
        # In version 2, xarray and NCZarr keep it as the array's own fill value.
        attrs["_FillValue"] = array.metadata.fill_value
    return attrs


def _reason(error: Exception) -> str:
    return without_secrets(f"{type(error).__name__}: {' '.join(str(error).split())}")[:200]


def _remote_fetch(array: Any, index: Index) -> Any:
    try:
        return array[index]
    except MemoryError:
        raise
    except Exception as error:  # each file system has errors of its own
        raise InputError(
            f"cannot fetch {array.path or 'the array'} from its store ({_reason(error)}); check "
            "the connection and the store, and run again, with --resume if the run has --out"
        ) from None


def zarr_variable(array: Any) -> Variable:
    attrs = _attributes(array)
    dims = attrs.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None)
    blank = np.zeros((), array.dtype)[()] if array.fill_value is None else array.fill_value
    usual = array.__getitem__ if isinstance(array.store, _LISTED) else partial(_remote_fetch, array)
    fetch = direct_fetch(array, blank) or usual
    dims = tuple(dims) if dims and all(dims) else None
    is_whole = bool(array.compressors) and not is_streamed(array)
    return Variable(array.shape, array.dtype, fetch, dims, attrs, array.chunks, blank, is_whole)


def _members(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every array and group under a group. Consolidated metadata can be older than the arrays, in a
    subgroup too, so it is not used where the files can be listed."""
    if isinstance(group.store, _LISTED):
        version = group.metadata.zarr_format
        group = zarr.open_group(
            group.store_path, mode="r", zarr_format=version, use_consolidated=False
        )
    for name, member in group.members():
        yield prefix + name, member
        if isinstance(member, zarr.Group):
            yield from _members(member, f"{prefix}{name}/")


def zarr_catalog(node: Any, label: str) -> Catalog:
    if isinstance(node, zarr.Array):
        return Catalog(label, {"u": zarr_variable(node)}, dict(node.attrs), is_bare=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about stray files, which are not ours to judge
        members = dict(_members(node))
    arrays = {}
    attrs = dict(node.attrs)
    for name, member in sorted(members.items()):
        if isinstance(member, zarr.Array):
            arrays[name] = zarr_variable(member)
        else:
            attrs |= {f"{name}/{key}": value for key, value in member.attrs.items()}
    return Catalog(label, arrays, attrs)


def open_zarr_object(data: Any, label: str) -> Catalog:
    """An array or a group; or what zarr opens, through fsspec if need be: a store or a URL."""
    if isinstance(data, zarr.Array | zarr.Group):
        return zarr_catalog(data, label)
    label = without_secrets(data) if is_url(data) else label
    try:
        with warnings.catch_warnings(action="ignore"):  # zarr's would show the whole URL
            catalog = zarr_catalog(zarr.open(store=data, mode="r"), label)
    except Exception as error:  # each file system has errors of its own
        raise InputError(
            f"cannot open {label} as a zarr store ({_reason(error)}). Other formats are read only "
            "from disk: download the file, or open it with xarray and pass that"
        ) from None
    if not catalog.variables:
        raise InputError(
            f"no arrays could be listed in {label}; if its server lists no files, write it with "
            "consolidated metadata (zarr.consolidate_metadata)"
        )
    return catalog


def open_zarr(path: Path, inner: str = "") -> Catalog:
    """`inner` is the folder of a zip file that holds the store."""
    store: Any = ZipStore(path, mode="r") if path.is_file() else path
    catalog = zarr_catalog(zarr.open(store=store, path=inner, mode="r"), str(path))
    if path.is_file():
        catalog.resources.callback(store.close)
    return catalog
