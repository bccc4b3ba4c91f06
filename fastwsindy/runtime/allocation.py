"""How much of its node this process may use: the CPUs and memory of the job, over its ranks.

A limit comes from the machine, the CPU affinity, `ulimit -v` or a cgroup, as Slurm and containers
set. Each is divided among just the ranks that are under it, so ranks that are bound to CPUs of
their own keep all of those.
"""

import math
import os
import socket
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

_SHARE = 0.75  # of memory; the rest is for the interpreter, the libraries and the page cache
_IF_UNKNOWN = 16 * 10**9  # bytes of memory, on a system that tells of no limit
# By controller and cgroup version, the files whose words are a limit and perhaps its period.
_FILES = {
    "memory": {2: ["memory.max"], 1: ["memory.limit_in_bytes"]},
    "cpu": {2: ["cpu.max"], 1: ["cpu.cfs_quota_us", "cpu.cfs_period_us"]},
}


def cgroup_limits(controller: str, root: Path = Path("/")) -> Iterator[tuple[str, float]]:
    """This process's cgroup and those above it, each with its limit in bytes or in CPUs."""
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and controller not in controllers.split(","):
                continue
            top = root / "sys/fs/cgroup" / (controller if controllers else "")
            version = 1 if controllers else 2
            names = _FILES[controller][version]
            innermost = Path(group.lstrip("/"))
            for folder in (innermost, *innermost.parents):
                with suppress(OSError, ValueError, IndexError):  # absent, or "max"
                    words = " ".join((top / folder / name).read_text() for name in names).split()
                    limit = int(words[0]) / math.prod(map(int, words[1:]))
                    if limit > 0:
                        yield f"cgroup {folder}", limit


def allowed_cpus() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


class Claim(NamedTuple):
    """The limits that one process is under. Those of one name on one host are the same limit."""

    host: str
    cpus: set[int]
    quotas: dict[str, float]  # in CPUs
    memory: dict[str, float]  # in bytes


@cache
def _limits() -> tuple[dict[str, float], dict[str, float]]:
    """This process's CPU quotas and its memory limits, each by name."""
    memory = dict(cgroup_limits("memory"))
    if hasattr(os, "sysconf"):
        import resource

        memory["machine"] = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        if cap != resource.RLIM_INFINITY:
            memory[f"process {os.getpid()}"] = cap
    return dict(cgroup_limits("cpu")), memory or {"machine": _IF_UNKNOWN}


def own_claim() -> Claim:
    return Claim(socket.gethostname(), allowed_cpus(), *_limits())


class Share(NamedTuple):
    sharing: float  # how many ranks there are for each of this one's CPUs
    quota: float  # in CPUs
    memory: int  # in bytes: the limit that holds when the user gives no `max_memory`


def share_of(claim: Claim, claims: Sequence[Claim]) -> Share:
    """What one rank may use, given the `claims` of all ranks, which include its own."""
    on_host = [other for other in claims if other.host == claim.host]

    def tightest(limits: dict[str, float], limits_by_rank: list[dict[str, float]]) -> float:
        """The least of the limits, each divided among the ranks that are under it."""
        counts = Counter(name for rank_limits in limits_by_rank for name in rank_limits)
        return min((limit / counts[name] for name, limit in limits.items()), default=math.inf)

    sharing = sum(len(claim.cpus & other.cpus) for other in on_host) / len(claim.cpus)
    quota = tightest(claim.quotas, [other.quotas for other in on_host])
    memory = tightest(claim.memory, [other.memory for other in on_host])
    return Share(sharing, quota, int(_SHARE * memory))


def usable_memory() -> int:
    """The bytes that this process may use, if it shares its node with no other rank."""
    claim = own_claim()
    return share_of(claim, [claim]).memory
