"""An OpenFOAM case, whole or decomposed: the values in its cells, in SI units.

Each time is a folder that is named by its value, with a file for each field. A run in parallel has
such folders in each of `processor0`, `processor1`, ..., and a time may lie in both places or in
either. The mesh is read once, and a field's file when its values are asked for.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...findings import Cause, Finding
from ...runtime.arrays import Array, concatenated
from ..catalog import Catalog, Index, Variable
from ..views import vector
from .foam_files import FoamFile, field_class
from .foam_mesh import Mesh, MeshFiles, mesh_files, moving_refusal

# {class: (its axis of components, their labels in the order in which they are stored)}
_CLASSES = {
    "volScalarField": ("component", [""]),
    "volSphericalTensorField": ("component", [""]),
    "volVectorField": ("direction", ["x", "y", "z"]),
    "volSymmTensorField": ("symmTensor", ["xx", "xy", "xz", "yy", "yz", "zz"]),
    "volTensorField": ("tensor", [a + b for a in "xyz" for b in "xyz"]),
}
_TIME = re.compile(r"-?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?")
_BACKUP = re.compile(r"^\.|~$|\.(?:orig|org|bak|BAK|old|save|unmapped)$")


def is_case(path: Path) -> bool:
    meshes = ("*/polyMesh", "constant/*/polyMesh", "processor*/constant/polyMesh")
    return (path / "system").is_dir() and any(next(path.glob(mesh), None) for mesh in meshes)


def _times(home: Path) -> list[str]:
    names = (
        entry.name for entry in home.iterdir() if _TIME.fullmatch(entry.name) and entry.is_dir()
    )
    return sorted(names, key=float)


def _is_for_a_restart(name: str, others: Collection[str]) -> bool:
    """Whether a field is saved only for a restart. A scheme of second order saves U as it was a
    solver's step or two earlier, as U_0 and U_0_0. Crank-Nicolson also saves its derivative, as
    ddt0(U) or ddtCorrDdt0(U). But Y_0 beside Y_1 is one of a numbered set."""
    is_old = name.endswith("_0") and name[:-2] in others and f"{name[:-1]}1" not in others
    return is_old or "ddt0(" in name.lower()


def _field_files(folder: Path) -> dict[str, Path]:
    files = (file for file in folder.iterdir() if file.is_file())
    named = {file.name.removesuffix(".gz"): file for file in sorted(files, reverse=True)}
    return {
        name: file
        for name, file in sorted(named.items())
        if not (_BACKUP.search(name) or _is_for_a_restart(name, named))
    }


class _Snapshot(NamedTuple):
    """One time, whole or in the pieces that the processors hold."""

    name: str  # of its folder
    time: float
    mesh: tuple[MeshFiles, ...]  # [piece]
    files: dict[str, list[Path]]  # {field: [piece]}, of those whose values are plain numbers
    classes: dict[str, str]  # of every field


def _exact_time(folder: Path) -> float:
    """A folder's time. Its name is rounded, by default to six digits, and `uniform/time` is not."""
    note = folder / "uniform" / "time"
    text = note.read_bytes() if note.is_file() else b""
    match = re.search(rb"\bvalue\s+([-+.\deE]+);", text)
    names_this_folder = match and f'"{folder.name}"'.encode() in text  # a folder may be a copy
    return float(match[1]) if match and names_this_folder else float(folder.name)


def _snapshots(homes: list[Path]) -> Iterator[_Snapshot]:
    """The snapshots in the case's folder, or in its processors'. A field counts where all of the
    `homes` have it."""
    if not homes:
        return
    times = [_times(home) for home in homes]
    meshes = [mesh_files(home, names) for home, names in zip(homes, times, strict=True)]
    for name in times[0]:
        if not all(name in mesh for mesh in meshes):
            continue
        pieces = [_field_files(home / name) for home in homes]
        classes, files = {}, {}
        for field, file in pieces[0].items():
            kind, is_plain = field_class(file)
            if kind in _CLASSES:
                classes[field] = kind
                if is_plain and all(field in piece for piece in pieces):
                    files[field] = [piece[field] for piece in pieces]
        if classes:
            mesh = tuple(by_time[name] for by_time in meshes)
            yield _Snapshot(name, _exact_time(homes[0] / name), mesh, files, classes)


def _processors(case: Path) -> list[Path]:
    numbered = {path.name for path in case.glob("processor[0-9]*") if path.name[9:].isdigit()}
    homes = [case / f"processor{rank}" for rank in range(len(numbered))]
    if absent := [home.name for home in homes if home.name not in numbered]:
        raise InputError(f"{case} lacks {absent[0]}; put back every processor's folder")
    return homes


