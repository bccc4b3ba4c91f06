"""Ranks add up their integrals, so they must all have been given the same run."""

from typing import Any

from ..errors import InputError
from ..runtime.group import Group
from ..sources.reading.source import Source
from .fingerprints import digest

_TIMES = 4  # snapshots that are compared


def data_marks(source: Source) -> list[str]:
    """Digests of parts that every rank can read cheaply, whatever its slab.

    They are the middle of the grid and, as that may be an obstacle, a plane right across it.
    """
    count, first, *rest = source.shape
    plane = (slice(first // 2, first // 2 + 1), *(slice(0, n, 1 + n // 512) for n in rest))
    times = sorted({i * (count - 1) // (_TIMES - 1) for i in range(_TIMES)})
    return [
        digest(field.read((slice(i, i + 1), *box)) for field in source.fields.values())
        for i in times
        for box in (source.middle(), plane)
    ]


def check_agreement(group: Group, given: dict[str, Any]) -> None:
    """Raise on every rank, naming the first entry of `given` in which any two differ."""
    first, *others = group.gather(given)
    for rank, other in enumerate(others, 1):
        for name in first | other:
            if first.get(name) != other.get(name):
                what = "data" if name in ("data", "read") else f"settings ({name})"
                raise InputError(
                    f"ranks 0 and {rank} have different {what}, but MPI ranks share one run. Give "
                    "all the same, or pass --no-mpi (in Python, no comm) to let each work alone"
                )
