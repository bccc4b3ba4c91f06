"""Zarr v2 and v3: bare arrays and groups, sharded or zipped."""

import base64
import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import ZipStore

from .catalog import Catalog, Variable
from .zarr_chunks import direct_fetch


def zarr_variable(array: Any) -> Variable:
    attrs = dict(array.attrs)
    dims = attrs.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None)
    if isinstance(attrs.get("_FillValue"), str):  # how xarray keeps a float in JSON
        attrs["_FillValue"] = struct.unpack("<d", base64.b64decode(attrs["_FillValue"]))[0]
    elif "_ARRAY_DIMENSIONS" in attrs and array.fill_value:  # xarray's place for it in v2
        attrs["_FillValue"] = array.fill_value
    blank = np.zeros((), array.dtype)[()] if array.fill_value is None else array.fill_value
    fetch = direct_fetch(array, blank) or array.__getitem__
    dims = tuple(dims) if dims and all(dims) else None
    return Variable(
        array.shape, array.dtype, fetch, dims, attrs, array.chunks, blank, bool(array.compressors)
    )


def zarr_catalog(node: Any, label: str) -> Catalog:
    if isinstance(node, zarr.Array):
        return Catalog(label, {"u": zarr_variable(node)}, dict(node.attrs))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about stray files, which are not ours to judge
        members = dict(node.members(max_depth=None))
    arrays = {k: zarr_variable(v) for k, v in sorted(members.items()) if isinstance(v, zarr.Array)}
    return Catalog(label, arrays, dict(node.attrs))


def open_zarr(path: Path, inner: str = "") -> Catalog:
    """`inner` is the folder of a zip file that holds the store."""
    store: Any = ZipStore(path, mode="r") if path.is_file() else path
    # Consolidated metadata can be older than the arrays of a store that is still growing.
    is_group = (path / ".zgroup").exists() or (path / "zarr.json").is_file()
    node = zarr.open(store=store, path=inner, mode="r")
    if is_group and isinstance(node, zarr.Group):
        node = zarr.open_group(store, mode="r", use_consolidated=False)
    catalog = zarr_catalog(node, str(path))
    if path.is_file():
        catalog.resources.callback(store.close)
    return catalog