def _all_snapshots(case: Path) -> list[_Snapshot]:
    """The snapshots in order. Of a time that is both whole and in pieces, the form with more fields
    is taken."""
    by_time: dict[float, _Snapshot] = {}
    for snapshot in *_snapshots([case]), *_snapshots(_processors(case)):
        rival = by_time.setdefault(float(snapshot.name), snapshot)
        if len(snapshot.files) > len(rival.files):
            by_time[float(snapshot.name)] = snapshot
    for home in case.glob("processors[0-9]*"):
        if set(map(float, _times(home))) - by_time.keys():
            raise InputError(
                f"{case} has times in {home.name}, in the collated format, which is not "
                "read; run reconstructPar first"
            )
    if len(by_time) < 2:
        if region := next(case.glob("constant/*/polyMesh"), None):
            raise InputError(
                f"{case} has several regions; write one with foamToVTK -region "
                f"{region.parent.name}, and pass its series"
            )
        raise InputError(f"too few snapshots: {case} has {len(by_time)}; run the solver")
    return [by_time[time] for time in sorted(by_time)]


def _meshes(snapshots: list[_Snapshot], label: str) -> dict[tuple[MeshFiles, ...], Mesh]:
    """Each mesh that the snapshots use. All must form one grid, in whatever order of cells."""
    first = Mesh.of(snapshots[0].mesh, label)
    meshes = {snapshots[0].mesh: first}
    for snapshot in reversed(snapshots):  # a mesh that moves has moved most by the end
        if snapshot.mesh in meshes:
            continue
        try:
            mesh = Mesh.of(snapshot.mesh, label)
        except InputError:  # it has left any grid
            raise moving_refusal(label, snapshot.name) from None
        if not mesh.has_the_grid_of(first):
            raise moving_refusal(label, snapshot.name)
        is_same = mesh.counts == first.counts
        is_same = is_same and np.array_equal(mesh.lattice.places, first.lattice.places)
        meshes[snapshot.mesh] = first if is_same else mesh
    return meshes


def _values(files: list[Path], mesh: Mesh, width: int) -> Array:
    """[z, y, x, component]."""
    pairs = zip(files, mesh.counts, strict=True)
    pieces = [FoamFile(file).internal_field(cells, width) for file, cells in pairs]
    return mesh.lattice.gridded(concatenated(pieces))


def _fetch(stored: list[tuple[list[Path], Mesh]], width: int, index: Index) -> Any:
    values = [_values(files, mesh, width)[index[1:]] for files, mesh in stored[index[0]]]
    return concatenated([snapshot[None] for snapshot in values])


def _doubts(case: Path, snapshots: list[_Snapshot]) -> Iterator[Finding]:
    schemes = case / "system" / "fvSchemes"
    text = schemes.read_text(errors="replace") if schemes.is_file() else ""
    pattern = r"ddtSchemes\s*\{[^}]*?^\s*default\s+(?:bounded\s+)?(steadyState|localEuler)"
    if scheme := re.search(pattern, text, re.MULTILINE):
        yield Cause.PSEUDO_TIME.finding(None, str(case), scheme=scheme[1])
    whole = {float(snapshot.name) for snapshot in snapshots if snapshot.files}
    begun = {float(name) for home in (case, *_processors(case)) for name in _times(home)}
    if unfinished := sorted(time for time in begun - whole if time > min(whole, default=0)):
        yield Cause.UNFINISHED_TIMES.finding(
            None, str(case), count=len(unfinished), first=unfinished[0]
        )


def open_case(path: Path) -> Catalog:
    all_snapshots = _all_snapshots(path)
    start, *later = all_snapshots
    # The first folder is written by hand. It lacks whatever the solver derives, and it alone has
    # what the solver never changes.
    is_start_whole = later[0].files.keys() <= start.files.keys()
    snapshots = all_snapshots if is_start_whole else later
    meshes = _meshes(snapshots, str(path))
    lattice = meshes[snapshots[0].mesh].lattice
    variables = {axis: vector(values, axis, "m") for axis, values in lattice.axes.items()}
    variables["t"] = vector([snapshot.time for snapshot in snapshots], "t", "s")
    steps = defaultdict(list)
    for step, snapshot in enumerate(snapshots):
        for name in snapshot.files:
            steps[name].append(step)
    steady = start.files.keys() - {name for snapshot in later for name in snapshot.files}
    for name in sorted(steps.keys() | (steady if start.mesh in meshes else set())):
        holders = [start] if name in steady else [snapshots[step] for step in steps[name]]
        dim, labels = _CLASSES[holders[0].classes[name]]
        stored = [(snapshot.files[name], meshes[snapshot.mesh]) for snapshot in holders]
        shape = (*lattice.shape, len(labels))
        if len(labels) > 1:
            variables[dim] = vector(labels, dim)
        variables[name if name not in variables else f"field/{name}"] = Variable(
            (len(stored), *shape),
            np.dtype(float),
            partial(_fetch, stored, len(labels)),
            ("start" if name in steady else "t", *"zyx", dim),
            chunks=(1, *shape),
            compressed=True,
            batch=1,
            steps=None if name in steady else np.array(steps[name]),
        )
    remarks = []
    if not is_start_whole:
        lacking = ", ".join(sorted(later[0].files.keys() - start.files.keys()))
        remarks.append(f"time {start.name} was left out, as it has no plain values of {lacking}")
    doubts = tuple(_doubts(path, all_snapshots))
    return Catalog(str(path), variables, remarks=tuple(remarks), doubts=doubts)
