"""The processes that share one model, through an mpi4py communicator."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..errors import InfiniteValues, InputError
from .allocation import own_claim, share_of
from .arrays import Array

DIFFERENT_RUNS = ". If the ranks are to work alone, each on its own input, pass --no-mpi"


def _report(failure: Exception) -> tuple[type[Exception], str]:
    """The type and the message that the other ranks raise for it."""
    if isinstance(failure, InfiniteValues):
        return InfiniteValues, str(failure)
    if isinstance(failure, InputError | OSError):
        return InputError, str(failure)
    return RuntimeError, repr(failure)


class Group:
    """The ranks of a communicator, or this process alone if there is none.

    Every method is collective, and so is the constructor. `share` is what this rank may use of its
    node.
    """

    def __init__(self, comm: Any = None) -> None:
        if comm is not None and not hasattr(comm, "Allreduce"):
            raise InputError("comm must be an mpi4py communicator, such as MPI.COMM_WORLD")
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self.comm: Any = comm if self.size > 1 else None
        claim = own_claim()
        share = share_of(claim, self.gather(claim))
        self.share = share._replace(memory=min(self.gather(share.memory)))  # so all refuse alike

    def __reduce__(self) -> tuple[Any, ...]:
        """No communicator crosses to another process, which then works alone."""
        return Group, ()

    def sum(self, *arrays: Array) -> None:
        """Add over the ranks, in place. One rank adds and tells all, so all get the same bits."""
        if self.comm:
            from mpi4py import MPI

            for array in arrays:
                if self.rank == 0:
                    self.comm.Reduce(MPI.IN_PLACE, array)
                else:
                    self.comm.Reduce(array, None)
                self.comm.Bcast(array)

    def gather(self, value: Any) -> list[Any]:
        return self.comm.allgather(value) if self.comm else [value]

    def broadcast(self, value: Any) -> Any:
        """The first rank's value."""
        return self.comm.bcast(value) if self.comm else value

    def most(self, value: int) -> int:
        """The maximum over the ranks."""
        if not self.comm:
            return value
        from mpi4py import MPI

        maximum = np.array([value], np.int64)
        self.comm.Allreduce(MPI.IN_PLACE, maximum, MPI.MAX)
        return int(maximum[0])

    @contextmanager
    def together(self, if_alone: str = "") -> Iterator[None]:
        """If the block, which must not communicate, fails on one rank, it fails on all.

        `if_alone` ends the message of a failure that not all ranks share.
        """
        if not self.comm:
            yield
            return
        failure = None
        try:
            yield
        except Exception as error:
            failure = error
        if self.most(failure is not None):
            reports = self.gather(_report(failure) if failure else None)
            rank, (kind, message) = next((i, r) for i, r in enumerate(reports) if r)
            if any(report != reports[0] for report in reports):
                message = f"rank {rank}: {message}{if_alone}"
            raise kind(message) from failure
