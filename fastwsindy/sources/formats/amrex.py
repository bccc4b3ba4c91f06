"""One level of an AMReX plotfile, through yt. Its boxes are read as they are asked for.

Level 0 covers the domain. A finer one is NaN where it has no box.
"""

import gc
import re
import threading
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..catalog import Catalog, Index, Variable
from ..limits import MOST_POINTS, check_count
from ..missing import needs_extra
from ..views import vector

FINEST_LEVEL = "finest_level"  # an attribute of each such catalog
_LARGE = 2**20  # cells
_LOCK = threading.Lock()


def is_plotfile(path: Path) -> bool:
    """Not a checkpoint, whose header differs, nor one that is being written or was replaced."""
    if not (path / "Header").is_file() or re.search(r"\.(?:old\.\d+|temp)$", path.name):
        return False
    with (path / "Header").open("rb") as header:
        return bool(re.search(rb"-V\d", header.readline(80)))


def _load(path: Path) -> Any:
    try:
        import yt
    except ImportError:
        raise needs_extra(str(path), "yt", "amrex") from None
    yt.set_log_level("critical")
    data = yt.load(str(path.absolute()))
    # A data set refers to itself, so those of earlier steps pile up. Looking for them takes as long
    # as reading a large plotfile, and far longer than a small one.
    if prod(map(int, data.domain_dimensions)) >= _LARGE:
        gc.collect()
    return data


def _fetch(data: Any, level: int, field: tuple[str, str], shape: list[int], index: Index) -> Any:
    wanted = [np.arange(size)[part] for size, part in zip(shape, index, strict=True)]
    found = np.full([own.size for own in wanted], np.nan)
    with _LOCK:
        for box in data.index.select_grids(level):
            lows, sizes = box.get_global_startindex(), box.ActiveDimensions
            cuts = [
                np.searchsorted(w, [a, a + n]) for w, a, n in zip(wanted, lows, sizes, strict=True)
            ]
            if all(first < end for first, end in cuts):
                inside = [
                    slice(w[first] - a, w[end - 1] - a + 1, part.step)
                    for w, a, (first, end), part in zip(wanted, lows, cuts, index, strict=True)
                ]
                found[tuple(slice(*cut) for cut in cuts)] = box[field].d[tuple(inside)]
                box.clear_data()
    return found


def open_plotfile(path: Path, wanted: Any) -> Catalog:
    """`wanted` is what the user selected as the level: a range of one, or None for level 0."""
    data = _load(path)
    check_count(int(max(data.domain_dimensions)), MOST_POINTS, "points along an axis")
    finest = int(data.index.max_level)
    part = slice(0, 1) if wanted is None else wanted
    levels = range(finest + 1)[part if isinstance(part, slice) else slice(*np.ravel(part))]
    if len(levels) != 1:
        raise InputError(
            f"{path} has the levels 0 to {finest}; select one, as with --select "
            f"level={finest}:{finest + 1}"
        )
    ratio = int(data.relative_refinement(0, levels[0]))
    shape = [
        int(n) * ratio ** (i < data.dimensionality) for i, n in enumerate(data.domain_dimensions)
    ]
    dims, variables = tuple(map(str, data.coordinates.axis_order)), {}
    for dim, size, low, high in zip(
        dims, shape, data.domain_left_edge.d, data.domain_right_edge.d, strict=True
    ):
        check_count(size, MOST_POINTS, f"points along {dim}")
        variables[dim] = vector(low + (high - low) * (np.arange(size) + 0.5) / size, dim)
    for field in (own for own in data.field_list if own[0] == "boxlib"):
        fetch = partial(_fetch, data, levels[0], field, shape)
        variables[field[1]] = Variable(tuple(shape), np.dtype(float), fetch, dims)
    remark = f"level {levels[0]} of 0 to {finest} (--select level=1:2 reads level 1)"
    attrs = {"time": float(data.current_time.d), FINEST_LEVEL: finest}
    return Catalog(str(path), variables, attrs, remarks=(remark,) * (finest > 0))
