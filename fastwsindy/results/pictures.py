"""Pictures of the data and of where an equation fails: how they are stored, and how drawn.

They are stored as JSON, {lhs: {"data": image, "residual": image, "shares": {term: share}}}. An
image is a few panels on the same two axes, with a byte for each value. The residual's has `boxes`:
the `spans` of each region in which the equation fails, along the spatial axes that it shows.
"""

import base64
import zlib
from itertools import product
from typing import Any

import numpy as np

from ..runtime.arrays import Array

_MISSING = 255  # the byte for NaN; the others run from `low` to `high`
_TEXT: dict[str, Any] = {"parse_math": False}  # names from files are text, never TeX


def image(
    panels: Array, titles: list[str], axes: list[tuple[str, Array]], transpose: bool = False
) -> dict[str, Any]:
    """From `panels[panel, first axis, second axis]`, and each axis's name and coordinates."""
    panels = panels.swapaxes(1, 2) if transpose else panels
    for axis, (_, places) in enumerate(axes, 1):  # pixels are even: each shows the nearest sample
        even = np.linspace(places[0], places[-1], places.size)
        nearest = np.rint(np.interp(even, places, np.arange(places.size))).astype(int)
        panels = panels.take(nearest, axis)
    known = panels[np.isfinite(panels)]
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


def values(stored: dict[str, Any]) -> Array:
    """[panel, first axis, second axis]."""
    size = int(np.prod(stored["shape"]))
    raw = zlib.decompressobj().decompress(base64.b64decode(stored["bytes"]), size)
    codes, (low, high) = np.frombuffer(raw, np.uint8).reshape(stored["shape"]), stored["range"]
    return np.where(codes == _MISSING, np.nan, low + (high - low) / (_MISSING - 1) * codes)


def _show(figure: Any, stored: dict[str, Any], label: str, is_residual: bool) -> None:
    from matplotlib import colormaps

    (across, *wide), (up, *tall) = stored["axes"]
    low, high = stored["range"]
    colours = "viridis"
    if is_residual:
        high = max(-low, high)
        low, colours = (-high, "RdBu_r") if low < 0 else (0, "Reds")
    style = {
        "origin": "lower",
        "extent": [end for a, b in (wide, tall) for end in (a, b if b != a else a + 1)],
        "aspect": "auto",
        "interpolation": "nearest",
        "cmap": colormaps[colours].with_extremes(bad="0.7"),
    }
    panels = figure.subplots(1, len(stored["titles"]), sharey=True, squeeze=False)[0]
    for axes, panel, title in zip(panels, values(stored), stored["titles"], strict=True):
        shown = axes.imshow(panel.T, vmin=low, vmax=high, **style)
        axes.set_title(title, fontsize=10, **_TEXT)
        axes.set_xlabel(across, **_TEXT)
    for spans in stored.get("boxes", ()):
        across_spans, up_spans = spans[0], spans[1] if len(spans) > 1 else []
        for (left, right), (foot, top) in product(across_spans or [wide], up_spans or [tall]):
            corners = [left, right, right, left, left], [foot, foot, top, top, foot]
            panels[0].plot(*corners, "k--", linewidth=1.2, scalex=False, scaley=False)
    panels[0].set_ylabel(up, **_TEXT)
    figure.colorbar(shown, ax=panels).set_label(label, **_TEXT)


def draw(figure: Any, lhs: str, stored: dict[str, Any]) -> Any:
    """One equation's pictures: the data above; its residual and its terms' shares below."""
    if "residual" not in stored:
        _show(figure, stored["data"], lhs.rpartition("_")[0], is_residual=False)
        figure.set_size_inches(9, 3.2)
        return figure
    above, below = figure.subfigures(2)
    left, right = below.subfigures(1, 2, width_ratios=[3, 2])
    _show(above, stored["data"], lhs.rpartition("_")[0], is_residual=False)
    _show(left, stored["residual"], f"residual / RMS of {lhs}", is_residual=True)
    shares = dict(sorted(stored["shares"].items(), key=lambda pair: pair[1])[-12:])
    axes = right.subplots()
    bars = axes.barh(range(len(shares)), [100 * share for share in shares.values()], height=0.6)
    axes.bar_label(bars, [f"{share:.0%}" for share in shares.values()], padding=3, fontsize=9)
    axes.set_yticks(range(len(shares)), list(shares), **_TEXT)
    axes.set_xlabel(f"RMS of the term, % of {lhs}", **_TEXT)
    axes.set_xlim(0, 120 * max(shares.values(), default=1))
    axes.spines[["top", "right"]].set_visible(False)
    figure.set_size_inches(9, 6.4)
    return figure
