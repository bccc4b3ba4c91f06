"""NetCDF 3. SciPy parses the header, and the values are read in part. NetCDF 4 is HDF5."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..catalog import Catalog, Variable
from ..conventions import with_netcdf_fill
from .flat_files import flat_variable


def _name(parsed: str) -> str:
    """The format's names are UTF-8, which SciPy takes for Latin-1."""
    return parsed.encode("latin1").decode(errors="backslashreplace")


def _attributes(marked: dict[str, Any]) -> dict[str, Any]:
    return {
        _name(key[1:]): value.decode(errors="replace") if isinstance(value, bytes) else value
        for key, value in marked.items()
    }


def _variable(path: Path, stored: Any, file_address: int) -> Variable:
    """`stored.data` is a view of SciPy's mapping of the file, which begins at `file_address`.
    No view is kept, since the mapping would hold the file open."""
    data = stored.data
    dims = tuple(map(_name, stored.dimensions))
    attrs = with_netcdf_fill(_attributes(stored._attributes), data.dtype)
    if data.dtype.kind == "S" and data.ndim == 2:  # names, a character at a time
        return Variable.of(np.array([b"".join(row) for row in data]), dims=dims[:1], attrs=attrs)
    blank = None
    if data.dtype.kind in "fi" and data.size:
        # What was never written holds the fill value, or zeros if filling was turned off.
        last = data[(-1,) * data.ndim]
        blank = last if np.isin(last, attrs.get("_FillValue", 0)) else data.dtype.type(0)
    if data.size <= 1:
        return Variable.of(data.copy(), dims=dims, attrs=attrs, blank=blank)
    offset = data.ctypes.data - file_address
    record_bytes = data.strides[0]
    variable = flat_variable(path, offset, data.shape, False, data.dtype, record_bytes)
    return replace(variable, dims=dims, attrs=attrs, blank=blank)


def open_netcdf3(path: Path) -> Catalog:
    from scipy.io import netcdf_file

    class File(netcdf_file):
        """SciPy sets a file's attributes on its own objects, where one named `mode`, `dimensions`
        or `data` would replace what it needs. So their names get a mark."""

        def _read_att_array(self) -> dict[str, Any]:
            return {f"@{key}": value for key, value in super()._read_att_array().items()}

    # SciPy warns if the file closes while a view is alive, as one is in an error's traceback.
    with warnings.catch_warnings(action="ignore"), File(path, mmap=True) as file:
        address = file._mm_buf.ctypes.data
        variables = {
            _name(name): _variable(path, stored, address) for name, stored in file.variables.items()
        }
        return Catalog(str(path), variables, _attributes(file._attributes))
