"""Data that are already Python objects: NumPy, xarray, Dask, zarr and h5py; and URLs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...runtime.files import is_url
from ..catalog import Catalog, Index, Variable
from ..conventions import RANGE_KEYS, Decoding, with_netcdf_fill


def package_of(data: Any) -> str:
    return type(data).__module__.partition(".")[0]


def _lineage(data: Any) -> set[str]:
    """The packages of its class and of that one's bases: a store may be anybody's subclass."""
    return {base.__module__.partition(".")[0] for base in type(data).__mro__}


def _variable(array: Any) -> Variable:
    if package_of(array) == "zarr":
        from .zarr_store import zarr_variable

        return zarr_variable(array)
    if package_of(array) == "h5py":
        from .hdf5 import hdf5_variable

        return hdf5_variable(array)
    if not (hasattr(array, "shape") and isinstance(getattr(array, "dtype", None), np.dtype)):
        array = np.asarray(array)
    chunks = getattr(array, "chunks", None)  # Dask lists every block's length
    if chunks:
        chunks = tuple(int(np.max(lengths)) for lengths in chunks)
    if package_of(array) != "xarray":
        return Variable.of(array, chunks=chunks)
    return _xarray_variable(getattr(array, "variable", array), chunks)


def _as_stored(array: Any, rules: Decoding, values: Any) -> Any:
    """The values as they were stored, if xarray has unpacked them."""
    if not (rules.packing and any(key in array.encoding for key in ("scale_factor", "add_offset"))):
        return values
    stored = (values - rules.packing[1]) / rules.packing[0]
    return stored if np.dtype(array.encoding["dtype"]).kind == "f" else np.rint(stored)


def _left_to_mask(array: Any) -> Decoding | None:
    """The rules that xarray leaves unapplied on opening a file: the range and the default fill.

    Arithmetic drops the `encoding`, and with it any reason to believe the range. Arithmetic in
    place keeps it. But what a range masks in a file is a few marks or a few strays, so one that
    would mask most of the distinct values is not theirs.
    """
    encoding = array.encoding
    if "dtype" not in encoding or array.dtype.kind not in "fiu":
        return None
    stored = np.dtype(encoding["dtype"])
    attrs = {**array.attrs, **encoding}
    if "compressors" not in encoding:  # zarr has no default
        attrs = with_netcdf_fill(attrs, stored)
    rules = Decoding.of(attrs, stored)
    if any(key in attrs for key in RANGE_KEYS) and isinstance(array._data, np.ndarray):
        held = array._data
        sample = np.unique(held[tuple(slice(None, None, 1 + n // 16) for n in held.shape)])
        missing = rules.missing(_as_stored(array, rules, sample))
        if missing is not None and missing.mean() > 1 / 2:
            return replace(rules, low=None, high=None)
    return rules


def _xarray_variable(array: Any, chunks: tuple[int, ...] | None) -> Variable:
    from xarray.conventions import encode_cf_variable

    if array.ndim == 1 and array.dtype.kind in "mM" and array.encoding.get("dtype") == np.float32:
        array = encode_cf_variable(array)  # the dates are only as exact as they were stored
    preferred = array.encoding.get("preferred_chunks")
    if not chunks and preferred and set(preferred) == set(array.dims):
        chunks = tuple(int(np.max(preferred[dim])) for dim in array.dims)
    dtype = array.dtype if isinstance(array.dtype, np.dtype) else np.dtype(object)
    rules = _left_to_mask(array)

    def fetch(index: Index) -> Any:
        values = array[index].values
        missing = rules.missing(_as_stored(array, rules, values)) if rules else None
        return values if missing is None else np.where(missing, np.nan, values)

    attrs = {key: value for key, value in array.attrs.items() if key not in RANGE_KEYS}
    return Variable(array.shape, dtype, fetch, tuple(map(str, array.dims)), attrs, chunks)


def open_object(data: Any) -> Catalog | None:
    """The arrays in an object or behind a URL; None for what can only be iterated over."""
    package = package_of(data)
    label = f"the {type(data).__name__}"
    if is_url(data) or {"zarr", "fsspec"} & _lineage(data):
        from .zarr_store import open_zarr_object

        return open_zarr_object(data, label)
    if package == "h5py":
        from .hdf5 import hdf5_catalog

        return hdf5_catalog(data, label)
    if package == "xarray" and hasattr(data, "coords"):
        fields = data.data_vars if hasattr(type(data), "data_vars") else {data.name or "u": data}
        coordinates = {name: v for name, v in data.coords.items() if v.ndim < 2}
        variables = {str(k): _variable(v) for k, v in {**coordinates, **fields}.items()}
        return Catalog(label, variables, data.attrs, together=True)
    if isinstance(data, Mapping):
        variables = {str(name): _variable(value) for name, value in data.items()}
        return Catalog(label, variables, together=package != "numpy")
    if hasattr(data, "shape") and hasattr(data, "__getitem__"):
        return Catalog(label, {"u": _variable(data)})
    return None
