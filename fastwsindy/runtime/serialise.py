"""The one serialiser: from typed objects to JSON values and arrays, and back.

Two kinds of object can be stored.

- A *value* is a dataclass or a named tuple. All of its fields are stored, except those annotated
  `Given`, and it is loaded by calling its class.
- A *working object* has state that kernels change in place. Only the attributes and properties
  that are annotated `Saved` are stored. Its constructor builds everything else, and the saved
  state is then put in, in the order of the annotations. Arrays are filled in place, since kernels
  are bound to them.

A constructor's argument that is not stored is taken from the nearest enclosing working object
with an attribute of that name, or else from the keywords of `load`.

The key of an entry is its name without a leading underscore, unless the field's metadata give a
`key`. So renaming a field changes the checkpoint format, and a test then fails.
"""

import dataclasses
import inspect
from collections import ChainMap
from collections.abc import Mapping, Set
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

T = TypeVar("T")
Saved = Annotated[T, "saved"]
Given = Annotated[T, "given"]
# A mapping of the user's functions. No file holds code, so only the names are stored. Each is
# looked up in the keyword `functions` of `load`, and is None if it is not there.
ByName = Annotated[T, "by name"]


class _Entry(NamedTuple):
    name: str
    key: str
    hint: Any
    is_property: bool = False
    is_settable: bool = True  # otherwise it is only a constructor's argument


def _has_mark(hint: Any, mark: str) -> bool:
    return mark in getattr(hint, "__metadata__", ())


def _is_value(kind: type) -> bool:
    return dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")


@cache
def _entries(kind: type) -> tuple[_Entry, ...]:
    """What is stored of a class."""
    hints = get_type_hints(kind, include_extras=True)
    if dataclasses.is_dataclass(kind):
        keys = {f.name: f.metadata.get("key", f.name) for f in dataclasses.fields(kind)}
        stored = (name for name in keys if not _has_mark(hints[name], "given"))
        return tuple(_Entry(name, keys[name], hints[name]) for name in stored)
    entries = [
        _Entry(name, name.lstrip("_"), hint)
        for name, hint in hints.items()
        if _is_value(kind) or _has_mark(hint, "saved")
    ]
    for base in reversed(kind.__mro__):
        for name, member in vars(base).items():
            if isinstance(member, property):
                hint = get_type_hints(member.fget, include_extras=True).get("return")
                if _has_mark(hint, "saved"):
                    entries.append(_Entry(name, name.lstrip("_"), hint, True, bool(member.fset)))
    return tuple(entries)


def dump(value: Any) -> Any:
    """JSON values and arrays. The arrays are not copied."""
    if value is None or isinstance(value, np.ndarray):
        return value
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Mapping):
        if all(isinstance(key, str) for key in value):
            return {key: dump(item) for key, item in value.items()}
        return [[dump(key), dump(item)] for key, item in value.items()]
    if isinstance(value, Set):
        return [dump(item) for item in sorted(value)]
    kind: type = type(value)
    if isinstance(value, list | tuple) and not _is_value(kind):
        return [dump(item) for item in value]
    if not _entries(kind):
        raise TypeError(f"nothing says what to store of a {kind.__name__}")
    stored = {}
    for entry in _entries(kind):
        item = getattr(value, entry.name)
        stored[entry.key] = sorted(item) if _has_mark(entry.hint, "by name") else dump(item)
    return stored


def load(kind: type[T], stored: Any, /, **given: Any) -> T:
    """The object that `dump` made `stored` of."""
    loaded: T = _load(kind, stored, given)
    return loaded


def restore(target: Any, stored: Mapping[str, Any], /, **given: Any) -> None:
    """Put saved state into a new working object. What `stored` lacks stays as it is."""
    _restore(target, stored, given)


def are_equal(one: Any, other: Any) -> bool:
    """Whether two results of `dump` are the same. NaN equals NaN."""
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(are_equal(one[key], other[key]) for key in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(are_equal, one, other))
    if isinstance(one, np.ndarray | float) and isinstance(other, np.ndarray | float):
        return np.array_equal(one, other, equal_nan=True)
    return type(one) is type(other) and bool(one == other)


def _load(hint: Any, stored: Any, given: Mapping[str, Any]) -> Any:
    if _has_mark(hint, "by name"):
        return {name: given["functions"].get(name) for name in stored}
    origin, arguments = get_origin(hint), get_args(hint)
    if stored is None or hint is Any or isinstance(stored, np.ndarray):
        return stored
    if origin is Annotated:
        return _load(arguments[0], stored, given)
    if origin in (Union, UnionType):
        return _load(_member_for(arguments, stored), stored, given)
    if hint in (bool, int, float, str):
        return hint(stored)
    if origin is None:
        return _construct(hint, stored, given)
    if issubclass(origin, Mapping):
        pairs = stored.items() if isinstance(stored, Mapping) else stored
        return {_load(arguments[0], k, given): _load(arguments[1], v, given) for k, v in pairs}
    if origin is tuple and arguments[-1] is not Ellipsis:
        return tuple(_load(*pair, given) for pair in zip(arguments, stored, strict=True))
    items = [_load(arguments[0], item, given) for item in stored]
    return origin(items) if origin in (tuple, set, frozenset) else items


def _member_for(members: tuple[Any, ...], stored: Any) -> Any:
    """Of a union of classes, the one that has the most of the stored keys."""
    members = tuple(member for member in members if member is not NoneType)
    if len(members) == 1:
        return members[0]
    return max(members, key=lambda kind: sum(entry.key in stored for entry in _entries(kind)))


@cache
def _required_arguments(kind: type) -> tuple[str, ...]:
    parameters = inspect.signature(kind).parameters.values()
    return tuple(p.name for p in parameters if p.default is inspect.Parameter.empty)


def _construct(kind: type, stored: Mapping[str, Any], given: Mapping[str, Any]) -> Any:
    required = _required_arguments(kind)
    passed = [
        entry
        for entry in _entries(kind)
        if entry.key in stored and (_is_value(kind) or entry.key in required)
    ]
    arguments = {e.name.lstrip("_"): _load(e.hint, stored[e.key], given) for e in passed}
    built = kind(**arguments, **{name: given[name] for name in required if name not in arguments})
    if not _is_value(kind):
        _restore(built, {key: stored[key] for key in stored if key not in arguments}, given)
    return built


def _restore(target: Any, stored: Mapping[str, Any], given: Mapping[str, Any]) -> None:
    scope: Any = ChainMap(getattr(target, "__dict__", {}), dict(given))
    kind: type = type(target)
    for entry in _entries(kind):
        if entry.key not in stored or not entry.is_settable:
            continue
        item = stored[entry.key]
        present = None if entry.is_property else getattr(target, entry.name, None)
        present_kind: type = type(present)
        if isinstance(present, np.ndarray):
            present[...] = item
        elif item is not None and not _is_value(present_kind) and _entries(present_kind):
            _restore(present, item, scope)
        else:
            setattr(target, entry.name, _load(entry.hint, item, scope))
