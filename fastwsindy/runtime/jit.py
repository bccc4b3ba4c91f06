"""The decorator behind every compiled kernel.

Kernels release the GIL and never use Numba's own threads, whose layers are unsafe either after
a fork or when entered from two threads; `threads.py` runs them in parallel instead.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from .cache import cache_directory, writing_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# No assumption that values are finite: NaN marks missing data and must propagate.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "_nrt": False,  # kernels allocate nothing; counting references to views would stall threads
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
}
_WITH_KERNELS = ("runtime", "solvers", "weakform")
_DAMAGED = (OSError, EOFError, pickle.UnpicklingError)


class _SharedCache(FunctionCache):
    """Numba's cache with one writer at a time, which a full or lost disk cannot make fatal."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first import all that it needs to compile, which is half of a warm start.
        with suppress(*_DAMAGED):
            return self._load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(*_DAMAGED), writing_cache(cast(Path, cache_directory())):
            super().save_overload(sig, data)


@cache
def _kernel_folder(root: Path) -> str:
    # Numba notices a change in a kernel's own file only, not in what the kernel calls.
    digest = hashlib.sha256(numba.__version__.encode())
    package = Path(__file__).parents[1]
    for path in sorted(p for folder in _WITH_KERNELS for p in (package / folder).glob("*.py")):
        digest.update(path.read_bytes())
    return str(root / f"numba-{digest.hexdigest()[:16]}")


def kernel(function: Function) -> Function:
    """Compile on first use and keep the result on disk."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    if root := cache_directory():
        config: Any = numba.config
        users_folder = config.CACHE_DIR
        config.CACHE_DIR = _kernel_folder(root)
        try:
            compiled._cache = _SharedCache(function)
        finally:
            config.CACHE_DIR = users_folder
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """A helper that is compiled into each kernel that calls it."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))
