"""Keeps compiled kernels on disk, in a private folder, safely for many jobs and machines at once.

A file holds one kernel, and its name is a digest of all that the kernel was compiled for. There is
no index, and a file appears in one step, so a full disk or a killed job leaves nothing that is
half true.

Numba's public `cache=True` offers none of that, so this reaches into its private interface. Every
such use is in this file, and may fail: the kernel is then compiled anew in each process, which
makes the start slower and changes nothing else.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from . import simd
from .cache import cache_directory, private_folder
from .files import replacing

_COMPILED_FILES = ("*kernels.py", "simd.py", "jit.py", "arrays.py")
# Those of Numba's settings that change the code. The processor's are in its `magic_tuple`.
_NUMBA_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "USING_SVML")


@cache
def kernel_folder() -> Path | None:
    """The folder for these sources and these versions of the compiler."""
    root = cache_directory()
    if not root:
        return None
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    digest = hashlib.sha256(repr(versions).encode())
    package = Path(__file__).parents[1]
    for path in sorted(p for pattern in _COMPILED_FILES for p in package.rglob(pattern)):
        digest.update(path.read_bytes())
    folder = root / f"numba-{digest.hexdigest()[:16]}"
    return folder if private_folder(folder) else None


def _constants(function: Callable[..., Any]) -> dict[str, Any]:
    """The global numbers that are compiled into a kernel, and into those that it calls."""
    constants: dict[str, Any] = {}
    for name in function.__code__.co_names:
        value: Any = function.__globals__.get(name)
        if hasattr(value, "py_func"):
            constants |= _constants(value.py_func)
        elif isinstance(value, int | float | tuple | np.ndarray):
            constants[f"{function.__module__}.{name}"] = np.asarray(value).tolist()
    return constants


class _Cache:
    """What Numba's dispatcher asks of a cache. It never raises: a file may be damaged."""

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self.cache_path = folder
        self._function = function

    def _path(self, signature: Any, codegen: Any) -> Path:
        function = self._function
        settings = [getattr(numba.config, name, None) for name in _NUMBA_SETTINGS]
        # The vectors' width follows the real processor, even where Numba is given another's name.
        machine = codegen.magic_tuple(), simd.VECTOR_BYTES, settings
        key = repr((function.__module__, str(signature), machine, _constants(function)))
        digest = hashlib.sha256(key.encode()).hexdigest()[:32]
        return self.cache_path / f"{function.__name__}-{digest}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            from numba.core.compiler import CompileResult

            stored = pickle.loads(self._path(signature, context.codegen()).read_bytes())
            return CompileResult._rebuild(context, *stored)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            from numba.core.serialize import dumps

            if not compiled.library.has_dynamic_globals:  # those are addresses in this process
                with replacing(self._path(signature, compiled.codegen)) as draft:
                    draft.write_bytes(dumps(compiled._reduce()))


def keep_on_disk(compiled: Any, function: Callable[..., Any]) -> None:
    """Give `compiled`, Numba's dispatcher for `function`, a cache in our folder if there is one."""
    if folder := kernel_folder():
        compiled._cache = _Cache(folder, function)
