"""What each axis of a field means: time, space, components or nothing."""

import re
from dataclasses import dataclass, replace

from ...errors import NO_ODES, InputError
from ..catalog import Catalog, Variable
from .clues import Clue, find_clues
from .coordinates import is_temporal
from .names import identifier, letter_of, short
from .request import Request

_COMPONENT_NAMES = ("component", "components", "comp", "channel", "field", "variable", "species")
_MOST_COMPONENTS = 4  # in an unlabelled trailing axis; a spatial axis needs more points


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
    components: Axis | None


def labels(variable: Variable) -> tuple[str, ...] | None:
    """The names of the axes, unless they are placeholders."""
    dims = variable.dims
    return None if not dims or all(re.fullmatch(r"(phony_)?dim_?\d+", d) for d in dims) else dims


def _given_time(given: int | str, variable: Variable) -> int:
    ndim, dims = len(variable.shape), variable.dims or ()
    if given in dims:
        return dims.index(given)
    if re.fullmatch(r"-?\d+", str(given)) and -ndim <= int(given) < ndim:
        return int(given) % ndim
    raise InputError(
        f"time_axis (--time-axis) is {given!r}, but the array's axes are "
        f"{', '.join(dims or map(str, range(ndim)))}"
    )


def _ask_for_time(name: str, variable: Variable, choices: list[int]) -> InputError:
    dims = labels(variable)
    options = " or ".join(f"--time-axis {dims[i] if dims else i}" for i in choices)
    return InputError(
        f"cannot tell which axis of {name!r} {variable.shape} is time; say so with time_axis "
        f"({options})"
    )


def _is_short(variable: Variable, rest: list) -> bool:
    return len(rest) > 1 and 1 < variable.shape[-1] <= _MOST_COMPONENTS


def _named_axis(catalog: Catalog, name: str, index: int, dim: str) -> Axis:
    """A dimension with its coordinate: the vector of its name, or a t, x, y or z along it."""
    group = name.rpartition("/")[0]
    vectors = {key: v for key, v in catalog.variables.items() if v.rank == 1}
    own = sorted((k for k in vectors if short(k) == dim), key=lambda k: k != f"{group}/{dim}")
    along = [key for key, v in vectors.items() if v.dims == (dim,)]
    temporal = [key for key in along if is_temporal(key, vectors[key])]
    spatial = [key for key in along if letter_of(key) in ("x", "y", "z")]
    key = next(iter(own + temporal + spatial), "")
    letter = letter_of(key) or letter_of(dim.removeprefix("n")) or ""
    is_plain = key in spatial and re.fullmatch(r"([xyz])(\1|s|-coordinate)?", key)
    return Axis(index, identifier(key if is_plain else dim), key, vectors.get(key), letter)


def _labelled(
    catalog: Catalog, name: str, live: list[int], time: int | None, told: tuple[str, ...]
) -> Axes:
    variable = catalog.variables[name]
    axes = [_named_axis(catalog, name, *pair) for pair in enumerate(variable.dims or ())]
    assumed = False
    if time is None:
        found = [a.index for a in axes if a.letter == "t" or is_temporal(a.coordinate, a.values)]
        found = [i for i in found if i in live] or found
        assumed = not found
        found = found or [i for i in live if not axes[i].letter]
        if len(found) != 1:
            raise _ask_for_time(name, variable, found or live)
        time = found[0]
    rest = [axes[i] for i in live if i != time]
    components = [
        a
        for a in rest
        if a.name.lower() in _COMPONENT_NAMES
        or (a.values is not None and a.values.dtype.kind in "OUST")
        or (a.index == len(axes) - 1 and not a.coordinate and _is_short(variable, rest))
    ][-1:]
    space = _with_letters([a for a in rest if a not in components], told)
    return Axes(replace(axes[time], assumed=assumed), space, components[0] if components else None)


def _with_letters(space: list[Axis], told: tuple[str, ...]) -> tuple[Axis, ...]:
    """Give the axes that have no letter those that are left: as the user says, else in order."""
    spare = [letter for letter in "xyzw" if letter not in {axis.letter for axis in space}]
    space = list(space)
    for i, wanted in enumerate(told if len(told) == len(space) else ()):
        if not space[i].letter and wanted in spare:
            space[i] = replace(space[i], letter=wanted)
            spare.remove(wanted)
    unknown = [i for i, axis in enumerate(space) if not axis.letter]
    for i, letter in zip(unknown, spare, strict=False):
        space[i] = replace(space[i], letter=letter, assumed=len(unknown) > 1)
    return tuple(space)


