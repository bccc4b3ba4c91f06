"""Decides which axis of a field is time, and which of the others are x, y and z.

An array with named dimensions is settled by those names and their coordinates. One without is
matched to the vectors and meshgrids beside it (see `clues`). `live` lists the axes whose length is
not 1, and `user_axes` are the names that the user gave to the spatial axes, in array order.
"""

import re
from dataclasses import dataclass, replace

from ...errors import NO_ODES, InputError
from ..catalog import Catalog, Variable
from ..lattices import is_ordered
from ..names import identifier, is_counter, letter_of, short
from ..units import letter_of_unit
from .clues import Clue, find_clues
from .coordinates import is_temporal, units_of
from .request import Request

_PLACEHOLDER = r"(phony_)?dim_?\d+"


@dataclass(frozen=True)
class Axis:
    """Axis `index` of the array. `values` is its coordinate, if any, stored as `coordinate`.

    `letter` says which of the source's x, y and z it is, and so whether its step is dx, dy or dz.
    `assumed` says that nothing in the source or the request settles that, or that it is time.
    """

    index: int
    name: str
    coordinate: str = ""
    values: Variable | None = None
    letter: str = ""
    assumed: bool = False


@dataclass(frozen=True)
class Axes:
    time: Axis
    space: tuple[Axis, ...]


def labels(variable: Variable) -> tuple[str, ...] | None:
    """The names of the axes, unless they are placeholders."""
    dims = variable.dims
    return None if not dims or all(re.fullmatch(_PLACEHOLDER, d) for d in dims) else dims


def given_axis(given: int | str | None, variable: Variable) -> int | None:
    """The axis that the user means by a name or a position, if the array has it."""
    ndim = len(variable.shape)
    dims = variable.dims or ()
    if given in dims:
        return dims.index(given)
    if re.fullmatch(r"-?\d+", str(given)) and -ndim <= int(str(given)) < ndim:
        return int(str(given)) % ndim
    return None


def required_axis(option: str, given: int | str, variable: Variable) -> int:
    axis = given_axis(given, variable)
    if axis is None:
        flag = "--" + option.replace("_", "-")
        names = ", ".join(variable.dims or map(str, range(len(variable.shape))))
        raise InputError(f"{option} ({flag}) is {given!r}, but the array's axes are {names}")
    return axis


def _ask_for_time(name: str, variable: Variable, choices: list[int]) -> InputError:
    dims = labels(variable)
    options = " or ".join(f"--time-axis {dims[i] if dims else i}" for i in choices)
    return InputError(
        f"cannot tell which axis of {name!r} {variable.shape} is time; say so with time_axis "
        f"({options})"
    )


def _is_a_length(variable: Variable) -> bool:
    """Whether it is in units of length and in order, as depths are but a bed's heights are not."""
    if letter_of_unit(units_of(variable)) != "x" or variable.dtype.kind not in "fiu":
        return False
    return is_ordered(variable.values())


def named_axis(catalog: Catalog, name: str, index: int) -> Axis:
    """A dimension with its coordinate: the vector of its name, or a t, x, y or z along it."""
    variable = catalog.variables[name]
    group = name.rpartition("/")[0]
    dim = (variable.dims or ())[index]
    vectors = {key: v for key, v in catalog.variables.items() if v.rank == 1}
    namesakes = sorted((k for k in vectors if short(k) == dim), key=lambda k: k != f"{group}/{dim}")
    along = [key for key, v in vectors.items() if v.dims == (dim,)]
    temporal = [key for key in along if is_temporal(key, vectors[key])]
    spatial = [key for key in along if letter_of(key) in ("x", "y", "z")]
    stated = [key for key in variable.coords[index : index + 1] if key in vectors]
    keys = stated + namesakes + temporal + spatial
    if is_counter(dim):  # its own numbers give way to a time or a place along it
        others = [key for key in along if key not in namesakes and _is_a_length(vectors[key])]
        keys = temporal + spatial + others + keys
    key = next(iter(keys), "")
    if key and key in variable.coords[:index]:  # an earlier axis has its name
        return Axis(index, dim, key, vectors[key])
    letter = letter_of(key) or letter_of(dim.removeprefix("n")) or ""
    is_plain = key in spatial and re.fullmatch(r"([xyz])(\1|s|-coordinate)?", key)
    return Axis(index, identifier(key if is_plain else dim), key, vectors.get(key), letter)


def _is_nameless(axis: Axis) -> bool:
    return bool(re.fullmatch(rf"{_PLACEHOLDER}|column\d", axis.name))


def _labelled(
    catalog: Catalog, name: str, live: list[int], time: int | None, user_axes: tuple[str, ...]
) -> Axes:
    variable = catalog.variables[name]
    axes = [named_axis(catalog, name, i) for i in range(len(variable.shape))]
    assumed = False
    if time is None:
        candidates = [
            axis.index
            for axis in axes
            if axis.letter == "t" or is_temporal(axis.coordinate, axis.values)
        ]
        candidates = [i for i in candidates if i in live] or candidates
        if not candidates:
            assumed = True
            candidates = [i for i in live if not axes[i].letter]
            if catalog.is_bare:
                candidates = candidates[:1]
        if len(candidates) != 1:
            raise _ask_for_time(name, variable, candidates or live)
        time = candidates[0]
    space = tuple(
        replace(axis, name=axis.letter) if _is_nameless(axis) else axis
        for axis in _with_letters([axes[i] for i in live if i != time], user_axes)
    )
    return Axes(replace(axes[time], assumed=assumed), space)


