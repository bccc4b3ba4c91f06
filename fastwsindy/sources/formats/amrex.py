"""One level of an AMReX plotfile. A level is NaN where it has no box, as a refined one may.

The `Header` gives the fields' names, the time, the domain's corners, and the coordinate system. It
gives each level's domain as a box of indices, which need not begin at 0. Its line of refinement
ratios has only the first axis's, so a level's steps come from that box. `amrex_boxes` reads the
values, which lie at the centres of cells, or on nodes along any of the axes.
"""

import re
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array
from ..catalog import Catalog, NoFields, Variable
from ..limits import MOST_POINTS, check_count
from ..views import vector
from .amrex_boxes import Level, parse_boxes

FINEST_LEVEL = "finest_level"  # an attribute of each such catalog
# By the number of a coordinate system: its geometry, and its axes.
_SYSTEMS = {
    0: ("", ("x", "y", "z")),
    1: ("polar", ("r", "z", "theta")),
    2: ("spherical", ("r", "theta", "phi")),
}


class _Header(NamedTuple):
    fields: list[str]
    time: float
    low: Array
    high: Array
    domains: Array  # [level, first index or last or type, axis]
    system: int
    prefixes: list[str]  # of each level's files


def is_plotfile(path: Path) -> bool:
    """Whether it is a finished plotfile: not a checkpoint, whose header differs, nor one that is
    being written or was replaced."""
    if not (path / "Header").is_file() or re.search(r"\.(?:old\.\d+|temp)$", path.name):
        return False
    with (path / "Header").open("rb") as header:
        return bool(re.search(rb"-V\d", header.readline(80)))


def _read_header(path: Path) -> _Header:
    lines = [line.strip() for line in (path / "Header").read_text("utf-8", "replace").splitlines()]
    end_of_names = 2 + int(lines[1])
    rank, time, finest, low, high, _ratios, domains, _steps, *rest = lines[end_of_names:]
    axes, levels = int(rank), int(finest) + 1
    system, _boundary, *rest = rest[levels:]  # after each level's cell sizes
    prefixes = []
    at = 0
    for _ in range(levels):  # its number of boxes, its step, each box's ends by axis, its prefix
        at += 2 + axes * int(rest[at].split()[1])
        prefixes.append(rest[at])
        at += 1
    return _Header(
        lines[2:end_of_names],
        float(time),
        np.array(low.split()[:axes], float),
        np.array(high.split()[:axes], float),
        parse_boxes(domains, axes),
        int(system),
        prefixes,
    )


def _chosen_level(path: Path, finest: int, wanted: Any) -> int:
    part = slice(0, 1) if wanted is None else wanted
    levels = range(finest + 1)[part if isinstance(part, slice) else slice(*np.ravel(part))]
    if len(levels) != 1:
        # The finest level comes and goes as a run is regridded.
        error = InputError if levels else NoFields
        raise error(
            f"{path} has the levels 0 to {finest}; select one, as with --select "
            f"level={finest}:{finest + 1}"
        )
    return levels[0]


def open_plotfile(path: Path, wanted: Any) -> Catalog:
    """`wanted` is what the user selected as the level: a range of one, or None for level 0."""
    header = _read_header(path)
    finest = len(header.prefixes) - 1
    number = _chosen_level(path, finest, wanted)
    if header.system not in _SYSTEMS:
        raise InputError(
            f"{path} has the coordinate system {header.system}, and AMReX's are 0, 1 and 2; set "
            "geometry.coord_sys, and write it again"
        )
    geometry, names = _SYSTEMS[header.system]
    first, last, domain_type = header.domains[number]
    cells = last - first + 1 - domain_type
    dims = names[: first.size]
    check_count(int(cells.max()), MOST_POINTS, "points along an axis")
    level = Level(path / header.prefixes[number], first, len(header.fields))
    shape = tuple((cells + level.on_nodes).tolist())
    variables = {
        name: Variable(shape, level.dtype, partial(level.read, component, shape), dims)
        for component, name in enumerate(header.fields)
    }
    steps = (header.high - header.low) / cells
    for axis, dim in enumerate(dims):
        places = np.arange(shape[axis]) + (0.0 if level.on_nodes[axis] else 0.5)
        variables[dim] = vector(header.low[axis] + steps[axis] * places, dim)
    remark = f"level {number} of 0 to {finest} (--select level=1:2 reads level 1)"
    attrs = {"time": header.time, FINEST_LEVEL: finest}
    remarks = (remark,) if finest > 0 else ()
    return Catalog(str(path), variables, attrs, remarks=remarks, geometry=geometry)