def _time_from(clues: dict[str, Clue], shape: tuple[int, ...], live: list[int]) -> list[int]:
    """The axes that may be time, after all that the clues rule out."""
    clock, rulers = clues.get("t"), [clue for clue in clues.values() if clue.letter != "t"]
    if clock and clock.frame == shape:
        return [clock.place]
    found = [i for i in live if clock and shape[i] == clock.length] or live
    for ruler in rulers:
        if ruler.frame == shape:
            found = [i for i in found if i != ruler.place] or found
        else:  # a meshgrid of space alone lacks just the time axis
            found = [i for i in found if shape[:i] + shape[i + 1 :] == ruler.frame] or found
    lengths = [ruler.length for ruler in rulers]
    return [i for i in found if shape.count(shape[i]) > lengths.count(shape[i])] or found


def _place_rulers(
    clues: dict[str, Clue], shape: tuple[int, ...], rest: list[int], told: tuple[str, ...]
) -> dict[int, Axis]:
    """The spatial axes that the clues identify. Where lengths tie, the user's names decide."""
    placed: dict[int, Axis] = {}
    frames = {shape: list(range(len(shape))), tuple(shape[i] for i in rest): rest}
    said = dict(zip(told, rest, strict=True)) if len(told) == len(rest) else {}
    rulers = [clue for letter, clue in sorted(clues.items()) if letter != "t"]
    for clue in sorted(
        rulers, key=lambda clue: (clue.frame not in frames, clue.letter not in said)
    ):
        fitting = [i for i in rest if i not in placed and shape[i] == clue.length]
        sure = frames[clue.frame][clue.place] if clue.frame in frames else said.get(clue.letter)
        if fitting:
            index = sure if sure is not None and sure in fitting else fitting[0]
            tied = [placed[i].assumed for i in placed if shape[i] == clue.length]
            assumed = index != sure and (len(fitting) > 1 or any(tied))
            placed[index] = Axis(index, clue.letter, clue.key, clue.values, clue.letter, assumed)
    return placed


def _unlabelled(
    catalog: Catalog, name: str, live: list[int], time: int | None, told: tuple[str, ...]
) -> Axes:
    variable, clues, assumed = catalog.variables[name], find_clues(catalog, name), False
    shape, clock = variable.shape, clues.get("t")
    if time is None:
        found = _time_from(clues, shape, live)
        # The first axis is the convention for a bare array, but no way to break a tie of lengths.
        tie = any(clue.length == shape[found[0]] for clue in clues.values())
        if len(found) > 1 and (tie or (clock and clock.values)):
            raise _ask_for_time(name, variable, found)
        time, assumed = found[0], len(found) > 1
    rest = [i for i in live if i != time]
    components = None
    if _is_short(variable, rest) and rest[-1] == len(shape) - 1:
        components = Axis(rest.pop(), "component")
    placed = _place_rulers(clues, shape, rest, told)
    space = _with_letters([placed.get(i) or Axis(i, "") for i in rest], told)
    if not clock or clock.length != shape[time] or (clock.frame == shape and clock.place != time):
        clock = Clue("t", shape[time])
    return Axes(
        Axis(time, "t", clock.key, clock.values, "t", assumed),
        tuple(replace(axis, name=axis.letter) for axis in space),
        components,
    )


def find_axes(catalog: Catalog, name: str, request: Request) -> Axes:
    variable = catalog.variables[name]
    time = None if request.time_axis is None else _given_time(request.time_axis, variable)
    live = [i for i, size in enumerate(variable.shape) if size != 1]
    find = _labelled if labels(variable) else _unlabelled
    axes = find(catalog, name, live, time, tuple(request.axes))
    if not 1 <= len(axes.space) <= 3:
        raise InputError(
            f"{name!r} {variable.shape} has {len(axes.space)} spatial axes besides time; it needs "
            "1 to 3. Check variables (--var) and time_axis (--time-axis), or save a slice of it"
            + (
                ". If an axis counts runs, give run_axis (--run-axis)"
                if axes.space
                else f". {NO_ODES}"
            )
        )
    return axes
