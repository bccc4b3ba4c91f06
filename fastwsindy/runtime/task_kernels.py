"""How threads share out tasks inside a kernel: through a `counter` from `new_counter`."""

import os
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .arrays import Array
from .jit import helper, kernel
from .simd import intrinsic

# A counter's elements: the next task to take, how many are done, and the sum of their results.
_NEXT, _DONE, _SUM = range(3)


def new_counter() -> Array:
    return np.zeros(3, np.int64)


@intrinsic
def _fetch_add(typing: Any, counter: Any, index: Any, amount: Any) -> Any:
    """Add to `counter[index]` atomically, and return the value that it had before."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(counter)(context, builder, args[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [args[1]]), args[2], "acq_rel")

    return types.int64(counter, types.intp, types.int64), build


@intrinsic
def _sched_yield(typing: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        if os.name == "posix":
            kind = ir.FunctionType(ir.IntType(32), [])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, "sched_yield"), [])

    return types.void(), build


@helper
def next_task(counter: Array) -> int:
    return _fetch_add(counter, _NEXT, 1)


@helper
def task_done(counter: Array, result: int) -> None:
    _fetch_add(counter, _SUM, result)
    _fetch_add(counter, _DONE, 1)


@kernel
def await_tasks(counter: Array, count: int) -> int:
    """The sum of the tasks' results. The wait is at most one task, less than a sleep would take."""
    while _fetch_add(counter, _DONE, 0) < count:
        _sched_yield()
    return counter[_SUM]
