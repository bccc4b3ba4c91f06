"""Which snapshots one part of a record holds, and at what times."""

from contextlib import suppress
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...runtime.arrays import Array
from ..catalog import Catalog, Variable
from ..layout.axes import labels, time_axis
from ..layout.clues import mesh_axis
from ..layout.components import SHORT_AXIS
from ..layout.coordinates import is_temporal, seconds_since
from ..layout.ordering import timed_count
from ..layout.request import Request
from ..names import letter_of, short


class Timing(NamedTuple):
    """`lead` is the part's largest array, and `axis` its time axis: None for a lone snapshot.

    `clock` is the variable or the attribute that gives the `times`, if any does. `axes` are
    the fields with their axes of time. After `length` snapshots come some that are `unfinished`.
    """

    lead: str
    axis: int | None
    clock: str
    length: int
    times: Array
    units: str
    calendar: str
    axes: tuple[tuple[str, int], ...] = ()
    unfinished: int = 0

    def axis_in(self, catalog: Catalog, name: str) -> int | None:
        """Where another of the part's arrays has the time axis."""
        lead, variable = catalog.variables[self.lead], catalog.variables[name]
        axis = self.axis
        if axis is None:
            return None
        dims, variable_dims = labels(lead), labels(variable)
        if dims and variable_dims:
            return variable_dims.index(dims[axis]) if dims[axis] in variable_dims else None
        if variable.shape == (lead.shape[axis],) and not letter_of(name):
            return 0
        # A scalar field has one axis fewer than a vector. So has a steady one, but that is time.
        has_components = any(1 < size <= SHORT_AXIS for size in lead.shape[1:])
        is_alike = variable.shape[axis : axis + 1] == lead.shape[axis : axis + 1]
        fewest_axes = len(lead.shape) - 1 if has_components else len(lead.shape)
        is_field = len(variable.shape) >= max(fewest_axes, 2)
        return axis if is_alike and is_field else None


def _attribute(catalog: Catalog, lead: str, clock: str) -> Array | None:
    value = np.ravel(catalog.attrs.get(clock, catalog.variables[lead].attrs.get(clock, [])))
    return value if value.size == 1 and value.dtype.kind in "fiu" else None


def _clock(catalog: Catalog, lead: str) -> str:
    """The name of the variable, or else of the attribute, that gives the times of the array `lead`;
    "" if none does."""
    variables = catalog.variables
    field = variables[lead]

    def may_be_clock(name: str, variable: Variable) -> bool:
        # T is as often a temperature, or how long the run is.
        if not is_temporal(name, variable) or name == lead or short(name) == "T":
            return False
        if variable.rank != 1:
            return variable.rank == 0
        fits_an_axis = any(max(variable.shape) - n in (0, 1) for n in field.shape)
        return fits_an_axis or bool(labels(variable))

    candidates = [name for name, variable in variables.items() if may_be_clock(name, variable)]
    candidates.sort(
        key=lambda name: (name not in (*field.coords, *(field.dims or ())), -variables[name].rank)
    )
    keys = sorted(map(str, (*field.attrs, *catalog.attrs)), key=lambda key: key == "T")
    noted = (
        key for key in keys if is_temporal(key, None) and _attribute(catalog, lead, key) is not None
    )
    return next(iter(candidates), "") or next(noted, "")


