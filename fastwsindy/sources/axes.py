"""What each axis of a field means: time, space, components or nothing."""

import re
from dataclasses import dataclass

from ..errors import InputError
from .catalog import Catalog, Variable
from .coordinates import SPACE_NAMES, is_temporal

_COMPONENT_NAMES = ("component", "components", "comp", "channel", "field", "variable", "species")
_MOST_COMPONENTS = 4  # in an unlabelled trailing axis; a spatial axis needs more points


@dataclass(frozen=True)
class Axis:
    """Axis `index` of the array. `coordinate` names the variable with its values, if any."""

    index: int
    name: str
    coordinate: str | None = None


@dataclass(frozen=True)
class Axes:
    time: Axis
    space: tuple[Axis, ...]
    components: Axis | None


def identifier(name: str) -> str:
    """A name from a file, made fit to appear in terms."""
    plain = re.sub(r"\W+", "_", name.rpartition("/")[2], flags=re.ASCII).strip("_")
    return plain if plain.isidentifier() else f"f{plain}"


def labels(variable: Variable) -> tuple[str, ...] | None:
    """The names of the axes, unless they are placeholders."""
    dims = variable.dims
    return None if not dims or all(re.fullmatch(r"(phony_)?dim_?\d+", d) for d in dims) else dims


def _vectors(catalog: Catalog, name: str) -> dict[str, Variable]:
    """The vectors that may be coordinates of a field; those in its own group come last and win."""
    group = name.rpartition("/")[0]
    vectors = [(key, v) for key, v in catalog.variables.items() if v.rank == 1]
    return dict(sorted(vectors, key=lambda pair: pair[0].rpartition("/")[0] == group))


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


def _labelled(
    catalog: Catalog, name: str, dims: tuple[str, ...], live: list[int], time: int | None
) -> Axes:
    variable = catalog.variables[name]
    keys = {key.rpartition("/")[2]: key for key in _vectors(catalog, name)}

    def axis(i: int) -> Axis:
        along = [k for k, v in catalog.variables.items() if v.dims == (dims[i],) and v.rank == 1]
        temporal = [k for k in along if is_temporal(k, catalog.variables[k])]
        spatial = [k for k in along if k in SPACE_NAMES]
        key = keys.get(dims[i]) or next(iter(temporal + spatial), None)
        return Axis(i, identifier(key if key in spatial else dims[i]), key)

    def values(axis: Axis) -> Variable | None:
        return catalog.variables.get(axis.coordinate or "")

    axes = [axis(i) for i in range(len(dims))]
    if time is None:
        found = [
            a.index
            for a in axes
            if is_temporal(dims[a.index], None) or is_temporal(a.coordinate or "", values(a))
        ]
        found = [i for i in found if i in live] or found
        found = found or [i for i in live if axes[i].name.lower() not in SPACE_NAMES]
        if len(found) != 1:
            raise _ask_for_time(name, variable, found or live)
        time = found[0]
    rest = [axes[i] for i in live if i != time]
    components = [
        a
        for a in rest
        if a.name.lower() in _COMPONENT_NAMES
        or ((v := values(a)) is not None and v.dtype.kind in "OUST")
        or (a.index == len(dims) - 1 and not a.coordinate and _is_short(variable, rest))
    ][-1:]
    space = tuple(a for a in rest if a not in components)
    return Axes(axes[time], space, components[0] if components else None)


def _is_short(variable: Variable, rest: list) -> bool:
    return len(rest) > 1 and 1 < variable.shape[-1] <= _MOST_COMPONENTS


def _unlabelled(catalog: Catalog, name: str, live: list[int], time: int | None) -> Axes:
    """Match coordinate vectors to axes by their lengths."""
    variable = catalog.variables[name]
    shape, clock, rulers = variable.shape, None, {}
    for key, vector in _vectors(catalog, name).items():
        short = key.rpartition("/")[2]
        if is_temporal(short, vector):
            clock = key
        elif short.lower() in SPACE_NAMES:
            rulers[SPACE_NAMES[short.lower()]] = key

    def length(key: str) -> int:
        return max(catalog.variables[key].shape)

    if time is None:
        lengths = [length(key) for key in rulers.values()]
        if clock:
            found = [i for i in live if shape[i] == length(clock)]
        else:
            found = [i for i in live if shape[i] not in lengths][:1] or live
        if len(found) != 1:
            raise _ask_for_time(name, variable, found or live)
        time = found[0]
    rest = [i for i in live if i != time]
    components = None
    if _is_short(variable, rest) and rest[-1] == len(shape) - 1:
        components = Axis(rest.pop(), "component")
    space: dict[int, Axis] = {}
    for letter, key in sorted(rulers.items()):
        if free := [i for i in rest if i not in space and shape[i] == length(key)]:
            space[free[0]] = Axis(free[0], letter, key)
    spare = (letter for letter in "xyzw" if letter not in {a.name for a in space.values()})
    ordered = tuple(space.get(i) or Axis(i, next(spare, "w")) for i in rest)
    fits = clock and length(clock) == shape[time]
    return Axes(Axis(time, "t", clock if fits else None), ordered, components)


def find_axes(catalog: Catalog, name: str, time_axis: int | str | None) -> Axes:
    variable = catalog.variables[name]
    time = None if time_axis is None else _given_time(time_axis, variable)
    live = [i for i, size in enumerate(variable.shape) if size != 1]
    dims = labels(variable)
    axes = (
        _labelled(catalog, name, dims, live, time)
        if dims
        else _unlabelled(catalog, name, live, time)
    )
    if not 1 <= len(axes.space) <= 3:
        raise InputError(
            f"{name!r} {variable.shape} has {len(axes.space)} spatial axes besides time; it needs "
            "1 to 3. Check variables (--var) and time_axis (--time-axis), or save a slice of it"
        )
    return axes
