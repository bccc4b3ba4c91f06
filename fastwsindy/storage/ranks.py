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
    pieces = [own for held in _copies(record)[:1] for own in held["pieces"]]
    parts = group.gather({tuple(offset): arrays[0].size for offset, arrays in pieces})
    points = sum({offset: size for own in parts for offset, size in own.items()}.values())
    if _copies(record) and points < prod(record["shape"]):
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
    if is_shared := _is_shared(group, path):
        for held in _copies(record):
            pieces = {
                tuple(at): arrays for own in group.gather(held["pieces"]) for at, arrays in own
            }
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
