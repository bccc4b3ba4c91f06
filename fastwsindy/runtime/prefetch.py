"""Reading one step ahead of the computation."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from .threads import Team

Item = TypeVar("Item")


def prefetched(items: Iterator[Item], team: Team) -> Iterator[Item]:
    """Make each item while the one before is in use, on a thread lent by the team."""
    if team.size == 1:
        yield from items
        return

    def produce() -> list[Item]:
        team.lent = 1
        try:
            return [next(items)]
        except StopIteration:
            return []
        finally:
            team.lent = 0

    with ThreadPoolExecutor(1) as reader:
        pending = reader.submit(produce)
        while ready := pending.result():
            pending = reader.submit(produce)
            yield ready.pop()
