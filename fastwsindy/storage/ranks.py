"""One checkpoint for a model that several ranks share.

After the `Reducer` every rank holds the same numbers, so any one's record is the whole state. They
differ only in where their blocks lie, and in the copies of those that a warm-up holds at first.
"""

from math import prod
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..runtime.group import Group
from ..streaming.stream import Stream
from .checkpoint import read_checkpoint, write_checkpoint
from .outputs import check_output
from .state import state_of


def _is_shared(group: Group, path: Path) -> bool:
    return len(set(group.gather(path.absolute()))) == 1


def _copies(record: dict[str, Any]) -> list[dict[str, Any]]:
    """The held snapshots that are not yet reduced."""
    sample = record["main"] and record["main"]["sample"]
    return sample["snapshots"] if sample and not sample["plan"] else []


def check_whole(record: dict[str, Any], group: Group, what: object) -> None:
    """Refuse records whose copies, taken together, leave out part of the grid."""
    copies = _copies(record)
    pieces = copies[0]["pieces"] if copies else []
    by_rank = group.gather({tuple(offset): arrays[0].size for offset, arrays in pieces})
    sizes = {offset: size for of_rank in by_rank for offset, size in of_rank.items()}
    if copies and sum(sizes.values()) < prod(record["shape"]):
        raise InputError(
            f"{what} holds only one rank's block of the first snapshots; load every rank's file "
            "with comm=, or save with one path on all ranks"
        )


def save(stream: Stream, path: Path) -> None:
    """Collective. Ranks that give one path write one file."""
    group, record = stream.group, state_of(stream)
    if stream.block or not stream.layout:  # else it has had no snapshot since it was loaded
        offset = stream.offset and [int(index) for index in stream.offset]
        record["layout"] = group.gather([offset, stream.block])
    is_shared = _is_shared(group, path)
    if is_shared:
        for held in _copies(record):
            by_rank = group.gather(held["pieces"])
            pieces = {tuple(at): arrays for of_rank in by_rank for at, arrays in of_rank}
            held["pieces"] = list(pieces.items())
    with group.together():
        if not (is_shared and group.rank):
            check_output(path, ())
            write_checkpoint(path, record)


def load(group: Group, path: Path) -> dict[str, Any]:
    """Collective. One path is read by the first rank, which alone may be able to see it."""
    is_shared = _is_shared(group, path)
    with group.together():
        record = {} if is_shared and group.rank else read_checkpoint(path)
    record = group.broadcast(record) if is_shared else record
    if len(set(group.gather(record["clock"]["count"]))) > 1:
        raise InputError("the ranks' checkpoints are from different steps; save all together")
    check_whole(record, group, path)
    return record
