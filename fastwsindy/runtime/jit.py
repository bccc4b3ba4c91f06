"""The decorator behind every compiled kernel.

Kernels release the GIL and never use Numba's own threads, whose layers are unsafe either after
a fork or when entered from two threads; `threads.py` runs them in parallel instead.
"""

import gc
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba.core.types import unliteral

from ..errors import InputError
from .kernel_cache import keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])

# No assumption that values are finite: NaN marks missing data and must propagate.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "_nrt": False,  # kernels allocate nothing; counting references to views would stall threads
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
}


def check_compiler() -> None:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but the kernels use vector instructions and cannot run "
            "uncompiled; unset it for this program"
        )


def _compiled(function: Function, **options: Any) -> Any:
    """Numba's dispatcher for a function, or the function itself if the compiler is disabled.

    Importing must work then too, so that `check_compiler` can say what is wrong.
    """
    compiled = numba.njit(**_OPTIONS, **options)(function)
    if compiled is not function:
        _ignore_literals(compiled)
    return compiled


def _ignore_literals(compiled: Any) -> None:
    """Numba would compile a kernel again for each constant that another passes to it."""
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: template(tuple(map(unliteral, args)), kws)


def _pause_collector(compiled: Any) -> None:
    """The compiler's many objects would set off Python's collector again and again."""
    compile_for = compiled.compile

    def paused(signature: Any) -> Any:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return compile_for(signature)
        finally:
            if was_enabled:
                gc.enable()

    compiled.compile = paused


def kernel(function: Function) -> Function:
    """Compile on first use and keep the result on disk."""
    compiled = _compiled(function)
    if compiled is not function:
        _pause_collector(compiled)
        keep_on_disk(compiled, function)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """A kernel that only other kernels may call. It is spared the compiling of an entry point."""
    return cast(Function, _compiled(function, no_cpython_wrapper=True))


def inlined(function: Function) -> Function:
    """A helper that is compiled into each kernel that calls it."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def bound(function: Callable[..., Any], *arguments: Any, then: tuple[Any, ...] = ()) -> Any:
    """A kernel with its first arguments fixed. The rest must be of the very types of `then`.

    It skips Numba's dispatch, which for named tuples costs more than a small kernel does.
    """
    types = tuple(map(numba.typeof, (*arguments, *then)))
    entry_point = cast(Any, function).compile(types)
    return partial(entry_point if callable(entry_point) else function, *arguments)
