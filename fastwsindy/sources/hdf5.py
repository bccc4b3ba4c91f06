"""HDF5, and the two formats built on it: NetCDF 4 and MATLAB v7.3."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .catalog import Catalog, Index, Variable

_NETCDF_FLOAT_FILL = 9.969209968386869e36


def _attributes(node: Any) -> dict[str, Any]:
    attrs = {key: node.attrs[key] for key in node.attrs if not key.endswith("_LIST")}
    return {k: v.decode(errors="replace") if isinstance(v, bytes) else v for k, v in attrs.items()}


def _dimension_names(dataset: Any) -> tuple[str, ...] | None:
    if dataset.is_scale and dataset.ndim == 1:
        return (dataset.name.rpartition("/")[2],)
    names = [dim[0].name.rpartition("/")[2] if len(dim) else dim.label for dim in dataset.dims]
    return tuple(names) if names and all(names) else None


def hdf5_variable(dataset: Any) -> Variable:
    attrs = _attributes(dataset)
    if dataset.dtype.kind == "f" and np.isclose(float(dataset.fillvalue), _NETCDF_FLOAT_FILL):
        attrs.setdefault("_FillValue", dataset.fillvalue)
    numeric = dataset.dtype.kind in "fiu"
    unwritten = numeric and dataset.id.get_storage_size() == 0
    chunks = dataset.chunks or (dataset.shape if unwritten else None)
    return Variable.of(
        dataset,
        dims=_dimension_names(dataset),
        attrs=attrs,
        chunks=chunks,
        compressed=bool(dataset.compression),
        blank=dataset.fillvalue if chunks and numeric else None,
    )


def _matlab_variable(dataset: Any) -> Variable:
    """MATLAB stores its axes reversed, and complex numbers as pairs."""
    is_complex = dataset.dtype.names == ("real", "imag")

    def fetch(index: Index) -> Any:
        block = dataset[index[::-1]].T
        return block["real"] + 1j * block["imag"] if is_complex else block

    dtype = np.dtype(complex) if is_complex else dataset.dtype
    return Variable(
        dataset.shape[::-1], dtype, fetch, chunks=dataset.chunks and dataset.chunks[::-1]
    )


def hdf5_catalog(node: Any, label: str, matlab: bool = False) -> Catalog:
    if isinstance(node, h5py.Dataset):
        return Catalog(label, {"u": hdf5_variable(node)})
    variables: dict[str, Variable] = {}

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or item.shape is None or name.startswith("#"):
            return
        attrs = _attributes(item)
        if str(attrs.get("NAME")).startswith("This is a netCDF dimension but not"):
            return
        if not matlab and "MATLAB_class" not in attrs:
            variables[name] = hdf5_variable(item)
        elif h5py.check_ref_dtype(item.dtype):  # a cell array
            for i, reference in enumerate(cells := item[()].ravel()):
                visit(name + (str(i + 1) if cells.size > 1 else ""), item.file[reference])
        elif attrs.get("MATLAB_class") != "char" and "MATLAB_empty" not in attrs:
            variables[name] = _matlab_variable(item)

    node.visititems(visit)
    return Catalog(label, variables, _attributes(node))


def open_hdf5(path: Path, matlab: bool) -> Catalog:
    file = h5py.File(path, "r")
    catalog = hdf5_catalog(file, str(path), matlab)
    catalog.resources.enter_context(file)
    return catalog
