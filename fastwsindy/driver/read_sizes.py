"""How much of a source is read at a time: within any budget, and so that a chunk is decoded once.

`budget` is the user's `max_memory`, if any, and `memory` is what this process may use without one.
"""

from math import ceil, prod
from typing import Any

from ..sources.reading.reader import Reader
from ..sources.reading.source import Source
from ..weakform.specification import Extent

_ROOM = 2**30  # bytes in one read, without a budget
_WHOLE_BYTES = 2**28  # the largest snapshot that is read whole, without a budget
_SLAB_BYTES = 2**26  # a larger one is read in slabs of this size
_READS_ALIVE = 4  # at once, at the most
_READS_IN_BUDGET = 4 * _READS_ALIVE  # the model needs room too


def _snapshot_bytes(source: Source) -> int:
    return prod(source.shape[1:]) * source.point_bytes


def _depth(source: Source) -> int:
    """How many of the snapshots are decoded together."""
    lead = next(iter(source.fields.values()))
    stored = lead.chunks[0] if lead.chunks and lead.variable.compressed else 1
    return min(ceil(stored / abs(lead.picks[0].step)), source.shape[0])


def _decoded_bytes(source: Source) -> int:
    """Of all the snapshots that are decoded together."""
    return _depth(source) * _snapshot_bytes(source)


def _holds_deep_chunks(source: Source, budget: int | None, memory: int) -> bool:
    return _depth(source) > 1 and not budget and _READS_ALIVE * _decoded_bytes(source) <= memory


def room(source: Source, budget: int | None, memory: int) -> int:
    """The most bytes in one read."""
    if _holds_deep_chunks(source, budget, memory):
        return max(_decoded_bytes(source), _ROOM)
    return budget // _READS_IN_BUDGET if budget else _ROOM


def thickness(source: Source, budget: int | None, memory: int) -> int:
    """Planes of the first spatial axis in a slab; in whole chunks, if there is room for one.

    Without a budget only a large snapshot is cut, and never through a compressed chunk.
    """
    lead = next(iter(source.fields.values()))
    planes, plane_bytes = source.shape[1], prod(source.shape[2:]) * source.point_bytes
    is_small = not budget and plane_bytes * planes <= _WHOLE_BYTES
    if is_small or _holds_deep_chunks(source, budget, memory):
        return planes
    chunk = lead.chunks[1] if lead.chunks else 1  # in planes
    fitting = (room(source, budget, memory) if budget else _SLAB_BYTES) // plane_bytes
    if fitting >= chunk:
        return min(fitting // chunk * chunk, planes)
    may_cut = budget or not lead.variable.compressed
    return min(max(fitting, 1) if may_cut else chunk, planes)


def _snapshots_a_read(source: Source, budget: int | None, memory: int) -> int:
    if thickness(source, budget, memory) < source.shape[1]:
        return 1
    reader = Reader(source, (slice(None),) * len(source.axes), room(source, budget, memory))
    return next(reader.spans(0, source.shape[0]))[1]


def extent_of(sources: list[Source], budget: int | None, memory: int) -> Extent:
    first = sources[0]
    planes = _snapshots_a_read(first, budget, memory) * thickness(first, budget, memory)
    read_bytes = _READS_ALIVE * planes * _snapshot_bytes(first) // first.shape[1]
    return Extent(sum(source.shape[0] for source in sources), read_bytes)


def decodings(source: Source, budget: int | None, memory: int) -> dict[str, Any]:
    """If a chunk is too deep in time to be decoded just once: the facts for `about_reading`."""
    depth, lead = _depth(source), next(iter(source.fields.values()))
    times = ceil(depth / _snapshots_a_read(source, budget, memory))
    has_room = _decoded_bytes(source) <= room(source, budget, memory)  # a first read may be short
    if times < 2 or has_room:
        return {}
    chunks = list(lead.variable.chunks or ())
    return {
        "chunks": chunks,
        "better": [1 if axis == lead.places[0] else size for axis, size in enumerate(chunks)],
        "depth": depth,
        "times": times,
        "enough": ceil(_READS_IN_BUDGET * _decoded_bytes(source) / 1e6),
    }
