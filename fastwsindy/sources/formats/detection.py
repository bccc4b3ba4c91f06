"""Which reader opens a path. The content decides, not the name."""

import os
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, NamedTuple

from ...errors import InputError
from ..catalog import Catalog, reading
from .matlab import open_matlab
from .netcdf3 import open_netcdf3
from .numpy_files import open_npy, open_npz, pickle_refusal

_ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")
_HEAD_BYTES = 64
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
        raise pickle_refusal(str(path))
    return open_npz(path)


class Format(NamedTuple):
    """A kind of file that begins with a `signature`, or with one of several."""

    name: str
    signature: bytes | tuple[bytes, ...]
    suffixes: tuple[str, ...]  # by which its files are picked out of a folder
    open: Callable[[Path], Catalog]


FORMATS = [
    Format("NetCDF", (b"CDF\x01", b"CDF\x02"), (".nc",), open_netcdf3),
    Format("MATLAB (v5 and later)", b"MATLAB", (".mat",), open_matlab),
    Format(".npy", b"\x93NUMPY", (".npy",), open_npy),
    Format(".npz", b"PK", (".npz",), _open_zip),
]
# Zarr and HDF5 are told by more than their first bytes.
SUFFIXES = (".zarr", ".nc4", ".h5", ".hdf5", *(s for known in FORMATS for s in known.suffixes))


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
            head = file.read(_HEAD_BYTES)
            is_hdf5 = not head.startswith((b"PK", b"\x93NUMPY")) and _is_hdf5(file)
        if is_hdf5:
            from .hdf5 import hdf5_catalog

            return hdf5_catalog(path, str(path), live, matlab=head.startswith(b"MATLAB"))
        for known in FORMATS:
            if head.startswith(known.signature):
                return known.open(path)
    if head[:1] == b"\x80" or path.suffix in (".pkl", ".pickle"):
        raise pickle_refusal(str(path))
    if head.startswith(b"CDF"):
        raise InputError(f"{path} is NetCDF's CDF-5 variant; convert it with nccopy -k nc4")
    names = ", ".join(["zarr", "HDF5", *(known.name for known in FORMATS)])
    raise InputError(
        f"{path} is {'in an unknown format or corrupt' if head else 'empty'}; the formats are "
        f"{names}"
    )
