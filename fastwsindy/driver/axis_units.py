"""Axes of unlike units are never added in one operator.

u_xx + u_zz means nothing if x is in kilometres and z in metres, or in hectopascals. Each derivative
alone is sound, with a coefficient in its own axis's unit.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from math import pi

from ..errors import InputError
from ..settings import Settings
from ..sources.units import ANGLE, LENGTH, are_alike, size_of
from ..terms.geometry import GEOMETRIES, axes_by_role

_REMEDY = (
    "Convert that coordinate, as with xarray's assign_coords; or give even steps in the right "
    "units with dx (--dx); or read one plane, as with --select {axis}=0:1"
)


def _check_geometry(settings: Settings, units: Mapping[str, str]) -> list[str]:
    """Refuse angles, and heights on the globe, that are not in the geometry's own unit. Returns
    the axes that are lengths."""
    assert settings.geometry
    is_globe = settings.geometry == "latlon"
    lengths = []
    roles = GEOMETRIES[settings.geometry].roles
    for axis, role in zip(axes_by_role(settings.geometry, settings.axes), roles, strict=True):
        unit = units.get(axis)
        if not unit:
            continue
        if role.title not in ("radius", "height"):
            wanted, wanted_size = ("degrees", pi / 180) if is_globe else ("radians", 1.0)
            is_right = size_of(unit, ANGLE) in (None, wanted_size)
        elif is_globe:  # a radius that is given may be in any unit of length
            size, wanted = size_of(unit, LENGTH), "metres"
            is_right = size == 1 or bool(size and settings.radius)
        else:
            lengths.append(axis)
            continue
        if not is_right:
            raise InputError(
                f"{axis} is in {unit}, but geometry {settings.geometry!r} needs its {role.title} "
                f"in {wanted}. {_REMEDY.format(axis=axis)}"
            )
    return lengths


def heeding_units(settings: Settings, units: Mapping[str, str]) -> Settings:
    """For axes with these `units`. If they are unlike, a run forms no `lap` or vector by itself,
    and one that is asked for is refused."""
    added = _check_geometry(settings, units) if settings.geometry else list(units)
    unlike = [(a, b) for a, b in combinations(added, 2) if not are_alike(units[a], units[b])]
    if not unlike:
        return settings
    if settings.adds_axes:
        # The odd one out is in most pairs.
        axis = max(added, key=lambda name: sum(name in pair for pair in unlike))
        other = next(b if a == axis else a for a, b in unlike if axis in (a, b))
        raise InputError(
            f"{axis} is in {units[axis]} and {other} is in {units[other]}, so derivatives along "
            f"them cannot be added in a lap, a div or a vector. {_REMEDY.format(axis=axis)}"
        )
    return replace(settings, has_unlike_units=True)
