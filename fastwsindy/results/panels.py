"""The report's figures. Each is one small panel, so that a page can set them side by side on a wide
screen and one under another on a phone, with lettering that stays legible."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from ..runtime.arrays import Array
from . import pictures

_TEXT: dict[str, Any] = {"parse_math": False}  # names from files are text, never TeX
_MOST_BARS = 12


def _panel(across: str, up: str = "", title: str = "") -> tuple[Figure, Any]:
    figure = Figure((3.8, 3.0), dpi=150, layout="constrained")
    axes = figure.subplots()
    axes.set_xlabel(across, **_TEXT)
    axes.set_ylabel(up, **_TEXT)
    axes.set_title(title, fontsize=10, **_TEXT)
    return figure, axes


def images(stored: Mapping[str, Any], label: str, is_error: bool = False) -> Iterator[Figure]:
    """Of a `pictures.image`. An error is white at zero. Grey is missing."""
    (across, *wide), (up, *tall) = stored["axes"]
    low, high = stored["range"]
    colours = "viridis"
    if is_error:
        high = max(-low, high)
        low, colours = (-high, "RdBu_r") if low < 0 else (0, "Reds")
    style = {
        "origin": "lower",
        "extent": [end for a, b in (wide, tall) for end in (a, b if b != a else a + 1)],
        "aspect": "auto",
        "interpolation": "nearest",
        "cmap": colormaps[colours].with_extremes(bad="0.7"),
    }
    for values, title in zip(pictures.values(stored), stored["titles"], strict=True):
        figure, axes = _panel(across, up, title)
        shown = axes.imshow(values.T, vmin=low, vmax=high, **style)
        figure.colorbar(shown).set_label(label, **_TEXT)
        for spans in stored.get("boxes", ()):
            across_spans, up_spans = spans[0], spans[1] if len(spans) > 1 else []
            for (left, right), (foot, top) in product(across_spans or [wide], up_spans or [tall]):
                corners = [left, right, right, left, left], [foot, foot, top, top, foot]
                axes.plot(*corners, "k--", linewidth=1.2, scalex=False, scaley=False)
        yield figure


def shares(by_term: Mapping[str, float], lhs: str) -> Figure:
    """The largest terms' sizes."""
    largest = dict(sorted(by_term.items(), key=lambda pair: pair[1])[-_MOST_BARS:])
    figure, axes = _panel(f"RMS, % of {lhs}")
    bars = axes.barh(range(len(largest)), [100 * share for share in largest.values()], height=0.6)
    axes.bar_label(bars, [f"{share:.0%}" for share in largest.values()], padding=3, fontsize=9)
    axes.set_yticks(range(len(largest)), list(largest), **_TEXT)
    axes.set_xlim(0, 130 * max(largest.values(), default=1))
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def curve(x: Array, y: Array, across: str, up: str, errors: Array | None = None) -> Figure:
    """With a 95% band from any standard errors. Grey is missing."""
    figure, axes = _panel(across, up)
    if errors is not None:
        axes.fill_between(x, y - 1.96 * errors, y + 1.96 * errors, alpha=0.3, linewidth=0)
    axes.plot(x, y)
    grey = {"color": "0.85", "linewidth": 0, "transform": axes.get_xaxis_transform()}
    axes.fill_between(x, 0, 1, np.isnan(y), **grey)
    axes.margins(x=0)
    return figure


def of_a_map(array: Any) -> Iterator[Figure]:
    """The map and its error; in 3D, a slice of each across the middle of every axis."""
    name, errors = str(array.name), array.coords["stderr"]
    if array.ndim == 1:
        yield curve(array[array.dims[0]].values, array.values, array.dims[0], name, errors.values)
        return
    cuts = [{dim: array.sizes[dim] // 2} for dim in array.dims] if array.ndim == 3 else [{}]
    for whole, label in (array, name), (errors, f"error of {name}"):
        for cut in cuts:
            part = whole.isel(cut)
            title = ", ".join(f"{dim} = {float(part[dim]):.4g}" for dim in cut)
            axes = [(dim, part[dim].values) for dim in part.dims]
            stored = pictures.image(part.values[None], [title], axes, scaled_by=whole.values)
            yield from images(stored, label, is_error=whole is errors)
