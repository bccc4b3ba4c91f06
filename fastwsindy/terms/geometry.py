"""Round domains, as orthogonal coordinates: a step dq along an axis has the length h dq.

    polar        r, angle, z               h = 1, r, 1
    spherical    r, colatitude, azimuth    h = 1, r, r sin(colatitude)
    latlon       latitude, longitude, z    h = R, R cos(latitude), 1    (times pi / 180)

A record may lack some of these axes. The field is then uniform along them, but their h still counts
in the volume, which is what makes a radius alone a disc or a ball. `operators` does the rest.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from math import isclose, pi, tau
from typing import NamedTuple

from ..errors import InputError
from .term import Factor, Scale, call

EARTH_RADIUS = 6_371_000.0  # in metres
DEGREE = pi / 180
_ROUNDING = 0.01  # the share of a step by which stored coordinates may miss a limit or a period


class Role(NamedTuple):
    """One coordinate of a geometry."""

    title: str
    names: str  # a pattern for what people call it
    limits: tuple[float, float] | None = None
    circle: float | None = None  # its period


_RADIUS = Role("radius", r"r|rr|rho|\u03c1|rad(ius|ial)?", (0, float("inf")))
_HEIGHT = Role("height", r"z|height|depth|alt(itude)?|lev(el)?")
LATITUDE = Role("latitude", r"(\w+_|[xn])?lat(itude)?s?", (-90, 90))
LONGITUDE = Role("longitude", r"(\w+_|[xn])?lon(g|gitude)?s?", circle=360)


class Geometry(NamedTuple):
    roles: tuple[Role, ...]  # in the order in which axes with other names take them
    scales: Callable[[Sequence[str], float], list[Scale]]  # from the roles' axes, and R


def _polar(axes: Sequence[str], radius: float) -> list[Scale]:
    return [Scale(), Scale(1, (Factor(axes[0]),)), Scale()]


def _spherical(axes: Sequence[str], radius: float) -> list[Scale]:
    r = Factor(axes[0])
    sine = [call("sin", axes[1])] if axes[1] else []
    return [Scale(), Scale(1, (r,)), Scale(1, (r, *sine))]


def _latlon(axes: Sequence[str], radius: float) -> list[Scale]:
    cosine = call("cos", axes[0], DEGREE)
    return [Scale(radius * DEGREE), Scale(radius * DEGREE, (cosine,)), Scale()]


GEOMETRIES = {
    "polar": Geometry(
        (_RADIUS, Role("angle", r"theta|θ|th|phi|φ|angle|az(imuth)?", circle=tau), _HEIGHT), _polar
    ),
    "spherical": Geometry(
        (
            _RADIUS,
            Role("colatitude", r"theta|θ|th|colat(itude)?", (0, pi)),
            Role("azimuth", r"phi|φ|az(imuth)?", circle=tau),
        ),
        _spherical,
    ),
    "latlon": Geometry((LATITUDE, LONGITUDE, _HEIGHT), _latlon),
}


def is_named(role: Role, axis: str) -> bool:
    return bool(re.fullmatch(role.names, axis, re.IGNORECASE))


def axes_by_role(geometry: str, axes: Sequence[str]) -> list[str]:
    """The axis that plays each role of the geometry, or "" where the record has none.

    An axis takes the role that its name suggests. The others take the remaining roles in order.
    """
    roles = GEOMETRIES[geometry].roles
    by_name = [next((axis for axis in axes if is_named(role, axis)), "") for role in roles]
    others = iter([axis for axis in axes if axis not in by_name])
    role_axes = [axis or next(others, "") for axis in by_name]
    lacks_colatitude = geometry == "spherical" and role_axes[2] and not role_axes[1]
    if not role_axes[0] or lacks_colatitude:
        title = roles[1].title if role_axes[0] else roles[0].title
        raise InputError(
            f"geometry {geometry!r} needs a {title}, and the axes are {', '.join(axes)}; name "
            "them with axes (--axes), or leave out geometry (--geometry)"
        )
    return role_axes


def scales_of(geometry: str | None, axes: Sequence[str], radius: float | None) -> dict[str, Scale]:
    """The scale factor h of each axis. One that the record lacks goes by its title, in brackets."""
    if not geometry:
        return {}
    role_axes = axes_by_role(geometry, axes)
    roles, scales = GEOMETRIES[geometry]
    names = (axis or f"({role.title})" for axis, role in zip(role_axes, roles, strict=True))
    return dict(zip(names, scales(role_axes, radius or EARTH_RADIUS), strict=True))


def full_circles(geometry: str, spans: Mapping[str, tuple[float, float, float]]) -> set[str]:
    """The axes that go once round. `spans[axis]` is its first coordinate, its last and its step.
    Refuses coordinates that the geometry does not have."""
    periodic_axes = set()
    for axis, role in zip(
        axes_by_role(geometry, list(spans)), GEOMETRIES[geometry].roles, strict=True
    ):
        if not axis:
            continue
        first, last, step = spans[axis]
        low, high = role.limits or (first, first + (role.circle or last - first))
        if first < low - _ROUNDING * step or last > high + _ROUNDING * step:
            unit = "degrees" if geometry == "latlon" else "radians"
            article = "an" if role.title[0] == "a" else "a"
            raise InputError(
                f"{axis} runs from {first:.6g} to {last:.6g}, which {article} {role.title} cannot. "
                f"Angles are in {unit}. Give the steps and the first point with dx (--dx) and "
                "origin (--origin), or say which axis is which with axes (--axes)"
            )
        if role.circle and isclose(last - first + step, role.circle, abs_tol=_ROUNDING * step):
            periodic_axes.add(axis)
    return periodic_axes
