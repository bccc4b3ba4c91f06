"""The kernel that makes a window twice as long from the rows of seven shorter ones."""

from typing import NamedTuple

from ..runtime.arrays import Array
from ..runtime.jit import inlined, kernel
from ..runtime.simd import flat
from .gram_kernels import add_gram, collect, copy_rows, drop_missing

# A binomial filter. With samples 1.41 standard deviations of the window apart, it doubles that
# deviation, so that every second output is again 1.41 of them from the last.
FILTER = (1 / 64, 6 / 64, 15 / 64, 20 / 64, 15 / 64, 6 / 64, 1 / 64)


class Store(NamedTuple):
    """The samples that are kept. The first two axes of each array are [scale, slot]."""

    rows: Array  # [..., column, query]
    covariances: Array  # [..., feature, feature]


class Scratch(NamedTuple):
    """Padded as `add_gram` needs."""

    system: Array  # [column, query of one block]
    partial: Array  # [1, column, column]
    places: Array  # 0, 1, 2, ... for the columns


@inlined
def _filter(values: Array, slots: Array, first: int, count: int, out: Array) -> None:
    """out[:count] = the filter over values[slots, first : first + count], with each slot flat."""
    every, size = flat(values)[first:], values[0].size
    a, b, c = every[slots[0] * size :], every[slots[1] * size :], every[slots[2] * size :]
    d, e = every[slots[3] * size :], every[slots[4] * size :]
    f, g = every[slots[5] * size :], every[slots[6] * size :]
    for i in range(count):
        outer = FILTER[0] * a[i] + FILTER[1] * b[i] + FILTER[5] * f[i] + FILTER[6] * g[i]
        out[i] = outer + FILTER[2] * c[i] + FILTER[3] * d[i] + FILTER[4] * e[i]


@kernel
def lengthen(
    store: Store, scratch: Scratch, gram: Array, scale: int, slots: Array, slot: int
) -> int:
    """Make sample `slot` of a scale from the samples `slots` of the scale before, and write its
    Gram matrix. Returns how many of its queries touch no missing data."""
    _, _, columns, queries = store.rows.shape
    shorter, system = store.rows[scale - 1], scratch.system
    width, usable = system.shape[1], 0
    flat(scratch.partial)[:] = 0
    for first in range(0, queries, width):
        count = min(width, queries - first)
        for column in range(columns):
            _filter(shorter, slots, column * queries + first, count, system[column])
            system[column, count:] = 0
        copy_rows(system, count, store.rows[scale, slot], first)
        usable += drop_missing(system, columns, count)
        add_gram(system, columns, count, scratch.partial[0], system, -1)
    collect(scratch.partial, scratch.places, gram)
    covariance = flat(store.covariances[scale, slot])
    _filter(store.covariances[scale - 1], slots, 0, covariance.size, covariance)
    return usable
