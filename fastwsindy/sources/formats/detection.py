"""Which reader opens a path. The content decides, not the name."""

import os
import zipfile
from pathlib import Path
from typing import IO

from ...errors import InputError
from ..catalog import Catalog, reading
from . import numpy_files as classic

_ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")
_HDF5 = b"\x89HDF\r\n\x1a\n"


def is_zarr(path: Path) -> bool:
    return any((path / marker).is_file() for marker in _ZARR_MARKERS)


def _open_zip(path: Path) -> Catalog:
    with zipfile.ZipFile(path) as archive:
        names = sorted(archive.namelist(), key=lambda name: name.count("/"))
    for folder, _, name in (name.rpartition("/") for name in names):
        if name in _ZARR_MARKERS:
            from .zarr_store import open_zarr

            return open_zarr(path, folder)
    if any(name.endswith(".pkl") for name in names):
        raise classic.pickle_refusal(str(path))
    return classic.open_npz(path)


def _is_hdf5(file: IO[bytes]) -> bool:
    """The signature lies at 0, or after a user block of 512 bytes or any double of that."""
    size = file.seek(0, os.SEEK_END)
    places = [0, *(512 << i for i in range((size // 512).bit_length()))]
    return any(file.seek(at) == at and file.read(len(_HDF5)) == _HDF5 for at in places)


def open_file(path: Path, live: bool = False) -> Catalog:
    """One file or one zarr store. `live` says that a program may be writing it."""
    with reading(str(path)):
        if is_zarr(path):
            from .zarr_store import open_zarr

            return open_zarr(path)
        with path.open("rb") as file:
            head = file.read(16)
            is_hdf5 = not head.startswith((b"PK", b"\x93NUMPY")) and _is_hdf5(file)
        if is_hdf5:
            from .hdf5 import hdf5_catalog

            return hdf5_catalog(path, str(path), live, matlab=head.startswith(b"MATLAB"))
        readers = {
            b"\x93NUMPY": classic.open_npy,
            b"PK": _open_zip,
            b"MATLAB": classic.open_matlab,
            b"CDF\x01": classic.open_netcdf3,
            b"CDF\x02": classic.open_netcdf3,
        }
        for magic, reader in readers.items():
            if head.startswith(magic):
                return reader(path)
    if head[:1] == b"\x80" or path.suffix in (".pkl", ".pickle"):
        raise classic.pickle_refusal(str(path))
    if head.startswith(b"CDF"):
        raise InputError(f"{path} is NetCDF's CDF-5 variant; convert it with nccopy -k nc4")
    raise InputError(
        f"{path} is {'in an unknown format or corrupt' if head else 'empty'}; the formats are "
        "zarr, NetCDF, HDF5, MATLAB (v5 and later), .npy and .npz"
    )
