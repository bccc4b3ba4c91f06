"""NumPy's .npy and .npz, which are read in part where they are not compressed."""

import struct
import zipfile
from dataclasses import replace
from functools import cache
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ...errors import InputError
from ..catalog import Catalog, Variable
from .flat_files import flat_variable


def pickle_refusal(label: str) -> InputError:
    return InputError(
        f"{label} holds pickled Python objects, which can run code when loaded, so it is not read; "
        "save plain numeric arrays with numpy.save, zarr or NetCDF"
    )


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the first axis is fastest, and the dtype."""
    if npy.read_magic(file) == (1, 0):
        return npy.read_array_header_1_0(file)
    return npy.read_array_header_2_0(file)


def open_npy(path: Path) -> Catalog:
    with path.open("rb") as file:
        shape, is_fortran, dtype = _header(file)
        offset = file.tell()
        if dtype.hasobject:
            raise pickle_refusal(str(path))
        variable = flat_variable(path, offset, shape, is_fortran, dtype)
        file.seek(offset + prod(shape) * dtype.itemsize)
        if file.read(len(npy.MAGIC_PREFIX)) == npy.MAGIC_PREFIX:
            raise InputError(
                f"{path} holds several arrays, saved one after another; call numpy.load on the "
                "open file once for each, and pass them to identify with numpy.stack"
            )
    return Catalog(str(path), {"u": variable}, is_bare=True)


def _npz_member(path: Path, archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> Variable:
    with archive.open(info) as file:
        shape, is_fortran, dtype = _header(file)
        header_bytes = file.tell()
    if info.compress_type == zipfile.ZIP_STORED and not dtype.hasobject and shape:
        # A zip member's header has 30 bytes, then a name and an extra field. The last 4 of the 30
        # give the lengths of those two.
        with path.open("rb") as raw:
            raw.seek(info.header_offset + 26)
            start = info.header_offset + 30 + sum(struct.unpack("<HH", raw.read(4)))
        variable = flat_variable(path, start + header_bytes, shape, is_fortran, dtype)
        return replace(variable, blank=None)

    @cache
    def whole() -> Any:
        if info.file_size < prod(shape) * dtype.itemsize:
            raise EOFError(f"{info.filename} is shorter than its header says")
        with np.load(path, allow_pickle=False) as arrays:
            return arrays[info.filename]

    return Variable(shape, dtype, lambda index: whole()[index])


def open_npz(path: Path) -> Catalog:
    with zipfile.ZipFile(path) as archive:
        members = [info for info in archive.infolist() if info.filename.endswith(".npy")]
        variables = {info.filename[:-4]: _npz_member(path, archive, info) for info in members}
    plain = {name: v for name, v in variables.items() if not v.dtype.hasobject}
    if len(plain) < len(variables) and not any(variable.rank >= 2 for variable in plain.values()):
        raise pickle_refusal(str(path))
    unnamed = "arr_0" if "u" in plain else "u"
    return Catalog(str(path), {unnamed if k == "arr_0" else k: v for k, v in plain.items()})
