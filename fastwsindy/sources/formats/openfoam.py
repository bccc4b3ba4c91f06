"""An OpenFOAM case, whole or decomposed, through VTK's reader: the values in its cells.

The mesh is read once. A time's folder is read when one of its fields is asked for.
"""

import gzip
import re
import threading
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array
from ..catalog import Catalog, Index, Variable
from ..lattices import component_dim
from ..limits import check_count
from ..views import vector
from .vtk_meshes import mesh_lattice, on_lattice
from .vtk_readers import arrays, require_vtk, run, to_numpy

_MOST_PACKED = 1100  # times smaller that gzip can make anything


def is_case(path: Path) -> bool:
    homes = path, path / "processor0"
    return (path / "system").is_dir() and any((own / "constant/polyMesh").is_dir() for own in homes)


def _time_folders(home: Path) -> int:
    return sum(own.is_dir() for own in home.glob("[-0-9]*"))


def _check_lists(home: Path) -> None:
    """VTK allocates the length that a list claims, and ends the process if it cannot."""
    files = (*home.glob("constant/polyMesh/*"), *home.glob("[-0-9]*/*"))
    for path in filter(Path.is_file, files):
        is_packed = path.suffix == ".gz"
        with gzip.open(path) if is_packed else path.open("rb") as file:
            claim = re.search(rb"[\s>](\d+)\s*\(", file.read(4096))
        room = path.stat().st_size * _MOST_PACKED**is_packed
        check_count(int(claim[1]) if claim else 0, room, f"entries in {path.relative_to(home)}")


def _reader(case: Path) -> Any:
    """Of the processors' folders, if they hold more times than have been reconstructed."""
    from vtkmodules.vtkIOParallel import vtkPOpenFOAMReader

    reader = vtkPOpenFOAMReader()
    reader.SetFileName(str(case / "system" / "controlDict"))
    is_decomposed = _time_folders(case / "processor0") > _time_folders(case)
    for home in case.glob("processor*") if is_decomposed else [case]:
        _check_lists(home)
    reader.SetCaseType(reader.DECOMPOSED_CASE if is_decomposed else reader.RECONSTRUCTED_CASE)
    reader.CreateCellToPointOff()
    run(reader, reader.UpdateInformation)
    reader.DisableAllPatchArrays()
    reader.SetPatchArrayStatus("internalMesh", 1)
    return reader


class _Case:
    def __init__(self, path: Path) -> None:
        self._label, self._reader, self._lock = str(path), _reader(path), threading.Lock()
        listed = self._reader.GetTimeValues()
        self.times = to_numpy(listed).copy() if listed else np.zeros(0)
        if self.times.size < 2:
            raise InputError(f"too few snapshots: {path} has {self.times.size}; run the solver")
        mesh = self._mesh(self.times[-1])
        self.lattice, self._extent = mesh_lattice(mesh, "Cell", self._label), self._extent_of(mesh)
        self.widths = {k: own.GetNumberOfComponents() for k, own in arrays(mesh.GetCellData())}
        # The folder that a run starts from lacks whatever the solver derives.
        if not self.widths.keys() <= dict(arrays(self._mesh(self.times[0]).GetCellData())).keys():
            self.times = self.times[1:]

    @staticmethod
    def _extent_of(mesh: Any) -> tuple[float, ...]:
        return mesh.GetNumberOfCells(), *mesh.GetBounds()

    def _mesh(self, time: float) -> Any:
        block = run(self._reader, lambda: self._reader.UpdateTimeStep(float(time))).GetBlock(0)
        if block is None or not block.IsA("vtkUnstructuredGrid"):
            raise InputError(
                f"{self._label} has no single mesh; write one region with foamToVTK -region, and "
                "pass its series"
            )
        return block

    def _values(self, name: str, time: float) -> Array:
        mesh = self._mesh(time)
        if self._extent_of(mesh) != self._extent:
            raise InputError(f"the mesh of {self._label} moves; map the fields onto a fixed one")
        if (array := mesh.GetCellData().GetArray(name)) is None:
            raise InputError(
                f"{self._label} has no {name} at time {time:g}; choose other fields (--var), or "
                "other times (--select)"
            )
        return on_lattice(self.lattice, array)

    def fetch(self, name: str, index: Index) -> Any:
        with self._lock:
            return np.stack([self._values(name, t)[index[1:]] for t in self.times[index[0]]])


def open_case(path: Path) -> Catalog:
    require_vtk(str(path))
    case = _Case(path)
    variables = {axis: vector(values, axis) for axis, values in case.lattice.axes.items()}
    variables |= {"t": vector(case.times, "t"), "direction": vector(list("xyz"), "direction")}
    for name, width in case.widths.items():
        snapshot, dims = (*case.lattice.shape, width), ("t", *"zyx", component_dim(width))
        variables[name] = Variable(
            (case.times.size, *snapshot),
            np.dtype(np.float32),
            partial(case.fetch, name),
            dims,
            chunks=(1, *snapshot),
            compressed=True,
            batch=1,
        )
    return Catalog(str(path), variables)
