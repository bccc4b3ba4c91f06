"""Steps that a source notes as attributes or scalars, and the evidence against them.

A solver's `dt` is often far shorter than the time between the snapshots that it saves.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array
from ..catalog import Catalog, interpreting
from .axes import Axes, Axis
from .coordinates import Points, is_temporal, numbers, whole_ticks

_SAVED = ("save", "out", "output", "snap", "snapshot", "frame", "sample", "plot", "write")
_INTERVALS = [f"dt{word}" for word in _SAVED] + [f"{word}dt" for word in _SAVED]
_CADENCES = [f"{w}{end}" for w in _SAVED for end in ("every", "interval", "freq", "stride")]
_CADENCES += ["nsave", "nout", "nplt", "nskip", "skip"]
_DURATIONS = ("t", "time", "tmax", "tend", "tfinal", "tf", "tstop", "endtime", "finaltime")


def noted_interval(catalog: Catalog, name: str) -> tuple[float, bool] | None:
    """The time between snapshots, and whether it is only a `dt`, which may be the solver's."""
    for key in (*_INTERVALS, "dt"):
        value = catalog.note(name, key)
        if value is not None and value.size == 1:
            return value.item(), key == "dt"
    return None


def noted_spacing(catalog: Catalog, name: str, axes: Axes, axis: Axis) -> tuple[float, str] | None:
    """The step along a spatial axis, and the key of the note that it is from."""
    for key in f"d{axis.name}".lower(), f"d{axis.letter}", "dx":
        value = catalog.note(name, key)
        if value is not None and value.size == 1:
            return value.item(), key
        if value is not None and value.size == len(axes.space):  # in array order
            return value[axes.space.index(axis)].item(), ""
    return None


def noted_unit(catalog: Catalog, letter: str) -> str:
    """The unit of the step along t, x, y or z, where a format gives it."""
    return str(catalog.attrs.get(f"d{letter}_units", ""))


def _even_step(values: Array) -> float | None:
    if values.size < 2 or not (np.diff(values) > 0).all():
        return None
    ticks = whole_ticks(Points(values, rounding=1e-7 * np.abs(values).max()))
    return None if ticks is None else float(np.ptp(values) / ticks[-1])


def _vectors(catalog: Catalog, axes: Axes, count: int) -> Iterator[tuple[str, Array, bool]]:
    """Yield the increasing vectors that are no spatial coordinate, if they are times or have
    `count` entries: each one's name, its values, and whether it has `count` entries."""
    used = {axis.coordinate for axis in axes.space}
    for key, variable in catalog.variables.items():
        if variable.rank != 1 or key in used:
            continue
        is_per_snapshot = max(variable.shape) == count
        if is_per_snapshot or is_temporal(key, variable):
            with suppress(InputError), interpreting(catalog.label):
                points = numbers(variable)
                if points and (np.diff(points.values) > 0).all():
                    yield key, points.values, is_per_snapshot


def evidence_against(dt: float, catalog: Catalog, name: str, axes: Axes) -> str | None:
    """What in the source suggests that its snapshots are more than `dt` apart."""
    count = catalog.variables[name].shape[axes.time.index]
    counters = {"the file names' number": np.array(catalog.counter)} if catalog.counter else {}
    durations = {}
    for key, values, is_per_snapshot in _vectors(catalog, axes, count):
        if is_per_snapshot:
            counters[repr(key)] = values
        else:
            durations[key] = values[-1] - values[0]
    for what, values in counters.items():
        step = _even_step(values)
        if step and not np.isclose(step, [1, dt], rtol=1e-3, atol=0).any():
            return f"{what} grows by {step:.6g} a snapshot"
    for key in _CADENCES:
        value = catalog.note(name, key)
        if value is not None and value.size == 1 and value[0] not in (0, 1, dt, count, count - 1):
            return f"it also notes {key} = {value[0]:.6g}"
    for key in _DURATIONS:
        value = catalog.note(name, key)
        if value is not None and value.size == 1:
            durations[key] = value.item()
    for key, duration in durations.items():
        ratios = duration / dt / np.array([max(count - 1, 1), count])
        if ((ratios > 1.5) & (np.abs(ratios / np.rint(ratios).clip(1) - 1) < 1 / count)).any():
            return f"{key!r} says that the run lasted {duration:.6g}"
    return None
