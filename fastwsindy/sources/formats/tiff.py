"""TIFF stacks and single frames, through tifffile, with the steps that ImageJ or OME notes."""

import logging
import re
import threading
from contextlib import suppress
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...findings import Cause, Finding
from ..catalog import Catalog, Index, Variable
from ..limits import check_count
from ..missing import needs_extra
from ..units import LENGTH, TIME, size_of, unescaped
from ..views import pick, take, vector
from .flat_files import flat_variable

_DIMS = {"T": "time", "Z": "z", "Y": "y", "X": "x", "C": "channel", "S": "component"}
_MOST_CHANNELS = 8  # more are taken for frames, in a stack that has none
_MOST_PAGES = 2**22  # tifffile makes room for each that a header lists
# {resolution unit: its name}. Dots per inch are a default for printing, not a measurement.
_METRIC = {3: "cm", 4: "mm", 5: "µm"}


# Frames that are missing are not read as zeros here, and we warn of them ourselves.
logging.getLogger("tifffile").addFilter(lambda record: "are zeroed" not in record.getMessage())


def _in_seconds(duration: float, unit: str) -> tuple[float, str]:
    """A duration in seconds, with that unit; or as it is, if its unit has no fixed size."""
    seconds = size_of(unit, TIME)
    return (duration * seconds, "seconds") if seconds else (duration, unit)


def _lengths(steps: dict[str, tuple[float, str]]) -> dict[str, Any]:
    """Notes such as `dx` and `dx_units`, from each axis's step and unit. All are in the unit of x,
    where they convert."""
    notes: dict[str, Any] = {}
    common = next((unit for step, unit in steps.values() if step), "")
    for axis, (step, unit) in steps.items():
        size, common_size = size_of(unit, LENGTH), size_of(common, LENGTH)
        if size and common_size:
            step = step * (size / common_size)
            unit = common
        if step:
            notes |= {f"d{axis}": step, f"d{axis}_units": unit}
    return notes


def _ome_notes(file: Any) -> tuple[dict[str, Any], Variable | None]:
    """`_notes` for an OME file, whose default units are micrometres and seconds."""
    image = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]
    pixels = (image[0] if isinstance(image, list) else image)["Pixels"]
    sizes = {axis: f"PhysicalSize{axis.upper()}" for axis in "xyz"}
    notes = _lengths(
        {axis: (pixels.get(key, 0), pixels.get(f"{key}Unit", "µm")) for axis, key in sizes.items()}
    )
    if step := pixels.get("TimeIncrement"):
        notes["dt_frame"], notes["dt_units"] = _in_seconds(
            step, pixels.get("TimeIncrementUnit", "s")
        )
    planes = pixels.get("Plane", [])
    times = {
        plane["TheT"]: _in_seconds(plane["DeltaT"], plane.get("DeltaTUnit", "s"))
        for plane in reversed(planes if isinstance(planes, list) else [planes])
        if "DeltaT" in plane
    }
    if not times:
        return notes, None
    values, units = zip(*(times[frame] for frame in sorted(times)), strict=True)
    return notes, vector(values, "time", units[0])


def _notes(file: Any) -> tuple[dict[str, Any], Variable | None]:
    """The steps with their units, and the time of each frame if it has one."""
    if file.is_ome:
        return _ome_notes(file)
    page = file.pages.first
    imagej = file.imagej_metadata or {}

    def unit(key: str, default: str) -> str:
        return unescaped(str(imagej.get(key, default)))

    along_x = unit("unit", _METRIC.get(page.resolutionunit, ""))
    steps = dict.fromkeys("xy", 0.0) | {"z": imagej.get("spacing", 0.0)}
    is_scaled = (imagej and page.resolution != (1, 1)) or imagej.get("unit", "pixel")[:5] != "pixel"
    if is_scaled or page.resolutionunit in _METRIC:
        steps |= {axis: 1 / n for axis, n in zip("xy", page.resolution, strict=True) if n}
    notes = _lengths({axis: (step, unit(f"{axis}unit", along_x)) for axis, step in steps.items()})
    if interval := imagej.get("finterval"):
        notes["dt_frame"], notes["dt_units"] = _in_seconds(interval, unit("tunit", "sec"))
    return notes, None


def companions(path: Path) -> set[Path]:
    """The files among which OME's header spreads one image."""
    header = ""
    with suppress(tifffile.TiffFileError), tifffile.TiffFile(path) as file:
        header = file.ome_metadata or ""
    names = set(re.findall(r"""<UUID[^>]*FileName=["']([^"']+)""", header))
    is_one_image = len(re.findall(r"<Image\s", header)) == 1
    return {(path.parent / name).resolve() for name in names if is_one_image}


def _check_header(file: Any) -> None:
    for pixels in re.findall(r"<(?:\w+:)?Pixels\s[^>]*", file.ome_metadata or ""):
        sizes = re.findall(r"""\sSize[TCZ]=["'](\d+)""", pixels)
        check_count(prod(map(int, sizes)), _MOST_PAGES, "images")


