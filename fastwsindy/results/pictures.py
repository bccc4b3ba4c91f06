"""Pictures of the data and of where an equation fails, as they are stored. `panels` draws them.

They are stored as JSON, {lhs: {"data": image, "residual": image, "shares": {term: share}}}. An
image is a few panels on the same two axes, with a byte for each value. The residual's has `boxes`:
the `spans` of each region in which the equation fails, along the spatial axes that it shows.
"""

import base64
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..runtime.arrays import Array

_MISSING = 255  # the byte for NaN; the others run from `low` to `high`


def image(
    panels: Array,
    titles: list[str],
    axes: list[tuple[str, Array]],
    transpose: bool = False,
    scaled_by: Array | None = None,
) -> dict[str, Any]:
    """From `panels[panel, first axis, second axis]`, and each axis's name and coordinates. The
    colours span their values, or those that they are `scaled_by`."""
    panels = panels.swapaxes(1, 2) if transpose else panels
    for axis, (_, places) in enumerate(axes, 1):  # pixels are even: each shows the nearest sample
        even = np.linspace(places[0], places[-1], places.size)
        nearest = np.rint(np.interp(even, places, np.arange(places.size))).astype(int)
        panels = panels.take(nearest, axis)
    known = panels if scaled_by is None else scaled_by
    known = known[np.isfinite(known)]
    # A few outliers must not wash out the rest.
    low, high = np.percentile(known, [0.5, 99.5]).tolist() if known.size else (0.0, 0.0)
    scaled = np.rint((np.nan_to_num(panels) - low) / ((high - low) or 1) * (_MISSING - 1))
    codes = np.where(np.isfinite(panels), scaled.clip(0, _MISSING - 1), _MISSING).astype(np.uint8)
    return {
        "titles": titles,
        "axes": [[name, float(values[0]), float(values[-1])] for name, values in axes],
        "shape": codes.shape,
        "range": [low, high],
        "bytes": base64.b64encode(zlib.compress(codes.tobytes())).decode(),
    }


def values(stored: Mapping[str, Any]) -> Array:
    """[panel, first axis, second axis]."""
    size = int(np.prod(stored["shape"]))
    raw = zlib.decompressobj().decompress(base64.b64decode(stored["bytes"]), size)
    codes = np.frombuffer(raw, np.uint8).reshape(stored["shape"])
    low, high = stored["range"]
    return np.where(codes == _MISSING, np.nan, low + (high - low) / (_MISSING - 1) * codes)
