"""Telling whether a user's function is the one that a run was made with.

No file holds code, and the same code may give other values, through a closure or a global. So a
run notes a few of the arguments that it called each function with, and the values there.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.arrays import Array
from .library import Libraries, Library

Function = Callable[..., Any]
_POINTS = 16  # in a sample, spread over the range of the first argument
_CANDIDATES = 4096  # of a call's points, from which they are picked
_GROWTH = 1.5  # of the count of calls from one sample to the next, so a long run keeps few
_ROUND_OFF = 1e-6  # allows for another machine's library, and for single precision


def _values(function: Function, arguments: Array) -> Array | None:
    """[point], from `arguments[argument, point]`. None if the function cannot take them."""
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(function(*arguments.copy()), float)
        return np.broadcast_to(values, arguments.shape[1:])
    except Exception:  # whatever the user's code raises
        return None


class ObservedFunction:
    """Calls `function`, and keeps `samples`: arrays whose rows are each argument and the value."""

    def __init__(self, function: Function) -> None:
        self.function = function
        self.samples: list[Array] = []
        self._calls = 0

    def __call__(self, *arguments: Any) -> Any:
        self._calls += 1
        if self._calls >= _GROWTH ** len(self.samples):
            self._sample(arguments)
        return self.function(*arguments)

    def _sample(self, arguments: tuple[Any, ...]) -> None:
        arrays = np.broadcast_arrays(*arguments)
        stride = (arrays[0].size // _CANDIDATES) | 1
        points = np.array([array.flat[::stride] for array in arrays], float)
        points = points[:, np.isfinite(points).all(axis=0)]
        if not points.size:
            return
        ranks = np.linspace(0, points.shape[1] - 1, _POINTS).astype(int)
        points = points[:, np.argsort(points[0])[ranks]]
        values = _values(self.function, points)
        if values is not None:
            self.samples.append(np.vstack([points, values]))


def with_functions(
    library: Library | Libraries, functions: Mapping[str, Function]
) -> Library | Libraries:
    """The library with these functions in place of its own."""
    if isinstance(library, Library):
        return replace(library, functions=functions)
    equations = library.equations.items()
    return Libraries({lhs: replace(part, functions=functions) for lhs, part in equations})


def observed(functions: Mapping[str, Function]) -> dict[str, ObservedFunction]:
    return {
        name: function if isinstance(function, ObservedFunction) else ObservedFunction(function)
        for name, function in functions.items()
    }


def check_same(name: str, function: Function, samples: list[Array], remedy: str) -> None:
    """Refuse a function that does not give the values in a run's `samples` of it."""
    if isinstance(function, ObservedFunction):
        function = function.function
    for sample in samples:
        arguments, before = sample[:-1], sample[-1]
        now = _values(function, arguments)
        slack = _ROUND_OFF * np.abs(before[np.isfinite(before)]).max(initial=0)
        if now is None or not np.allclose(now, before, rtol=0, atol=slack, equal_nan=True):
            raise InputError(
                f"the function {name} gives other values than the one that the run was made with, "
                f"whose sums it holds; pass that one, or {remedy}"
            )
