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
    old = npy.read_magic(file) == (1, 0)
    return (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)


def open_npy(path: Path) -> Catalog:
    with path.open("rb") as file:
        (shape, is_fortran, dtype), offset = _header(file), file.tell()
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
        header, skip = _header(file), file.tell()
    if info.compress_type == zipfile.ZIP_STORED and not header[2].hasobject and header[0]:
        with path.open("rb") as raw:
            raw.seek(info.header_offset + 26)
            start = info.header_offset + 30 + sum(struct.unpack("<HH", raw.read(4)))
        return replace(flat_variable(path, start + skip, *header), blank=None)

    @cache
    def whole() -> Any:
        if info.file_size < prod(header[0]) * header[2].itemsize:
            raise EOFError(f"{info.filename} is shorter than its header says")
        with np.load(path, allow_pickle=False) as arrays:
            return arrays[info.filename]

    return Variable(header[0], header[2], lambda index: whole()[index])


def open_npz(path: Path) -> Catalog:
    with zipfile.ZipFile(path) as archive:
        members = [info for info in archive.infolist() if info.filename.endswith(".npy")]
        found = {info.filename[:-4]: _npz_member(path, archive, info) for info in members}
    plain = {name: v for name, v in found.items() if not v.dtype.hasobject}
    if len(plain) < len(found) and not any(variable.rank >= 2 for variable in plain.values()):
        raise pickle_refusal(str(path))
    unnamed = "arr_0" if "u" in plain else "u"
    return Catalog(str(path), {unnamed if k == "arr_0" else k: v for k, v in plain.items()})
