"""The kernel that sums a snapshot's channels into the components of a vector's columns."""

from typing import NamedTuple

from ..runtime.arrays import Array
from ..runtime.jit import kernel

BLOCK = 256  # queries at a time, whose channels then stay in the cache


class Entries(NamedTuple):
    """[entry] each. Those of one target and component are together."""

    targets: Array
    components: Array
    channels: Array  # -1 for the constant
    weights: Array


@kernel
def stack(entries: Entries, integrals: Array, shape: tuple[int, int], out: Array) -> None:
    """out[target, component * queries + q] = sum of weight * integrals[channel, q].

    `shape` is (components, queries), and the rest of `out` must be zero. A query that has a NaN
    gets one in target 0 of every component.
    """
    (targets, components, channels, weights), (height, queries) = entries, shape
    for start in range(0, queries, BLOCK):
        count = min(BLOCK, queries - start)
        for c in range(height):
            for i in range(count):
                out[0, c * queries + start + i] = 0
        for e in range(len(targets)):
            row, weight = out[targets[e], components[e] * queries + start :], weights[e]
            if e == 0 or targets[e] != targets[e - 1] or components[e] != components[e - 1]:
                for i in range(count):
                    row[i] = 0
            if channels[e] < 0:
                for i in range(count):
                    row[i] += weight
            else:
                source = integrals[channels[e], start:]
                for i in range(count):
                    row[i] += weight * source[i]
        first = out[0, start:]
        for channel in range(len(integrals)):
            source = integrals[channel, start:]
            for i in range(count):
                first[i] = source[i] if source[i] != source[i] else first[i]
        for c in range(1, height):
            row = out[0, c * queries + start :]
            for i in range(count):
                row[i] = first[i] if first[i] != first[i] else row[i]
