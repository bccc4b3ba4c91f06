"""NetCDF 3, memory-mapped through SciPy. NetCDF 4 is HDF5."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..catalog import Catalog, Variable
from ..conventions import with_netcdf_fill


def open_netcdf3(path: Path) -> Catalog:
    from scipy.io import netcdf_file

    class File(netcdf_file):
        """SciPy sets a file's attributes on its own objects, where one named `mode`, `dimensions`
        or `data` would replace what it needs. So their names get a mark."""

        def _read_att_array(self) -> dict[str, Any]:
            return {f"@{key}": value for key, value in super()._read_att_array().items()}

    def text(attrs: dict[str, Any]) -> dict[str, Any]:
        return {k[1:]: v.decode("latin1") if isinstance(v, bytes) else v for k, v in attrs.items()}

    def variable(stored: Any) -> Variable:
        data, dims = stored.data, stored.dimensions
        if data.dtype.kind == "S" and data.ndim == 2:  # names, a character at a time
            data, dims = np.array([b"".join(row) for row in data]), dims[:1]
        attrs, blank = with_netcdf_fill(text(stored._attributes), data.dtype), None
        if data.dtype.kind in "fi" and data.size:
            # What was never written holds the fill value, or zeros if filling was turned off.
            last = data[(-1,) * data.ndim]
            blank = last if np.isin(last, attrs.get("_FillValue", 0)) else data.dtype.type(0)
        return Variable.of(data, dims=dims, attrs=attrs, blank=blank)

    file = File(path, mmap=True)
    variables = {name: variable(stored) for name, stored in file.variables.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that our views keep the mapping alive, as intended
        file.close()
    return Catalog(str(path), variables, text(file._attributes))
