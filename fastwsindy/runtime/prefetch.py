"""Reading one step ahead of the computation."""

from collections.abc import Iterator
from itertools import islice
from typing import TypeVar

from .threads import Team

Item = TypeVar("Item")


def prefetched(items: Iterator[Item], team: Team) -> Iterator[Item]:
    """Make each item on the team's reader, while the one before is in use.

    The thread is the team's, and ends with it. So this generator owns nothing, and may be dropped
    at any point.
    """
    if team.size == 1:
        yield from items
        return

    def next_if_any() -> list[Item]:
        return list(islice(items, 1))

    pending = team.read_ahead(next_if_any)
    while ready := pending.result():
        pending = team.read_ahead(next_if_any)
        yield ready.pop()
