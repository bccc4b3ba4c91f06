"""TIFF stacks and single frames, through tifffile, with the steps that ImageJ or OME notes."""

import threading
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..catalog import Catalog, Index, Variable
from ..views import vector
from .flat_files import flat_variable
from .missing import needs_extra

_DIMS = {"T": "time", "Z": "z", "Y": "y", "X": "x", "C": "channel", "S": "component"}
_MOST_CHANNELS = 8
_METRIC = (3, 4, 5)  # resolution units. Dots per inch are a default for printing, not a measurement
_PER_SECOND = {
    "ms": 1e3,
    "msec": 1e3,
    "µs": 1e6,
    "us": 1e6,
    "ns": 1e9,
    "min": 1 / 60,
    "h": 1 / 3600,
}


def _ome_notes(file: Any) -> tuple[dict[str, Any], list[float]]:
    """The steps, and the time of each frame if it has one."""
    image = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]
    pixels = (image[0] if isinstance(image, list) else image)["Pixels"]
    notes = {f"d{a}": pixels.get(f"PhysicalSize{a.upper()}") for a in "xyz"}
    if step := pixels.get("TimeIncrement"):
        notes["dt_frame"] = step / _PER_SECOND.get(pixels.get("TimeIncrementUnit"), 1)
    planes = pixels.get("Plane", [])
    times = {
        plane["TheT"]: plane["DeltaT"] / _PER_SECOND.get(plane.get("DeltaTUnit"), 1)
        for plane in reversed(planes if isinstance(planes, list) else [planes])
        if "DeltaT" in plane
    }
    return notes, [times[frame] for frame in sorted(times)]


def _notes(file: Any) -> tuple[dict[str, Any], list[float]]:
    if file.is_ome:
        return _ome_notes(file)
    page, imagej = file.pages.first, file.imagej_metadata or {}
    notes = {"dz": imagej.get("spacing")}
    if interval := imagej.get("finterval"):
        notes["dt_frame"] = interval / _PER_SECOND.get(str(imagej.get("tunit")), 1)
    is_scaled = (imagej and page.resolution != (1, 1)) or imagej.get("unit", "pixel")[:5] != "pixel"
    if is_scaled or page.resolutionunit in _METRIC:
        notes |= {f"d{a}": 1 / n for a, n in zip("xy", page.resolution, strict=True) if n}
    return notes, []


def _paged(series: Any, label: str) -> Variable:
    """Each page is decoded when it is asked for."""
    shape, lock, key = tuple(series.shape), threading.Lock(), series.keyframe
    if key.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise needs_extra(label, "imagecodecs")
    outer = next(i for i in range(len(shape)) if np.prod(shape[i:]) == key.size)
    numbers = np.arange(np.prod(shape[:outer], dtype=int)).reshape(shape[:outer])

    def fetch(index: Index) -> Any:
        wanted = np.asarray(numbers[index[:outer]])
        with lock:
            pages = [
                series[i].asarray().reshape(shape[outer:])[index[outer:]]
                for i in wanted.ravel().tolist()
            ]
        return np.reshape(pages, wanted.shape + pages[0].shape)

    return Variable(
        shape, series.dtype, fetch, chunks=(*[1] * outer, *shape[outer:]), compressed=True
    )


def open_tiff(path: Path) -> Catalog:
    catalog = Catalog(str(path), {})
    with catalog.resources as resources:
        file = resources.enter_context(tifffile.TiffFile(path))
        series, (notes, times) = file.series[0], _notes(file)
        if len(file.series) == len(file.pages) > 1:  # written a frame at a time
            pages = list(file.pages)
            shape, axes = (len(pages), *series.shape), f"I{series.axes}"
            series = tifffile.TiffPageSeries(pages, shape, series.dtype, axes)
        if (file.imagej_metadata or {}).get("images", 1) > series.size // series.keyframe.size:
            raise EOFError("it has fewer images than its header says")
        if series.dataoffset is None:
            image = _paged(series, str(path))
        else:
            dtype = series.dtype.newbyteorder(file.byteorder)
            image = flat_variable(path, series.dataoffset, tuple(series.shape), False, dtype)
        # ImageJ calls the frames of a plain stack slices, and tifffile calls them channels.
        is_depth = "T" in series.axes or notes.get("dz")
        axes = series.axes if is_depth else series.axes.replace("Z", "I")
        if "C" in axes and not {*"TI"} & {*axes} and series.shape[axes.index("C")] > _MOST_CHANNELS:
            axes = axes.replace("C", "I")
        dims = tuple(_DIMS.get(letter, f"dim_{i}") for i, letter in enumerate(axes))
        variables = {"u": replace(image, dims=dims, blank=None)}
        if "time" in dims and len(set(times)) == image.shape[dims.index("time")]:
            variables["time"] = vector(times, "time", "seconds")
        attrs = {key: value for key, value in notes.items() if value}
        return Catalog(str(path), variables, attrs, resources=resources.pop_all(), is_bare=True)
