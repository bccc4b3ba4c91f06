"""Explicit vectors for Numba kernels.

LLVM's loop vectoriser does not keep a tile of accumulators in registers, which is what brings a
contraction near peak arithmetic. These intrinsics expose LLVM's portable vector type instead.
Indices count elements of a C-contiguous array of any rank, and are not checked.
"""

import operator
import os
import platform
from collections.abc import Callable
from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic
from numba.extending import models, overload, register_model

intrinsic: Callable[[Callable[..., Any]], Any] = _intrinsic
_X86 = platform.machine().lower() in ("x86_64", "amd64")
_TOLD = os.environ.get("NUMBA_CPU_FEATURES")  # in place of the processor's own, as "+avx2,+fma"
_IS_WIDE = (
    "+avx512f" in _TOLD.split(",")
    if _TOLD
    else _X86 and llvmlite.binding.get_host_cpu_features().get("avx512f")
)
VECTOR_BYTES = 64 if _IS_WIDE else 32
DOUBLES = VECTOR_BYTES // 8
_INT = ir.IntType(32)


class Vector(types.Type):
    """One register of floats."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.lanes = VECTOR_BYTES * 8 // dtype.bitwidth
        self.element = ir.DoubleType() if dtype.bitwidth == 64 else ir.FloatType()
        self.llvm = ir.VectorType(self.element, self.lanes)
        super().__init__(name=f"Vector({dtype}, {self.lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def _pointer(context: Any, builder: Any, signature: Any, args: Any, target: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), target.as_pointer())


def _spread(builder: Any, scalar: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
    first = builder.insert_element(empty, scalar, _INT(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT, lanes), None))


@intrinsic
def zero(typing: Any, array: Any) -> Any:
    """A vector of zeros with the array's element type."""
    vector = Vector(array.dtype)
    return vector(array), lambda *_: ir.Constant(vector.llvm, None)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    vector = Vector(array.dtype)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, args, vector.llvm), align=4)

    return vector(array, types.intp), build


@intrinsic
def load_doubles(typing: Any, array: Any, index: Any) -> Any:
    """`DOUBLES` elements, widened to float64 if need be."""
    stored, vector = ir.VectorType(Vector(array.dtype).element, DOUBLES), Vector(types.float64)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(_pointer(context, builder, signature, args, stored), align=4)
        return value if stored == vector.llvm else builder.fpext(value, vector.llvm)

    return vector(array, types.intp), build


@intrinsic
def broadcast(typing: Any, array: Any, index: Any) -> Any:
    """One element in every lane."""
    vector = Vector(array.dtype)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        scalar = builder.load(_pointer(context, builder, signature, args, vector.element))
        return _spread(builder, scalar, vector.lanes)

    return vector(array, types.intp), build


@intrinsic
def spread(typing: Any, scalar: Any) -> Any:
    """A float64 in every lane."""
    vector = Vector(types.float64)
    return vector(types.float64), lambda _, builder, __, args: _spread(builder, args[0], DOUBLES)


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any, count: Any) -> Any:
    """Write the first `count` lanes."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target = _pointer(context, builder, signature, args, vector.llvm)
        with builder.if_else(builder.icmp_signed(">=", args[3], _INT(vector.lanes))) as (
            full,
            part,
        ):
            with full:
                builder.store(args[2], target, align=4)
            with part:
                lanes = ir.Constant(ir.VectorType(_INT, vector.lanes), list(range(vector.lanes)))
                mask = builder.icmp_signed("<", lanes, _spread(builder, args[3], vector.lanes))
                kind = ir.FunctionType(ir.VoidType(), [vector.llvm, target.type, _INT, mask.type])
                name = f"llvm.masked.store.v{vector.lanes}f{vector.dtype.bitwidth}.p0"
                function = cgutils.get_or_insert_function(builder.module, kind, name)
                builder.call(function, [args[2], target, _INT(4), mask])

    return types.void(array, types.intp, vector, types.int32), build


def _prefetch(builder: Any, target: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [target.type, _INT, _INT, _INT])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [target, _INT(0), _INT(2), _INT(1)])


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for an element's cache line ahead of its use. Any index is harmless."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _prefetch(builder, _pointer(context, builder, signature, args, ir.IntType(8)))

    return types.void(array, types.intp), build


@intrinsic
def prefetch_at(typing: Any, address: Any) -> Any:
    """The same for a raw address."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _prefetch(builder, builder.inttoptr(args[0], ir.IntType(8).as_pointer()))

    return types.void(types.int64), build


