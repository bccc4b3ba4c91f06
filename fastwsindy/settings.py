"""The user's settings, checked as far as they can be before any data arrive."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, ClassVar, TypeVar

import numpy as np

from .errors import InputError
from .methods import METHODS
from .runtime.serialise import dump
from .terms.geometry import GEOMETRIES
from .terms.library import Libraries, Library, as_library

Value = TypeVar("Value")
ENGINES = ("auto", "direct", "fft")
MAX_MEMORY = 1001  # the longest window, in snapshots; `max_memory` is in bytes
_PAPER_ONLY = ("step_size", "threshold", "uniform_thresholds", "initial")


def flag(name: str) -> str:
    """A setting as both kinds of user know it."""
    return f"{name} (--{name.replace('_', '-')})"


def _plain(value: Any) -> Any:
    return value.item() if getattr(value, "shape", None) == () else value


def _whole(name: str, value: Any, least: int, most: int = 10**6) -> int:
    value = _plain(value)
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(f"{flag(name)} must be a whole number from {least} to {most}: {value!r}")
    return int(value)


def _number(name: str, value: Any, wanted: str, test: Callable[[float], bool]) -> float:
    value = _plain(value)
    if (
        not isinstance(value, Real)
        or isinstance(value, np.timedelta64)
        or not math.isfinite(value)
        or not test(float(value))
    ):
        raise InputError(f"{flag(name)} must be {wanted}, not {value!r}")
    return float(value)


def _several(value: Any, check: Callable[[Any], Value]) -> tuple[Value, ...]:
    value = _plain(value)
    if isinstance(value, Mapping):
        raise InputError(
            f"{value!r} is a dict where a setting takes one value or a list; pass that"
        )
    many = isinstance(value, Iterable) and not isinstance(value, str)
    return tuple(map(check, value if many else [value]))


def _choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{flag(name)} must be one of {', '.join(choices)}, not {value!r}")


def parse_size(value: Any) -> int:
    """Bytes, from a number or from text such as "1GB" or "512 MiB"."""
    if not isinstance(value, str):
        return int(_number("max_memory", value, "a positive number of bytes", lambda v: v > 0))
    match = re.fullmatch(r"(\d+\.?\d*(?:e\d\d?)?) ?(?:([kmgt])(i?))?b?", value.strip().lower())
    if not match or not float(match[1]):
        raise InputError(f"{flag('max_memory')} must be a size such as 1GB, not {value!r}")
    number, prefix, is_binary = match.groups()
    power = "kmgt".index(prefix) + 1 if prefix else 0
    return int(float(number) * (1024 if is_binary else 1000) ** power)


def per_axis(name: str, values: tuple[Value, ...], ndim: int) -> tuple[Value, ...]:
    if len(values) not in (1, ndim):
        raise InputError(
            f"{flag(name)} has {len(values)} values but a snapshot has {ndim} spatial "
            f"ax{'i' if ndim == 1 else 'e'}s; give one value, or one per axis"
        )
    return values * (ndim // len(values))


@dataclass(frozen=True)
class Settings:
    """`OnlineWSINDy` documents each of these. None means: the paper's, or chosen from the data."""

    RESOURCES: ClassVar = ("engine", "threads", "max_memory")  # these do not change the result
    FROM_SOURCE: ClassVar = ("places", "is_uneven", "has_unlike_units")  # `identify` reads these

    dx: Any = None
    dt: Any = None
    method: str = "adaptive"
    lhs: Any = None
    library: Library | Libraries = field(default_factory=Library)  # or what `as_library` takes
    memory: int | None = None
    half_width: Any = None
    degree: Any = None
    stride: Any = None
    time_degree: int | None = None
    noise: Any = None
    mend: bool = True
    periodic: Any = False
    axes: Any = None
    origin: Any = 0.0
    step_size: Any = None
    threshold: float | None = None
    uniform_thresholds: bool = False
    initial: Any = None
    engine: str = "auto"
    precision: str = "float64"
    threads: int | None = None
    max_memory: Any = None
    vectors: Any = None
    vorticity: str | None = None
    geometry: str | None = None
    radius: float | None = None
    maps: bool = False
    places: Any = None  # [axis]: None, or for a stretched one its coordinates in steps of dx
    is_uneven: bool = False  # in time, from the start. The window then moves in steps of dt
    has_unlike_units: bool = False  # along the spatial axes, whose derivatives then cannot be added

    def __post_init__(self) -> None:
        _choice("method", self.method, tuple(METHODS))
        _choice("engine", self.engine, ENGINES)
        _choice("precision", self.precision, ("float64", "float32"))
        self._check_grid()
        self._check_test_function()
        self._check_paper_variants()
        self._check_vectors()
        self._check_geometry()
        if self.lhs is not None:
            self._keep("lhs", _several(self.lhs, str))
        self._keep("library", as_library(self.library))
        if self.lhs is None and isinstance(self.library, Libraries):
            self._keep("lhs", tuple(self.library.equations))
        if isinstance(self.noise, Mapping):
            self._keep("noise", {str(name): self._level(v) for name, v in self.noise.items()})
        elif self.noise is not None and not self.is_white:
            self._keep("noise", self._level(self.noise))
        for name in "mend", "maps", "is_uneven":
            value = getattr(self, name)
            if not isinstance(value, bool | np.bool_):
                raise InputError(f"{name.removeprefix('is_')} must be True or False, not {value!r}")
            self._keep(name, bool(value))
        if self.method != "adaptive":
            self.refuse_maps(f"method {self.method!r}")
        if self.library.unknown and self.vectors:
            raise InputError(
                "an equation with an unknown is fitted in components; leave out vectors (--vector)"
            )
        if self.threads is not None:
            self._keep("threads", _whole("threads", self.threads, 1, 1024))
        if self.max_memory is not None:
            self._keep("max_memory", parse_size(self.max_memory))

    def _keep(self, name: str, checked: Any) -> None:
        """While the settings are being made, put a value in its checked form."""
        object.__setattr__(self, name, checked)

    @property
    def wants_maps(self) -> bool:
        return bool(self.maps or self.library.unknown)

    def refuse_maps(self, where: str) -> None:
        if self.wants_maps:
            raise InputError(
                f"{where} cannot find maps, which are fitted once the record has ended. Pass the "
                "data, or a generator of its snapshots, to identify with the default method; or "
                f"leave out {flag('maps')} and {flag('unknown')}"
            )

    @property
    def is_white(self) -> bool:
        """Whether the user says that the noise is white, and leaves its level to be measured."""
        return isinstance(self.noise, str) and self.noise == "white"

    @staticmethod
    def _level(value: Any) -> float:
        wanted = "a standard deviation, zero or more, or 'white'"
        return _number("noise", value, wanted, lambda v: v >= 0)

    def _check_grid(self) -> None:
        for name, what in ("dx", "the grid spacing"), ("dt", "the time between snapshots"):
            if getattr(self, name) is None:
                raise InputError(f"{what} is not known; give it with {flag(name)}")
        self._keep(
            "dx",
            _several(self.dx, lambda h: _number("dx", h, "a positive number", lambda v: v > 0)),
        )
        self._keep("dt", _number("dt", self.dt, "a positive number", lambda v: v > 0))
        self._keep(
            "origin", _several(self.origin, lambda a: _number("origin", a, "a number", np.isfinite))
        )
        self._keep("periodic", _several(self.periodic, _plain))
        if not all(isinstance(axis, bool | str) for axis in self.periodic):
            raise InputError(
                f"{flag('periodic')} takes True, a truth value per axis, or axis names"
            )
        if self.axes is not None:
            self._keep("axes", _several(self.axes, str))
            usable = {name for name in self.axes if name.isidentifier()} - {"t"}
            if len(usable) != len(self.axes):
                raise InputError(f"axes must be distinct identifiers other than t: {self.axes}")

    def _check_test_function(self) -> None:
        if self.memory is not None:
            self._keep("memory", _plain(self.memory))
            if not isinstance(self.memory, Integral) or self.memory % 2 == 0 or self.memory < 3:
                raise InputError(
                    f"{flag('memory')} must be an odd number of snapshots, at least 3, so that the "
                    f"window has a centre; {self.memory!r} is not. Try 17"
                )
            self._keep("memory", _whole("memory", self.memory, 3, MAX_MEMORY))
        is_auto = isinstance(self.half_width, str) and self.half_width == "auto"
        if self.half_width is not None and not is_auto:
            self._keep(
                "half_width",
                _several(self.half_width, lambda m: _whole("half_width", m, 2)),
            )
        if self.degree is not None:
            self._keep("degree", _several(self.degree, lambda p: _whole("degree", p, 1, 200)))
        if self.stride is not None:
            self._keep("stride", _several(self.stride, lambda s: _whole("stride", s, 1)))
        if self.time_degree is not None:
            self._keep("time_degree", _whole("time_degree", self.time_degree, 1, 200))

    def _check_vectors(self) -> None:
        if not isinstance(self.vorticity, str | None):
            raise InputError(f"{flag('vorticity')} takes a field's name, not {self.vorticity!r}")
        if self.vectors is None or isinstance(self.vectors, bool):
            self._keep("vectors", None if self.vectors is True else self.vectors)
        elif isinstance(self.vectors, Mapping):
            named = {
                str(name): _several(components, str) for name, components in self.vectors.items()
            }
            self._keep("vectors", named or False)
        else:
            raise InputError(
                f"vectors (--vector) takes False or a dict such as {{'U': ['u', 'v']}}, "
                f"not {self.vectors!r}"
            )

    def _check_geometry(self) -> None:
        if self.geometry is not None:
            _choice("geometry", self.geometry, tuple(GEOMETRIES))
        if self.radius is not None:
            if self.geometry != "latlon":
                raise InputError(f"{flag('radius')} is the globe's; give geometry 'latlon' too")
            self._keep("radius", _number("radius", self.radius, "positive", lambda v: v > 0))
        if self.geometry and (self.vectors or self.vorticity):
            raise InputError(
                f"vectors are handled only on a flat grid, not in geometry {self.geometry!r}; "
                f"leave out vectors (--vector) and {flag('vorticity')}. Components can still carry "
                "a scalar, which is then the only left-hand side (--lhs)"
            )

    def _check_paper_variants(self) -> None:
        for name in _PAPER_ONLY:
            given = getattr(self, name) is not None and getattr(self, name) is not False
            if given and self.method != "paper":
                raise InputError(f"{flag(name)} applies only with method 'paper' (--method paper)")
        if self.step_size not in (None, "optimal", "cheap"):
            wanted = "'optimal', 'cheap' or a positive number"
            self._keep("step_size", _number("step_size", self.step_size, wanted, lambda v: v > 0))
        if self.threshold is not None:
            self._keep(
                "threshold", _number("threshold", self.threshold, "zero or more", lambda v: v >= 0)
            )
        if self.initial is not None:
            self._keep("initial", self._guess(self.initial))

    def _guess(self, guess: Any, nested: bool = False) -> dict[str, Any]:
        if not isinstance(guess, Mapping):
            raise InputError("initial maps term names to coefficients, such as {'u_xx': -1.0}")
        return {
            str(name): self._guess(value, True)
            if isinstance(value, Mapping) and not nested
            else _number("initial", value, "made of numbers", np.isfinite)
            for name, value in guess.items()
        }

    @property
    def adds_axes(self) -> bool:
        """Whether it asks for an operator that adds derivatives along different axes."""
        spelt_out = " ".join([*self.library.spelt_out, *(self.lhs or ())])
        has_operator = re.search(r"\b(?:lap|div)\s*\(", spelt_out)
        return bool(self.geometry or self.vectors or self.vorticity or has_operator)

    def decisive(self) -> dict[str, Any]:
        """Those that decide the result, as JSON values. Functions appear by name."""
        return {name: value for name, value in dump(self).items() if name not in self.RESOURCES}

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "Settings":
        known = [f.name for f in fields(cls) if f.name not in cls.FROM_SOURCE]
        if "uneven" in keywords:
            raise InputError(
                "uneven is for OnlineWSINDy.update. Here uneven times are read from the data's "
                "time coordinate, as in an xarray object, so leave it out"
            )
        unknown = [name for name in keywords if name not in known]
        if unknown:
            raise TypeError(f"unknown setting {unknown[0]!r}; the settings are {', '.join(known)}")
        return cls(**keywords)
