"""Keeps compiled kernels on disk, in a private folder, safely for many jobs at once.

Numba's public `cache=True` offers none of that, so this reaches into its private cache interface.
Every such use is in this file, and may fail: the kernel is then compiled anew in each process,
which makes the start slower and changes nothing else.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, cast

import numba

from .cache import cache_directory, private_folder, writing_cache

# Kernels, and the constants and helpers that are compiled into them, are all in files so named.
_COMPILED_FILES = "*kernels.py simd.py jit.py arrays.py rows.py features.py problem.py"


@cache
def kernel_folder() -> str | None:
    if not (root := cache_directory()):
        return None
    # Numba notices a change in a kernel's own file only, not in what the kernel calls.
    digest = hashlib.sha256(numba.__version__.encode())
    package = Path(__file__).parents[1]
    for path in sorted(p for pattern in _COMPILED_FILES.split() for p in package.rglob(pattern)):
        digest.update(path.read_bytes())
    folder = root / f"numba-{digest.hexdigest()[:16]}"
    return str(folder) if private_folder(folder) else None


@cache
def _cache_class() -> Any:
    from numba.core.caching import FunctionCache

    class SharedCache(FunctionCache):
        """Has one writer at a time, and never raises: a disk may be full, a file damaged."""

        def load_overload(self, *arguments: Any, **options: Any) -> Any:
            # Numba would first import all that it needs to compile, which is half of a warm start.
            with suppress(Exception):
                return self._load_overload(*arguments, **options)
            return None

        def save_overload(self, *arguments: Any, **options: Any) -> None:
            with suppress(Exception), writing_cache(cast(Path, cache_directory())):
                try:
                    super().save_overload(*arguments, **options)
                except Exception:  # Numba first reads the index, which may be the damaged file
                    self.flush()
                    super().save_overload(*arguments, **options)

    return SharedCache


def keep_on_disk(compiled: Any, function: Callable[..., Any]) -> None:
    """Give `compiled`, Numba's dispatcher for `function`, a cache in our folder if it can be."""
    if not (folder := kernel_folder()):
        return
    config: Any = numba.config
    with suppress(Exception):
        users_folder, config.CACHE_DIR = config.CACHE_DIR, folder
        try:
            compiled._cache = _cache_class()(function)
        finally:
            config.CACHE_DIR = users_folder
