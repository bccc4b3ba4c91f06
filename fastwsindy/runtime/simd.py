"""Explicit vectors for Numba kernels.

LLVM's loop vectoriser does not keep a tile of accumulators in registers, which is what brings a
contraction near peak arithmetic. These intrinsics expose LLVM's portable vector type instead.
Indices count elements of a C-contiguous array of any rank, and are not checked.
"""

import operator
import os
import platform
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from math import inf
from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic
from numba.extending import models, overload, register_model

intrinsic: Callable[[Callable[..., Any]], Any] = _intrinsic


def _has_avx512() -> bool:
    # This replaces the processor's own features, and is spelt as "+avx2,+fma".
    if features := os.environ.get("NUMBA_CPU_FEATURES"):
        return "+avx512f" in features.split(",")
    is_x86 = platform.machine().lower() in ("x86_64", "amd64")
    return is_x86 and bool(llvmlite.binding.get_host_cpu_features().get("avx512f"))


VECTOR_BYTES = 64 if _has_avx512() else 32
DOUBLES = VECTOR_BYTES // 8  # the lanes of a vector of float64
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
    """The address of `array[index]`, an intrinsic's first two arguments, as a `target` pointer."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), target.as_pointer())


def _splat(builder: Any, scalar: Any, lanes: int) -> Any:
    """A vector with the scalar in every lane."""
    empty = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
    first = builder.insert_element(empty, scalar, _INT(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT, lanes), None))


class Emitter:
    """Writes the instructions of an intrinsic on one kind of `Vector`. A Python integer may stand
    for an index."""

    def __init__(self, context: Any, builder: Any, vector: Vector) -> None:
        self._context = context
        self._builder = builder
        self._vector = vector
        self.zero = ir.Constant(vector.llvm, None)

    def arrays(self, signature: Any, args: Any) -> list[Any]:
        """Those of the arguments that are arrays."""
        return [
            self._context.make_array(kind)(self._context, self._builder, value)
            for kind, value in zip(signature.args, args, strict=True)
            if isinstance(kind, types.Array)
        ]

    def indexer(self, array: Any) -> Callable[[Any], Any]:
        """A function that gives the pointer to the array's element at an index."""
        data = array.data
        return lambda index: self._builder.gep(data, [index])

    def shape(self, array: Any) -> list[Any]:
        return list(cgutils.unpack_tuple(self._builder, array.shape))

    def index(self, value: Any) -> Any:
        return cgutils.intp_t(value) if isinstance(value, int) else value

    def sum(self, a: Any, b: Any) -> Any:
        return self._builder.add(self.index(a), self.index(b))

    def product(self, a: Any, b: Any) -> Any:
        return self._builder.mul(self.index(a), self.index(b))

    @contextmanager
    def steps(self, stop: Any, step: int = 1) -> Iterator[Any]:
        """What is written inside runs for each index of `range(0, stop, step)`."""
        with cgutils.for_range_slice(self._builder, self.index(0), stop, self.index(step)) as loop:
            yield loop[0]

    def variable(self) -> Any:
        """A pointer to a vector, which the compiler will keep in a register."""
        return cgutils.alloca_once(self._builder, self._vector.llvm)

    def accumulate(self, variable: Any, a: Any, b: Any) -> None:
        """variable += a * b."""
        builder = self._builder
        flags = ("contract",)
        product = builder.fmul(a, b, flags=flags)
        builder.store(builder.fadd(builder.load(variable), product, flags=flags), variable)

    def spread(self, scalar: Any) -> Any:
        return _splat(self._builder, scalar, self._vector.lanes)

    def broadcast(self, pointer: Any) -> Any:
        return self.spread(self._builder.load(pointer))

    def load(self, pointer: Any, kind: Any = None) -> Any:
        """Load a vector of this emitter's type, or of another LLVM type `kind`."""
        pointer = self._builder.bitcast(pointer, (kind or self._vector.llvm).as_pointer())
        return self._builder.load(pointer, align=1)

    def store(self, pointer: Any, value: Any, count: Any = None) -> None:
        """Store all of a vector's lanes, or the first `count`."""
        builder = self._builder
        vector = self._vector
        target = builder.bitcast(pointer, vector.llvm.as_pointer())
        if count is None:
            builder.store(value, target, align=4)
            return
        count = builder.trunc(count, _INT)
        with builder.if_else(builder.icmp_signed(">=", count, _INT(vector.lanes))) as (full, part):
            with full:
                builder.store(value, target, align=4)
            with part:
                lanes = ir.Constant(ir.VectorType(_INT, vector.lanes), list(range(vector.lanes)))
                mask = builder.icmp_signed("<", lanes, self.spread(count))
                kind = ir.FunctionType(ir.VoidType(), [vector.llvm, target.type, _INT, mask.type])
                name = f"llvm.masked.store.v{vector.lanes}f{vector.dtype.bitwidth}.p0"
                function = cgutils.get_or_insert_function(builder.module, kind, name)
                builder.call(function, [value, target, _INT(4), mask])

    def converted(self, value: Any, kind: Any) -> Any:
        """A vector converted to the LLVM type `kind`, of single or double precision."""
        if value.type == kind:
            return value
        is_wider = isinstance(kind.element, ir.DoubleType)
        convert = self._builder.fpext if is_wider else self._builder.fptrunc
        return convert(value, kind)

    def transposed(self, rows: list[Any]) -> list[Any]:
        """The transpose of a square matrix, whose rows are vectors."""
        n = len(rows)
        kind = ir.VectorType(_INT, n)
        # Each round exchanges one bit of the row's number with that bit of the lane's.
        for bit in (1 << power for power in range(n.bit_length() - 1)):
            low = [n + j - bit if j & bit else j for j in range(n)]
            high = [n + j if j & bit else j + bit for j in range(n)]
            rows = [
                self._builder.shuffle_vector(
                    rows[i & ~bit], rows[i | bit], ir.Constant(kind, high if i & bit else low)
                )
                for i in range(n)
            ]
        return rows

    def is_infinite(self, value: Any) -> Any:
        """A mask of the lanes that are infinite."""
        ends = (self.spread(self._vector.element(end)) for end in (inf, -inf))
        return self._builder.or_(*(self._builder.fcmp_ordered("==", value, end) for end in ends))

    def any(self, masks: list[Any]) -> Any:
        bits = ir.IntType(self._vector.lanes)
        merged = self._builder.bitcast(reduce(self._builder.or_, masks), bits)
        return self._builder.icmp_unsigned("!=", merged, bits(0))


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
    stored = ir.VectorType(Vector(array.dtype).element, DOUBLES)
    vector = Vector(types.float64)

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
        return _splat(builder, scalar, vector.lanes)

    return vector(array, types.intp), build