@intrinsic
def touch(typing: Any, array: Any, index: Any) -> Any:
    """Read an element for the sake of its cache line. Unlike a prefetch, this is never dropped."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.load_atomic(_pointer(context, builder, signature, args, _INT), "monotonic", 4)

    return types.void(array, types.intp), build


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, width = args[0], vector.lanes
        while width > 1:
            width //= 2
            low, high = (
                builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_INT, width), half))
                for half in (list(range(width)), list(range(width, 2 * width)))
            )
            value = builder.fadd(low, high)
        return builder.extract_element(value, _INT(0))

    return vector.dtype(vector), build


@intrinsic
def add_totals(typing: Any, array: Any, index: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Add the sums of four vectors' lanes to four consecutive elements."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def fold(left: Any, right: Any, lanes: list[int], apart: int) -> Any:
            kind = ir.VectorType(_INT, len(lanes))
            masks = (ir.Constant(kind, [lane + shift for lane in lanes]) for shift in (0, apart))
            return builder.fadd(*(builder.shuffle_vector(left, right, mask) for mask in masks))

        n = a.lanes
        pairs = [lane + side for lane in range(0, n, 2) for side in (0, n)]
        fours = [lane + part for lane in range(0, n, 4) for part in (0, 1, n, n + 1)]
        sums = fold(fold(args[2], args[3], pairs, 1), fold(args[4], args[5], pairs, 1), fours, 2)
        sums = fold(sums, sums, [0, 1, 2, 3], 4) if n == 8 else sums
        target = _pointer(context, builder, signature, args, sums.type)
        builder.store(builder.fadd(builder.load(target, align=8), sums), target, align=8)

    return types.void(array, types.intp, a, b, c, d), build


@intrinsic
def lane_count(typing: Any, array: Any) -> Any:
    """Of a vector with the array's element type."""
    lanes = Vector(array.dtype).lanes
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, lanes)


@intrinsic
def transpose(
    typing: Any, source: Any, start: Any, pitch: Any, target: Any, at: Any, target_pitch: Any
) -> Any:
    """Copy a square of as many vectors as each has lanes, with rows and columns exchanged."""
    vector = Vector(source.dtype)
    n, kind = vector.lanes, ir.VectorType(_INT, vector.lanes)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def row(first: int, i: int) -> Any:
            data = context.make_array(signature.args[first])(context, builder, args[first]).data
            index = builder.add(args[first + 1], builder.mul(args[first + 2], args[2].type(i)))
            return builder.bitcast(builder.gep(data, [index]), vector.llvm.as_pointer())

        rows = [builder.load(row(0, i), align=4) for i in range(n)]
        # Each round exchanges one bit of the row's number with that bit of the lane's.
        for bit in (1 << power for power in range(n.bit_length() - 1)):
            low = [n + j - bit if j & bit else j for j in range(n)]
            high = [n + j if j & bit else j + bit for j in range(n)]
            rows = [
                builder.shuffle_vector(
                    rows[i & ~bit], rows[i | bit], ir.Constant(kind, high if i & bit else low)
                )
                for i in range(n)
            ]
        for i, value in enumerate(rows):
            builder.store(value, row(3, i), align=4)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), build


def _define(operators: tuple[Any, ...], instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=("contract",))

        return left(left, right), build

    def implementation(left, right):  # type: ignore[no-untyped-def]  # Numba compares signatures
        if isinstance(left, Vector) and left == right:
            return lambda left, right: apply(left, right)
        return None

    for symbol in operators:
        overload(symbol)(implementation)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub,), "fsub")
_define((operator.mul,), "fmul")


@intrinsic
def read_at(typing: Any, address: Any, index: Any, dtype: Any) -> Any:
    """Element `index` of the `dtype` array that starts at a raw address."""
    scalar = dtype.dtype

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = builder.inttoptr(args[0], context.get_value_type(scalar).as_pointer())
        return builder.load(builder.gep(start, [args[1]]), align=1)

    return scalar(types.int64, types.intp, dtype), build
