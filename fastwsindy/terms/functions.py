"""The functions that any term may call, as `name(u)` or `name(2*u)`.

A user's own function of the same name takes precedence, so that a new one here breaks no program.
Only `sin` and `cos` are reserved.
"""

from collections.abc import Callable
from math import exp
from typing import Any, NamedTuple

import numpy as np


class Builtin(NamedTuple):
    """A built-in function. Its key in `BUILTINS` is also its name in SymPy and py-pde."""

    evaluate: Callable[[Any], Any]
    latex: str
    # From the variance of Gaussian noise in the argument, the factor that restores its mean. It
    # is applied only where the function is not raised to a power.
    undo_noise: Callable[[float], float] = lambda variance: 1.0
    derivative: tuple[float, str] | None = None  # as a multiple of another built-in function


def _undo_damping(variance: float) -> float:
    """Noise damps a wave by exp(-variance / 2). Past e^3, undoing that would only amplify noise."""
    return exp(min(variance / 2, 3.0))


BUILTINS = {
    "sin": Builtin(np.sin, r"\sin", _undo_damping, (1.0, "cos")),
    "cos": Builtin(np.cos, r"\cos", _undo_damping, (-1.0, "sin")),
}