def _axis(catalog: Catalog, lead: str, clock: str, request: Request, other: Catalog) -> int | None:
    """The time axis of the array `lead`; None if it is one snapshot. `other` is another part."""
    field = catalog.variables[lead]
    clock_array = catalog.variables.get(clock)
    if catalog.time_axis is not None:
        return catalog.time_axis
    dims = labels(field) or ()
    for i, dim in enumerate(dims):
        if (
            is_temporal(dim, None)
            or dim == request.time_axis
            or (clock_array and clock_array.dims == (dim,) and clock_array.rank)
        ):
            return i
    if clock in dims:
        return dims.index(clock)
    if clock_array and clock_array.rank:
        return time_axis(catalog, lead, request)
    # With no times to go by, the first axis is time if its length varies, or if it is not among
    # those that the user names.
    other_shape = other.variables.get(lead, field).shape
    if (
        len(other_shape) > 1
        and other_shape[0] != field.shape[0]
        and other_shape[1:] == field.shape[1:]
    ):
        return 0 if (clock_array or not clock) else None
    has_one_more = len(field.shape) == len(request.axes) + 1 > 1 and field.shape[-1] > SHORT_AXIS
    return 0 if has_one_more and not clock else None


def _lead(catalog: Catalog, request: Request) -> str:
    """The array that the user names; else the largest that is no coordinate."""

    def merit(name: str) -> tuple[bool, int, bool]:
        is_meshgrid = mesh_axis(catalog, name) is not None
        size = 0 if is_meshgrid else prod(catalog.variables[name].shape)
        return name in (request.variables or ()), size, not letter_of(name)

    arrays = [name for name, v in catalog.variables.items() if v.dtype.kind in "fiubc"]
    if not arrays:
        raise InputError(f"{catalog.label} holds no numeric array; narrow the pattern")
    return max(arrays, key=merit)


def mismatch(label: str, absent: str) -> InputError:
    return InputError(
        f"{label} does not match the first file: it lacks {absent!r}. Narrow the pattern to the "
        "files of one run"
    )


def timing(
    catalog: Catalog, request: Request, like: Timing | None = None, other: Catalog | None = None
) -> Timing:
    """The timing of the first part, with an `other` to compare it with; or of a part that is `like`
    the first, and has its fields. Those are the request's variables. The times are the lead's."""
    variables = catalog.variables
    if like:
        lead, axis, clock = like[:3]
    else:
        lead = _lead(catalog, request)
        clock = _clock(catalog, lead)
        axis = _axis(catalog, lead, clock, request, other or catalog)
    clock_array = variables.get(clock)
    times: Array | None = np.zeros(0)
    if clock:
        times = clock_array.values() if clock_array else _attribute(catalog, lead, clock)
    if times is None:
        raise mismatch(catalog.label, clock)
    if delay := variables[lead].delay:
        times = times + delay
    units, calendar = (
        str(clock_array.attrs.get(key, "")) if clock_array else "" for key in ("units", "calendar")
    )
    whole = Timing(lead, axis, clock, 1, times, units, calendar)
    if like:
        axes = like.axes
    else:
        places = {k: whole.axis_in(catalog, k) for k in (lead, *(request.variables or ()))}
        axes = tuple((name, place) for name, place in places.items() if place is not None)
    # Its writer may have stopped between one array and the next.
    lengths = [variables[name].shape[place] for name, place in axes] or [1]
    count = min(lengths)
    if clock:
        count = min(count, timed_count(times) if times.dtype.kind == "f" else times.size)
    return whole._replace(
        length=count, times=times[:count], axes=axes, unfinished=max(lengths) - count
    )


def on_one_clock(timings: list[Timing], label: str) -> tuple[list[Array], str]:
    """Each part's times and their units, which are the first's if they count from other dates."""
    units = {part.units for part in timings}
    if len(units) == 1:
        return [part.times for part in timings], timings[0].units
    from xarray.coding.times import decode_cf_datetime

    with suppress(ValueError, ImportError, OverflowError, TypeError):
        decode = partial(decode_cf_datetime, time_unit="s")  # finer where the values need it
        dates = [decode(part.times, part.units, part.calendar or None) for part in timings]
        return [seconds_since(part, dates[0][0]) for part in dates], "seconds"
    raise InputError(
        f"the parts of {label} count time in different units ({', '.join(sorted(units)[:3])}); "
        "join them with xarray.open_mfdataset and pass that to identify"
    )
