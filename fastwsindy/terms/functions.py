"""The functions that any term may call.

A user's own function of the same name takes precedence, so that a new one here breaks no program.
Only `sin` and `cos` are reserved.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Builtin(NamedTuple):
    """Its key in `BUILTINS` is also its name in py-pde.

    Attributes:
        latex: with a %s for the argument.
        derivative: a sum of (weight, function, power) of the same argument, in which "" is the
            argument itself. None if it has none that has a value at every point.
    """

    evaluate: Callable[[Any], Any]
    latex: str
    sympy: str
    derivative: tuple[tuple[float, str, int], ...] | None


BUILTINS = {
    "sin": Builtin(np.sin, r"\sin(%s)", "sin", ((1.0, "cos", 1),)),
    "cos": Builtin(np.cos, r"\cos(%s)", "cos", ((-1.0, "sin", 1),)),
    "exp": Builtin(np.exp, r"\exp(%s)", "exp", ((1.0, "exp", 1),)),
    "log": Builtin(np.log, r"\log(%s)", "log", ((1.0, "", -1),)),
    "sqrt": Builtin(np.sqrt, r"\sqrt{%s}", "sqrt", ((0.5, "sqrt", -1),)),
    "tanh": Builtin(np.tanh, r"\tanh(%s)", "tanh", ((1.0, "", 0), (-1.0, "tanh", 2))),
    "abs": Builtin(np.abs, r"\left|%s\right|", "Abs", ((1.0, "sign", 1),)),
    "sign": Builtin(np.sign, r"\operatorname{sign}(%s)", "sign", None),
}
TRIGONOMETRIC = ("sin", "cos")
