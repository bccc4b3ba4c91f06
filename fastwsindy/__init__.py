"""Identify the PDE behind a stream of noisy snapshots, by online weak-form SINDy."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import metrics
from .errors import IdentificationWarning, InputError

if TYPE_CHECKING:
    from .dataset import open_dataset
    from .identification import identify
    from .online import OnlineWSINDy
    from .result import Result
    from .results.estimate import Estimate
    from .system import weak_system
    from .terms.library import Library

__version__ = "0.3.0"
__all__ = [
    "Estimate",
    "IdentificationWarning",
    "InputError",
    "Library",
    "OnlineWSINDy",
    "Result",
    "identify",
    "metrics",
    "open_dataset",
    "weak_system",
]

# Imported on first use, so that `fastwsindy --help` does not wait for NumPy and Numba.
_HOMES = {
    "Estimate": ".results.estimate",
    "Library": ".terms.library",
    "OnlineWSINDy": ".online",
    "Result": ".result",
    "identify": ".identification",
    "open_dataset": ".dataset",
    "weak_system": ".system",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