def _with_letters(space: list[Axis], user_axes: tuple[str, ...]) -> tuple[Axis, ...]:
    """Give the axes that have no letter those that are left: as the user says, else in order."""
    spare = [letter for letter in "xyzw" if letter not in {axis.letter for axis in space}]
    space = list(space)
    if len(user_axes) == len(space):
        for i, wanted in enumerate(user_axes):
            if not space[i].letter and wanted in spare:
                space[i] = replace(space[i], letter=wanted)
                spare.remove(wanted)
    unknown = [i for i, axis in enumerate(space) if not axis.letter]
    for i, letter in zip(unknown, spare, strict=False):
        space[i] = replace(space[i], letter=letter, assumed=len(unknown) > 1)
    return tuple(space)


def _time_from(clues: dict[str, Clue], shape: tuple[int, ...], live: list[int]) -> list[int]:
    """The axes that may be time, after all that the clues rule out."""
    clock = clues.get("t")
    spatial_clues = [clue for clue in clues.values() if clue.letter != "t"]
    if clock and clock.frame == shape:
        return [clock.place]
    candidates = live
    if clock:
        exact = [i for i in live if shape[i] == clock.length]
        one_short = [i for i in live if shape[i] + 1 == clock.length]
        candidates = exact or one_short or live
    for spatial in spatial_clues:
        if spatial.frame == shape:
            candidates = [i for i in candidates if i != spatial.place] or candidates
        else:  # a meshgrid of space alone lacks just the time axis
            fitting = [i for i in candidates if shape[:i] + shape[i + 1 :] == spatial.frame]
            candidates = fitting or candidates
    lengths = [spatial.length for spatial in spatial_clues]
    return [i for i in candidates if shape.count(shape[i]) > lengths.count(shape[i])] or candidates


def _place_space(
    clues: dict[str, Clue], shape: tuple[int, ...], rest: list[int], user_axes: tuple[str, ...]
) -> dict[int, Axis]:
    """The spatial axes that the clues identify. Where lengths tie, the user's names decide."""
    placed: dict[int, Axis] = {}
    frames = {shape: list(range(len(shape))), tuple(shape[i] for i in rest): rest}
    user_places = dict(zip(user_axes, rest, strict=True)) if len(user_axes) == len(rest) else {}
    spatial_clues = [clue for letter, clue in sorted(clues.items()) if letter != "t"]
    lengths = [clue.length for clue in spatial_clues]
    for clue in sorted(
        spatial_clues, key=lambda clue: (clue.frame not in frames, clue.letter not in user_places)
    ):
        free = [i for i in rest if i not in placed]
        fitting = [i for i in free if shape[i] == clue.length]
        if not fitting and clue.values:  # a vector with one entry more gives the edges of cells
            fitting = [i for i in free if shape[i] + 1 == clue.length and shape[i] not in lengths]
        stated = (
            frames[clue.frame][clue.place] if clue.frame in frames else user_places.get(clue.letter)
        )
        if fitting:
            index = stated if stated is not None and stated in fitting else fitting[0]
            tied = [placed[i].assumed for i in placed if shape[i] == clue.length]
            assumed = index != stated and (len(fitting) > 1 or any(tied))
            placed[index] = Axis(index, clue.letter, clue.key, clue.values, clue.letter, assumed)
    return placed


def _unlabelled(
    catalog: Catalog, name: str, live: list[int], time: int | None, user_axes: tuple[str, ...]
) -> Axes:
    variable = catalog.variables[name]
    shape = variable.shape
    clues = find_clues(catalog, name)
    clock = clues.get("t")
    assumed = False
    if time is None:
        candidates = _time_from(clues, shape, live)
        # The first axis is the convention for a bare array, but no way to break a tie of lengths.
        tie = any(clue.length == shape[candidates[0]] for clue in clues.values())
        if len(candidates) > 1 and (tie or (clock and clock.values)):
            raise _ask_for_time(name, variable, candidates)
        time = candidates[0]
        assumed = len(candidates) > 1
    rest = [i for i in live if i != time]
    placed = _place_space(clues, shape, rest, user_axes)
    space = _with_letters([placed.get(i) or Axis(i, "") for i in rest], user_axes)
    if (
        not clock
        or clock.length - shape[time] not in (0, 1)
        or (clock.frame == shape and clock.place != time)
    ):
        clock = Clue("t", shape[time])
    return Axes(
        Axis(time, "t", clock.key, clock.values, "t", assumed),
        tuple(replace(axis, name=axis.letter) for axis in space),
    )


def _find(catalog: Catalog, name: str, request: Request) -> Axes:
    variable = catalog.variables[name]
    time = catalog.time_axis
    if time is None and request.time_axis is not None:
        time = required_axis("time_axis", request.time_axis, variable)
    live = [i for i, size in enumerate(variable.shape) if size != 1]
    find = _labelled if labels(variable) else _unlabelled
    return find(catalog, name, live, time, tuple(request.axes))


def time_axis(catalog: Catalog, name: str, request: Request) -> int:
    return _find(catalog, name, request).time.index


def find_axes(catalog: Catalog, name: str, request: Request) -> Axes:
    variable = catalog.variables[name]
    axes = _find(catalog, name, request)
    if not 1 <= len(axes.space) <= 3:
        hint = "If an axis counts runs, give run_axis (--run-axis)" if axes.space else NO_ODES
        raise InputError(
            f"{name!r} {variable.shape} has {len(axes.space)} spatial axes besides time; it needs "
            "1 to 3. Check variables (--var) and time_axis (--time-axis), or save a slice of it"
            f". {hint}"
        )
    return axes