def _joined(file: Any) -> tuple[Any, tuple[Finding, ...]]:
    """The series to read. Frames, or blocks of them, that were appended one by one form one."""
    first = file.series[0]
    if len(file.series) == 1:
        return first, ()
    page = first.keyframe
    are_alike = all(
        len(series.shape) <= page.ndim + 1 and series.keyframe.hash == page.hash
        for series in file.series
    )
    if (
        are_alike
        and not file.is_ome
        and sum(series.size for series in file.series) == len(file.pages) * page.size
    ):
        shape = (len(file.pages), *page.shape)
        return tifffile.TiffPageSeries(list(file.pages), shape, first.dtype, f"I{page.axes}"), ()
    # Smaller ones are thumbnails.
    count = sum(series.keyframe.size >= page.size for series in file.series)
    if count > 1:
        return first, (Cause.UNREAD_SERIES.finding(None, file.filename, count=count),)
    return first, ()


def _page(series: Any, number: int) -> Any:
    """A page's values; NaN if it was never written. One in another file needs that file opened."""
    page = series[number]
    if page is None:
        return np.full(series.keyframe.shape, np.nan, np.float32)
    handle = page.parent.filehandle
    if not handle.closed:
        return page.asarray()
    handle.open()
    try:
        return page.asarray()
    finally:
        handle.close()


def _written(series: Any) -> int:
    """How many entries of its first axis are whole, since an acquisition may have stopped early."""
    pages = series.size // series.keyframe.size
    last = next((i for i in reversed(range(pages)) if series[i] is not None), -1)
    return int((last + 1) * series.shape[0] // pages)


def _is_grey(image: Variable, axis: int) -> bool:
    """Whether red, green and blue are equal, in some lines of the first, middle and last frames."""
    sample = [slice(None, None, max((n - 1) // 2, 1)) for n in image.shape]
    sample[axis] = slice(0, 3)
    sample[axis - 1] = slice(None)
    sample[axis - 2] = slice(None, None, 1 + image.shape[axis - 2] // 64)
    values = np.moveaxis(image.read(tuple(sample)), axis, 0)
    return bool((values == values[0]).all() and np.ptp(values))


def _paged(series: Any, label: str) -> Variable:
    """A series as a lazy array, each of whose pages is decoded when it is asked for."""
    shape = tuple(series.shape)
    lock = threading.Lock()
    keyframe = series.keyframe
    if keyframe.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise needs_extra(label, "imagecodecs")
    outer = next(i for i in range(len(shape)) if np.prod(shape[i:]) == keyframe.size)
    numbers = np.arange(np.prod(shape[:outer], dtype=int)).reshape(shape[:outer])

    def fetch(index: Index) -> Any:
        wanted = np.asarray(numbers[index[:outer]])
        with lock:
            pages = [
                _page(series, i).reshape(shape[outer:])[index[outer:]]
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
        _check_header(file)
        series, doubts = _joined(file)
        notes, times = _notes(file)
        if (file.imagej_metadata or {}).get("images", 1) > series.size // series.keyframe.size:
            raise EOFError("it has fewer images than its header says")
        if series.dataoffset is None:
            image = _paged(series, str(path))
        else:
            dtype = series.dtype.newbyteorder(file.byteorder)
            image = flat_variable(path, series.dataoffset, tuple(series.shape), False, dtype)
        may_be_short = file.is_ome and series.dataoffset is None
        count = _written(series) if may_be_short else image.shape[0]
        if count < image.shape[0]:
            facts = {"count": count, "claimed": series.shape[0]}
            doubts += (Cause.STOPPED_EARLY.finding(None, str(path), (), **facts),)
            image = take(image, 0, np.arange(count))
            if times:
                times = take(times, 0, np.arange(min(count, times.shape[0])))
        is_rgb = series.keyframe.photometric == tifffile.PHOTOMETRIC.RGB and series.axes[-1] == "S"
        is_grey = is_rgb and _is_grey(image, len(image.shape) - 1)
        if is_grey:
            image = pick(image, len(image.shape) - 1, 0)
        # ImageJ calls the frames of a plain stack slices, and tifffile calls them channels.
        is_depth = "T" in series.axes or notes.get("dz")
        axes = series.axes if is_depth else series.axes.replace("Z", "I")
        has_frames = "T" in axes or "I" in axes
        if "C" in axes and not has_frames and series.shape[axes.index("C")] > _MOST_CHANNELS:
            axes = axes.replace("C", "I")
        dims = tuple(_DIMS.get(letter, f"dim_{i}") for i, letter in enumerate(axes))
        variables = {"u": replace(image, dims=dims, blank=None)}
        if times and "time" in dims and len(set(times.values())) == image.shape[dims.index("time")]:
            variables["time"] = times
        attrs = {key: value for key, value in notes.items() if value}
        return Catalog(
            str(path),
            variables,
            attrs,
            resources=resources.pop_all(),
            is_bare=True,
            remarks=("its three colours are equal, and were read as one",) if is_grey else (),
            doubts=doubts,
        )
