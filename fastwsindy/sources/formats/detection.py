"""Which reader opens a path. The content decides, not the name."""

import os
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, NamedTuple

from ...errors import InputError
from ..catalog import Catalog, reading
from ..missing import mesh_refusal, raw_refusal, refuse_others, zip_refusal
from ..tables.opening import open_table
from .adios import is_bp, open_bp
from .amrex import is_plotfile, open_plotfile
from .matlab import open_matlab
from .netcdf3 import open_netcdf3
from .numpy_files import open_npy, open_npz, pickle_refusal
from .openfoam import is_case, open_case
from .vtk_grids import open_vtk

_ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")
_HEAD_BYTES = 4096
_VTK = re.compile(rb"(?s)# vtk DataFile|[^<]*(?>(?:<!--.*?-->|<[?!].*?>)\s*)*<VTKFile")
_HDF5 = b"\x89HDF\r\n\x1a\n"


def is_zarr(path: Path) -> bool:
    return any((path / marker).is_file() for marker in _ZARR_MARKERS)


_STORES = {"zarr": is_zarr, "ADIOS2": is_bp, "AMReX": is_plotfile, "OpenFOAM": is_case}


def store_kind(path: Path) -> str | None:
    """The format of a folder that is read as one thing, and not as the files in it."""
    return next((kind for kind, is_one in _STORES.items() if path.is_dir() and is_one(path)), None)


def _open_store(path: Path, kind: str, level: Any) -> Catalog:
    if kind == "zarr":
        from .zarr_store import open_zarr

        return open_zarr(path)
    if kind == "AMReX":
        return open_plotfile(path, level)
    return open_bp(path) if kind == "ADIOS2" else open_case(path)


def spanned(path: Path) -> set[Path]:
    """The files that opening this one reads as well: an OME-TIFF may go on in others."""
    if path.suffix.lower() not in (".tif", ".tiff") or not path.is_file():
        return set()
    from .tiff import companions

    with reading(str(path)):
        return companions(path)


def _open_zip(path: Path) -> Catalog:
    with zipfile.ZipFile(path) as archive:
        names = sorted(archive.namelist(), key=lambda name: name.count("/"))
    for folder, _, name in (name.rpartition("/") for name in names):
        if name in _ZARR_MARKERS:
            from .zarr_store import open_zarr

            return open_zarr(path, folder)
    if any(name.endswith(".pkl") for name in names):
        raise pickle_refusal(str(path))
    if names and not any(name.endswith(".npy") for name in names):
        raise zip_refusal(str(path), names)
    return open_npz(path)


def _open_tiff(path: Path) -> Catalog:
    from .tiff import open_tiff

    return open_tiff(path)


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
    Format("TIFF", (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), (".tif", ".tiff"), _open_tiff),
]
TEXT = "text tables"
INDEXES = {".pvd": "index", ".series": "index"}
_MESHES = (".vtp", ".msh", ".e", ".exo", ".cgns", ".med")
# {suffix: kind of file}. The formats that are added here are told by more than their first bytes.
KINDS = {
    **{suffix: known.name for known in FORMATS for suffix in known.suffixes},
    ".zarr": "zarr",
    **dict.fromkeys((".nc", ".nc4", ".h5", ".hdf5", ".hdf", ".vtkhdf", ".jld2"), "HDF5"),
    **dict.fromkeys((".vti", ".vtr", ".vtk", ".pvti", ".pvtr", ".vtu", ".pvtu", ".vts"), "VTK"),
    **dict.fromkeys((".pvts", ".vtm"), "VTK"),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat", ".plt", ".tec"), TEXT),
    **INDEXES,
}


def _superblock(file: IO[bytes]) -> bytes | None:
    """The first bytes of HDF5's superblock, if there is one. It lies at 0, or after a user block of
    512 bytes or any double of that."""
    size = file.seek(0, os.SEEK_END)
    places = [0, *(512 << i for i in range((size // 512).bit_length()))]
    for at in places:
        if file.seek(at) == at:
            head = file.read(12)
            if head.startswith(_HDF5):
                return head
    return None


def _has_swmr_writer(superblock: bytes) -> bool:
    """Whether a writer has it open in SWMR mode. From version 3 on, bit 2 of its flags says so."""
    return len(superblock) > 11 and superblock[8] >= 3 and bool(superblock[11] & 4)


def binary_format(path: Path) -> str | None:
    """The name of the format of arrays whose signature a file has, if any."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        if _superblock(file):
            return "HDF5"
    names = (known.name for known in FORMATS if head.startswith(known.signature))
    return "VTK" if _VTK.match(head) else next(names, None)


def open_file(path: Path, live: bool = False, level: Any = None) -> Catalog:
    """One file or one store. `live` says that a program may be writing it. `level` is what the user
    selected by that name, if anything."""
    with reading(str(path)):
        if path.suffix == ".foam" and is_case(path.parent):  # ParaView's empty mark of a case
            path = path.parent
        if kind := store_kind(path):
            return _open_store(path, kind, level)
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
            superblock = None if head.startswith((b"PK", b"\x93NUMPY")) else _superblock(file)
        if superblock:
            from .hdf5 import Writer, hdf5_catalog

            writer = Writer.PLAIN if live else Writer.NONE
            writer = Writer.SWMR if _has_swmr_writer(superblock) else writer
            return hdf5_catalog(path, str(path), writer, matlab=head.startswith(b"MATLAB"))
        for known in FORMATS:
            if head.startswith(known.signature):
                return known.open(path)
        if _VTK.match(head):
            return open_vtk(path, head)
        if path.suffix.lower() in _MESHES:
            raise mesh_refusal(str(path))
        if re.match(rb"\x80[\x02-\x05]", head) or path.suffix in (".pkl", ".pickle"):
            raise pickle_refusal(str(path))
        if path.suffix.lower() in (".xdmf", ".xmf"):
            raise InputError(f"{path} only points to data; pass the HDF5 files that it names")
        refuse_others(str(path), head)
        if table := open_table(path):
            return table
    names = ", ".join([*_STORES, "HDF5", *(known.name for known in FORMATS), "VTK", TEXT])
    if not head:
        raise InputError(f"{path} is empty; the formats are {names}")
    raise raw_refusal(str(path), names)