@intrinsic
def spread(typing: Any, scalar: Any) -> Any:
    """A float64 in every lane."""
    vector = Vector(types.float64)
    return vector(types.float64), lambda _, builder, __, args: _splat(builder, args[0], DOUBLES)


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any, count: Any) -> Any:
    """Write the first `count` lanes."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target = _pointer(context, builder, signature, args, vector.element)
        Emitter(context, builder, vector).store(target, args[2], args[3])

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
    """As `prefetch`, for a raw address."""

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
        value = args[0]
        width = vector.lanes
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
        if n == 8:
            sums = fold(sums, sums, [0, 1, 2, 3], 4)
        target = _pointer(context, builder, signature, args, sums.type)
        builder.store(builder.fadd(builder.load(target, align=8), sums), target, align=8)

    return types.void(array, types.intp, a, b, c, d), build


@intrinsic
def flat(typing: Any, array: Any) -> Any:
    """`array.reshape(-1)`, which in Numba is a call that checks the strides."""
    flat_type = array.copy(ndim=1)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        given = context.make_array(array)(context, builder, args[0])
        view = context.make_array(flat_type)(context, builder)
        size = given.itemsize
        layout = {"shape": [given.nitems], "strides": [size], "itemsize": size}
        context.populate_array(view, data=given.data, meminfo=given.meminfo, **layout)
        return view._getvalue()

    return flat_type(array), build


@intrinsic
def lane_count(typing: Any, array: Any) -> Any:
    """The number of lanes in a vector with the array's element type."""
    lanes = Vector(array.dtype).lanes
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, lanes)


@intrinsic
def transpose(
    typing: Any, source: Any, start: Any, pitch: Any, target: Any, at: Any, target_pitch: Any
) -> Any:
    """Copy a square of as many vectors as each has lanes, with rows and columns exchanged."""
    vector = Vector(source.dtype)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        do = Emitter(context, builder, vector)
        lanes = range(vector.lanes)
        source_at, target_at = map(do.indexer, do.arrays(signature, args))
        rows = [do.load(source_at(do.sum(args[1], do.product(args[2], i)))) for i in lanes]
        for i, value in enumerate(do.transposed(rows)):
            do.store(target_at(do.sum(args[4], do.product(args[5], i))), value)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), build


def _overload_operators(operators: tuple[Any, ...], instruction: str) -> None:
    """Overload Python's operators, for two vectors of one type, with an LLVM instruction."""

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


_overload_operators((operator.add, operator.iadd), "fadd")
_overload_operators((operator.sub,), "fsub")
_overload_operators((operator.mul,), "fmul")


@intrinsic
def read_either(typing: Any, address: Any, size: Any, index: Any) -> Any:
    """As `read_at`, of floats that have `size` bytes. The result is a float64."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        double = ir.DoubleType()
        widened = cgutils.alloca_once(builder, double)
        with builder.if_else(builder.icmp_signed("==", args[1], args[1].type(8))) as branches:
            for branch, kind in zip(branches, (double, ir.FloatType()), strict=True):
                with branch:
                    start = builder.inttoptr(args[0], kind.as_pointer())
                    value = builder.load(builder.gep(start, [args[2]]), align=1)
                    builder.store(builder.fpext(value, double), widened)
        return builder.load(widened)

    return types.float64(types.int64, types.int64, types.intp), build


@intrinsic
def read_at(typing: Any, address: Any, index: Any, dtype: Any) -> Any:
    """Element `index` of the `dtype` array that starts at a raw address."""
    scalar = dtype.dtype

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = builder.inttoptr(args[0], context.get_value_type(scalar).as_pointer())
        return builder.load(builder.gep(start, [args[1]]), align=1)

    return scalar(types.int64, types.intp, dtype), build


@intrinsic
def no_unrolling(typing: Any) -> Any:
    """Says of the calling kernel that its loops are short, or in explicit vectors already. They are
    then not unrolled, which would gain nothing and takes much of the time to compile."""
    return types.void(), lambda _, builder, *__: builder.function.attributes.add("optsize")
