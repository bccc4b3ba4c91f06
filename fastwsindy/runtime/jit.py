"""The decorator behind every compiled kernel.

Kernels release the GIL and never use Numba's own threads, whose layers are unsafe either after
a fork or when entered from two threads; `threads.py` runs them in parallel instead.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from .cache import cache_directory, private_folder, writing_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# No assumption that values are finite: NaN marks missing data and must propagate.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "_nrt": False,  # kernels allocate nothing; counting references to views would stall threads
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
}
# Kernels, and the constants and helpers compiled into them, are all in files so named.
_COMPILED_FILES = ("*kernels.py", "simd.py", "jit.py", "arrays.py", "rows.py")


class _SharedCache(FunctionCache):
    """Numba's cache with one writer at a time, which a full or lost disk cannot make fatal."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first import all that it needs to compile, which is half of a warm start.
        with suppress(Exception):  # a damaged pickle can raise anything; it is compiled again
            return self._load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError), writing_cache(cast(Path, cache_directory())):
            try:
                super().save_overload(sig, data)
            except Exception:  # Numba first reads the index, which may be the damaged file
                self.flush()
                super().save_overload(sig, data)


@cache
def _kernel_folder() -> str | None:
    if not (root := cache_directory()):
        return None
    # Numba notices a change in a kernel's own file only, not in what the kernel calls.
    digest = hashlib.sha256(numba.__version__.encode())
    package = Path(__file__).parents[1]
    for path in sorted(p for pattern in _COMPILED_FILES for p in package.rglob(pattern)):
        digest.update(path.read_bytes())
    folder = root / f"numba-{digest.hexdigest()[:16]}"
    return str(folder) if private_folder(folder) else None


def kernel(function: Function) -> Function:
    """Compile on first use and keep the result on disk."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    if folder := _kernel_folder():
        config: Any = numba.config
        users_folder = config.CACHE_DIR
        config.CACHE_DIR = folder
        try:
            compiled._cache = _SharedCache(function)
        finally:
            config.CACHE_DIR = users_folder
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """A helper that is compiled into each kernel that calls it."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def bound(function: Callable[..., Any], *arguments: Any, then: tuple[Any, ...] = ()) -> Any:
    """A kernel with its first arguments fixed. The rest must be of the very types of `then`.

    It skips Numba's dispatch, which for named bundles costs more than a small kernel does.
    """
    types = tuple(map(numba.typeof, (*arguments, *then)))
    return partial(cast(Any, function).compile(types), *arguments)
