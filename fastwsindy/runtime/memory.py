"""How much memory this process may use: the least of the machine's, a cgroup's and `ulimit -v`."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_SHARE = 0.75  # the rest is for the interpreter, the libraries and the page cache
_IF_UNKNOWN = 16 * 10**9


def cgroup_limits(root: Path = Path("/")) -> Iterator[int]:
    """The limits of this process's cgroup and of those above it, as Slurm and containers set."""
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers:  # version 2
                top, name = root / "sys/fs/cgroup", "memory.max"
            elif "memory" in controllers.split(","):
                top, name = root / "sys/fs/cgroup/memory", "memory.limit_in_bytes"
            else:
                continue
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):  # absent, or "max"
                    yield int((top / folder / name).read_text())


def _limits() -> Iterator[int]:
    yield from cgroup_limits()
    if hasattr(os, "sysconf"):
        import resource

        yield os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            yield cap


@cache
def usable_memory() -> int:
    """In bytes: the limit that holds when the user gives no `max_memory`."""
    return int(_SHARE * min(_limits(), default=_IF_UNKNOWN))
