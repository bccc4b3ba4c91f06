"""The direct engine's two innermost loops, written as LLVM's instructions.

Each must keep a tile of vectors in registers, and the first comes in several shapes. Spelt out for
Numba, every shape would be a page of unrolled code that takes a second to compile.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ....runtime.simd import VECTOR_BYTES, Emitter, Vector, intrinsic

# A job gives up to three even derivatives, and then two odd ones.
EVEN_SLOTS = 3
SLOTS = 5
UNUSED = -1  # as a slot's target
# The columns of `items`. An item is one vector of results: its offsets from the job's source and
# from its targets, and how many of its lanes are to be stored.
SOURCE, TARGET, LANES = range(3)
_ITEM_COLUMNS = 3
ITEM_GROUP = 4  # items come in multiples of this
_MOST_SUMS = 12 if VECTOR_BYTES == 64 else 10  # that leave registers for the inputs and weights


def contraction(even: int, odd: int) -> Any:
    """The loop for a job that uses the first so many even and odd slots. With x the source from an
    item's offset on, and `last` the last tap, each slot gets

        sum over t < len(weights) of  weights[t, slot] * (x[taps[t]] +- x[taps[last - t]]).

    A multiply-add takes four cycles and two can start in each, so eight sums must be under way.
    Several items are therefore worked on side by side, which also share the weights' loads.
    """
    slots = [*range(even), *range(EVEN_SLOTS, EVEN_SLOTS + odd)]
    group = ITEM_GROUP if ITEM_GROUP * len(slots) <= _MOST_SUMS else ITEM_GROUP // 2

    @intrinsic
    def loop(
        typing: Any, source: Any, items: Any, taps: Any, weights: Any, target: Any, targets: Any
    ) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
            do = Emitter(context, builder, Vector(source.dtype))
            arrays = do.arrays(signature, args)
            source_at, item_at, tap_at, weight_at, target_at, offset_at = map(do.indexer, arrays)
            item_count, tap_count, half = (do.shape(array)[0] for array in arrays[1:4])
            sums = [[do.variable() for _ in slots] for _ in range(group)]

            def item_field(item: Any, column: int) -> Any:
                return builder.load(item_at(do.sum(do.product(item, _ITEM_COLUMNS), column)))

            with do.steps(item_count, group) as first:
                group_items = [do.sum(first, i) for i in range(group)]
                with builder.if_then(
                    builder.icmp_signed(">", item_field(first, LANES), do.index(0))
                ):
                    starts = [source_at(item_field(item, SOURCE)) for item in group_items]
                    for row in sums:
                        for total in row:
                            builder.store(do.zero, total)
                    with do.steps(half) as t:
                        mirrored = builder.sub(do.sum(tap_count, -1), t)
                        ends = [builder.load(tap_at(tap)) for tap in (t, mirrored)]
                        at = do.product(t, SLOTS)
                        factors = [do.broadcast(weight_at(do.sum(at, slot))) for slot in slots]
                        for start, row in zip(starts, sums, strict=True):
                            left, right = (do.load(builder.gep(start, [end])) for end in ends)
                            folded = [builder.fadd(left, right)] * even
                            folded += [builder.fsub(left, right)] * odd
                            for total, factor, value in zip(row, factors, folded, strict=True):
                                do.accumulate(total, factor, value)
                    for i, slot in enumerate(slots):
                        offset = builder.load(offset_at(do.index(slot)))
                        with builder.if_then(builder.icmp_signed("!=", offset, do.index(UNUSED))):
                            for item, row in zip(group_items, sums, strict=True):
                                destination = target_at(do.sum(offset, item_field(item, TARGET)))
                                do.store(destination, builder.load(row[i]), item_field(item, LANES))

        return types.void(source, items, taps, weights, target, targets), build

    return loop


@intrinsic
def load_transposed(
    typing: Any, address: Any, kind: Any, starts: Any, shift: Any, factor: Any, target: Any
) -> Any:
    """target[point, line] = (data[starts[line] + point] - shift) * factor,  for a square of points
    and lines, where `data` has this `kind` and `address`. A line whose start is negative gives
    zeros. True if any value is infinite."""
    vector = Vector(target.dtype)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        do = Emitter(context, builder, vector)
        lanes = vector.lanes
        start_at, target_at = map(do.indexer, do.arrays(signature, args))
        stored = ir.VectorType(context.get_value_type(kind.dtype), lanes)
        doubles = ir.VectorType(ir.DoubleType(), lanes)
        indices = ir.VectorType(cgutils.intp_t, lanes)
        data = builder.inttoptr(args[0], stored.element.as_pointer())
        lines = []
        for line in range(lanes):
            start = builder.load(start_at(do.index(line)))
            start = builder.select(builder.icmp_signed("<", start, do.index(0)), do.index(0), start)
            value = do.converted(do.load(builder.gep(data, [start]), stored), doubles)
            value = builder.fmul(builder.fsub(value, do.spread(args[3])), do.spread(args[4]))
            lines.append(do.converted(value, vector.llvm))
        all_starts = do.load(start_at(do.index(0)), indices)
        is_inside = builder.icmp_signed(">=", all_starts, ir.Constant(indices, None))
        infinite_masks = []
        for point, value in enumerate(do.transposed(lines)):
            value = builder.select(is_inside, value, do.zero)
            do.store(target_at(do.index(point * lanes)), value)
            infinite_masks.append(do.is_infinite(value))
        return do.any(infinite_masks)

    return types.boolean(types.int64, kind, starts, types.float64, types.float64, target), build
