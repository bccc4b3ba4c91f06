"""Halves the wait of a first run, by compiling on a second core.

Numba compiles a kernel when it is first called, one at a time. A run needs the method's kernels
last, so a second process compiles those into the cache meanwhile. Their types do not depend on the
data, and are listed in `signatures.json`. A list that is out of date costs time and nothing else.
"""

import atexit
import gc
import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numba import from_dtype, types
from numba.core import event
from numba.np.numpy_support import as_dtype

from .kernel_cache import kernel_folder

SIGNATURES = Path(__file__).with_name("signatures.json")


def described(kind: Any) -> Any:
    """A Numba type as JSON: [class, its fields] for a named tuple, "float64[2C]" or "int64"."""
    if hasattr(kind, "instance_class"):
        tuple_class = kind.instance_class
        return [f"{tuple_class.__module__}:{tuple_class.__name__}", *map(described, kind)]
    if isinstance(kind, types.Array):
        return f"{as_dtype(kind.dtype)}[{kind.ndim}{kind.layout}]"
    return str(as_dtype(kind))


def _imported(name: str) -> Any:
    module, _, member = name.partition(":")
    return getattr(import_module(module), member)


def built(text: Any) -> Any:
    """The inverse of `described`."""
    if isinstance(text, list):
        return types.BaseTuple.from_types([built(field) for field in text[1:]], _imported(text[0]))
    name, _, axes = text.partition("[")
    scalar = from_dtype(np.dtype(name))
    return types.Array(scalar, int(axes[0]), axes[1]) if axes else scalar


def compile_listed() -> None:
    gc.disable()  # the compiler makes many objects, and this process is short-lived
    for name, arguments in json.loads(SIGNATURES.read_text()).items():
        _imported(name).compile(tuple(map(built, arguments)))


def _stop(process: "subprocess.Popen[bytes]", parent: int) -> None:
    if os.getpid() == parent:
        process.kill()
        process.wait()


def begin() -> None:
    """Start the second process, unless one has ever been started for this cache."""
    folder = kernel_folder()
    if not folder:
        return
    with suppress(OSError):
        Path(folder, "begun").touch(exist_ok=False)
        code = f"import sys; sys.path[:] = {sys.path!r}; import {__name__} as m; m.compile_listed()"
        quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        process = subprocess.Popen([sys.executable, "-c", code], **quiet)
        atexit.register(_stop, process, os.getpid())


class _Notice(event.Listener):
    def __init__(self, say: Callable[[str], object]) -> None:
        self._say: Callable[[str], object] | None = say

    def on_start(self, event: Any) -> None:
        say = self._say
        self._say = None  # so that it is said only once
        if say:
            say("compiling for this machine, which takes 10 to 20 s; later runs reuse the result")

    def on_end(self, event: Any) -> None:
        """Nothing more is said."""


@contextmanager
def telling_of_compilation(say: Callable[[str], object]) -> Iterator[None]:
    """`say` gets one line, if any kernel is not in the cache."""
    with event.install_listener("numba:compile", _Notice(say)):
        yield
