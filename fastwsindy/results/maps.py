"""Maps of unknown functions of position: how they are stored, and how given out.

A map is kept as a spline, which is far smaller than the grid. It is a dict of JSON values:

    "axes":    [axis] each with its "name", the data's "coordinates" along it, and how the spline
               lies on them: see `spline_basis`
    "shape":   how many coefficients lie along each axis
    "values", "errors", "known":  the coefficients of three splines. The map is NaN where the third
               is under a half.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..runtime.arrays import Array

_KNOWN_FROM = 0.5  # the value of the spline "known" from which a map is given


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

    values, errors = on_the_grid("values"), on_the_grid("errors")
    is_unknown = on_the_grid("known") < _KNOWN_FROM
    values[is_unknown] = errors[is_unknown] = np.nan
    places = {axis["name"]: axis["coordinates"] for axis in stored["axes"]}
    return xarray.DataArray(
        values, places | {"stderr": (tuple(places), errors)}, tuple(places), name
    )


class MapFunction:
    """A map at any places, which are given as an array for each of its axes, in their order. It is
    NaN where it is not known, and more than half a step outside its grid."""

    def __init__(self, stored: Mapping[str, Any]) -> None:
        self._stored = stored
        self._cache: dict[tuple[Any, ...], Array] = {}  # a stream asks for the same places again

    def _bases(self, places: Sequence[Array]) -> Iterator[Array]:
        """[axis][place, function], NaN for a place outside the grid."""
        for axis, count, place in zip(
            self._stored["axes"], self._stored["shape"], places, strict=True
        ):
            x, at = (np.array(axis[key], float) for key in ("coordinates", "at"))
            # One more step at each end, along which `at` goes on as it began.
            x, at = (np.r_[2 * v[0] - v[1], v, 2 * v[-1] - v[-2]] for v in (x, at))
            if axis["wraps"]:
                place = x[1] + (place - x[1]) % (x[-1] - x[1])
            basis = spline_basis(
                np.interp(place.ravel(), x, at), axis["size"], count, axis["wraps"]
            )
            is_inside = axis["wraps"] | ((place > x[:2].mean()) & (place < x[-2:].mean()))
            yield np.where(is_inside.reshape(-1, 1), basis, np.nan)

    def _evaluated(self, places: Sequence[Array]) -> Array:
        """The coefficients, contracted with each axis's basis. In the `einsum`, the first `ndim`
        indices are the spline's, and the rest are those along which the places vary."""
        ndim = len(places)
        shape = np.broadcast_shapes(*(place.shape for place in places))
        operands: list[Any] = []
        for axis, (basis, place) in enumerate(zip(self._bases(places), places, strict=True)):
            along = [ndim + i for i, size in enumerate(place.shape) if size > 1]
            operands += [basis.reshape(*(n for n in place.shape if n > 1), -1), [*along, axis]]
        kept = [ndim + i for i, size in enumerate(shape) if size > 1]

        def spline(key: str) -> Array:
            coefficients = np.reshape(self._stored[key], self._stored["shape"])
            values = np.einsum(coefficients, range(ndim), *operands, kept, optimize=True)
            return np.asarray(values).reshape(shape)

        return np.where(spline("known") >= _KNOWN_FROM, spline("values"), np.nan)

    def __call__(self, *places: Array) -> Array:
        # An array that was broadcast is cut back to one entry along each axis that it repeats.
        lean = [x[tuple(slice(None if stride else 1) for stride in x.strides)] for x in places]
        key = tuple((x.shape, x.tobytes()) for x in lean)
        if key not in self._cache:
            self._cache[key] = self._evaluated(lean)
        return self._cache[key]
