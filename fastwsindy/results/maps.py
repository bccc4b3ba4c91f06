"""Maps of unknown functions of position: how they are stored, and how given out and drawn.

A map is kept as a spline, which is far smaller than the grid. It is a dict of JSON values:

    "axes":    [axis] each with its "name", the data's "coordinates" along it, and how the spline
               lies on them: see `spline_basis`
    "shape":   how many coefficients lie along each axis
    "values", "errors", "known":  the coefficients of three splines. The map is NaN where the third
               is under a half.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..runtime.arrays import Array

_TEXT: dict[str, Any] = {"parse_math": False}  # names from files are text, never TeX


def spline_basis(at: Array, size: int, count: int, wraps: bool) -> Array:
    """[place, function]: so many quadratic B-splines that cover `size` points evenly. The places
    are `at` these numbers of points from the first. They add up to 1 everywhere."""
    if wraps:
        apart = ((at * count / size)[:, None] - np.arange(count) + count / 2) % count - count / 2
    else:
        apart = (at.clip(0, size - 1) * (count - 2) / (size - 1) + 0.5)[:, None] - np.arange(count)
    apart = np.abs(apart)
    return np.where(apart < 0.5, 0.75 - apart**2, (1.5 - apart).clip(0) ** 2 / 2)


def as_array(name: str, stored: Mapping[str, Any]) -> Any:
    """An `xarray.DataArray` on the data's grid, with the coordinate `stderr`."""
    import xarray

    def on_the_grid(key: str) -> Array:
        values = np.reshape(stored[key], stored["shape"]).astype(float)
        for axis, count in zip(stored["axes"], stored["shape"], strict=True):
            basis = spline_basis(np.array(axis["at"]), axis["size"], count, axis["wraps"])
            values = np.tensordot(values, basis, (0, 1))
        return values

    values, errors, is_unknown = (
        on_the_grid("values"),
        on_the_grid("errors"),
        on_the_grid("known") < 0.5,
    )
    values[is_unknown] = errors[is_unknown] = np.nan
    places = {axis["name"]: axis["coordinates"] for axis in stored["axes"]}
    return xarray.DataArray(
        values, places | {"stderr": (tuple(places), errors)}, tuple(places), name
    )


def draw(figure: Any, array: Any) -> Any:
    """The map and its error; in 3D, three slices of each. Grey is where the data say nothing."""
    from matplotlib import colormaps

    name, errors = str(array.name), array.coords["stderr"]
    if array.ndim == 1:
        axes, x = figure.subplots(), array[array.dims[0]].values
        axes.fill_between(
            x, *(array.values + k * errors.values for k in (-1.96, 1.96)), alpha=0.3, linewidth=0
        )
        axes.plot(x, array.values)
        is_unknown = np.isnan(array.values)
        axes.fill_between(
            x, 0, 1, is_unknown, color="0.85", linewidth=0, transform=axes.get_xaxis_transform()
        )
        axes.set_xlabel(array.dims[0], **_TEXT)
        axes.set_ylabel(name, **_TEXT)
        axes.margins(x=0)
        figure.set_size_inches(7, 3)
        return figure
    cuts = [{dim: array.sizes[dim] // 2} for dim in array.dims] if array.ndim == 3 else [{}]
    panels = figure.subplots(*((2, 3) if array.ndim == 3 else (1, 2))).reshape(2, -1)
    for row, whole, label, colours in zip(
        panels, (array, errors), (name, f"error of {name}"), ("viridis", "Reds"), strict=True
    ):
        known = whole.values[np.isfinite(whole.values)]
        style = {"vmin": known.min(), "vmax": known.max()} if known.size else {}
        style["cmap"] = colormaps[colours].with_extremes(bad="0.7")
        for axes, cut in zip(row, cuts, strict=True):
            part = whole.isel(cut)
            shown = axes.pcolormesh(
                *(part[dim].values for dim in part.dims), part.values.T, **style
            )
            axes.set_xlabel(part.dims[0], **_TEXT)
            axes.set_ylabel(part.dims[1], **_TEXT)
            axes.set_title(
                ", ".join(f"{dim} = {float(part[dim]):.4g}" for dim in cut), fontsize=10, **_TEXT
            )
        figure.colorbar(shown, ax=row).set_label(label, **_TEXT)
    figure.set_size_inches(9, 5.4 if array.ndim == 3 else 3.6)
    return figure
