"""Where the cells of an OpenFOAM mesh lie.

A polyMesh lists `points`, the corners of its `faces`, each face's `owner` cell and, for the inner
faces, which come first, the `neighbour` cell. A time's folder may have a polyMesh of its own, whose
files then hold from that time on.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array, concatenated
from ..lattices import STRAIGHT, Lattice, lattice_of
from .foam_files import FoamFile, stored_as

_FACES = 2**18  # at a time, which bounds the temporaries


class MeshFiles(NamedTuple):
    points: Path
    faces: Path
    owner: Path
    neighbour: Path


def mesh_files(home: Path, times: Sequence[str]) -> dict[str, MeshFiles]:
    """{time: the files that hold then}, for the names of a case's or a processor's folders of
    times, in order. Times before there is a whole mesh are left out."""
    latest: dict[str, Path] = {}
    by_time = {}
    for time in "constant", *times:
        folder = home / time / "polyMesh"
        if folder.is_dir():
            stored = {name: stored_as(folder / name) for name in MeshFiles._fields}
            latest |= {name: file for name, file in stored.items() if file}
        if len(latest) == len(MeshFiles._fields):
            by_time[time] = MeshFiles(**latest)
    return by_time


def _cell_centres(files: MeshFiles) -> Array:
    """[cell, (x, y, z)]: the mean of its faces' centres, each the mean of its corners. For a box
    that is exact, and no other cell is read."""
    points = FoamFile(files.points).scalars(3)
    starts, corners = FoamFile(files.faces).faces()
    sides = FoamFile(files.owner).labels(), FoamFile(files.neighbour).labels()
    if sides[0].size != starts.size - 1 or max(side.max(initial=0) for side in sides) > starts.size:
        raise EOFError("its owners are not those of its faces")
    count = 1 + max(int(side.max(initial=-1)) for side in sides)
    sums, faces = np.zeros((3, count)), np.zeros(count)
    for first in range(0, starts.size - 1, _FACES):
        edges = starts[first : first + _FACES + 1]
        at_corners = points[corners[edges[0] : edges[-1]]].astype(float, copy=False)
        centres = np.add.reduceat(at_corners, edges[:-1] - edges[0]).T / np.diff(edges)
        for side in sides:
            cells = side[first : first + _FACES]
            np.add.at(faces, cells, 1.0)
            for axis in range(3):
                np.add.at(sums[axis], cells, centres[axis, : cells.size])
    if not faces.all():
        raise EOFError("a cell of its mesh has no faces")
    sums /= faces
    return sums.T


class Mesh(NamedTuple):
    """The cells of all pieces in turn, on one lattice. `counts` says how many each piece has."""

    lattice: Lattice
    counts: list[int]

    @classmethod
    def of(cls, pieces: Sequence[MeshFiles], label: str) -> "Mesh":
        centres = [_cell_centres(piece) for piece in pieces]
        lattice = lattice_of(concatenated(centres), label, may_coincide=False)
        return cls(lattice, list(map(len, centres)))

    def has_the_grid_of(self, other: "Mesh") -> bool:
        for ours, theirs in zip(
            self.lattice.axes.values(), other.lattice.axes.values(), strict=True
        ):
            if ours.size != theirs.size:
                return False
            if ours.size > 1 and np.abs(ours - theirs).max() > STRAIGHT * np.diff(ours).min():
                return False
        return True


def moving_refusal(label: str, time: str) -> InputError:
    return InputError(
        f"the mesh of {label} moves or changes: that at time {time} is not that at the start. Map "
        "the fields onto a fixed mesh, as mapFields does"
    )
