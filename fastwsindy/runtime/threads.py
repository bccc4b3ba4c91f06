"""One thread budget, and the team of threads that spends it."""

import os
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache, partial
from math import inf
from queue import SimpleQueue
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from .allocation import allowed_cpus
from .arrays import Array
from .task_kernels import await_tasks, new_counter

Value = TypeVar("Value")


def default_threads(sharing: float = 1, quota: float = inf) -> int:
    """OMP_NUM_THREADS if set, or else a share of this process's CPUs; see `allocation.Share`."""
    allowed = len(allowed_cpus())
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    is_set = asked.isdigit() and int(asked) > 0
    wanted = int(asked) if is_set else min(allowed / sharing, quota)
    return max(1, min(int(wanted), allowed))


def _serve(inbox: SimpleQueue[Any], worker: int) -> None:
    """Run the jobs that arrive, until None does."""
    while job := inbox.get():
        job(worker)
        del job  # an idle thread must not keep the job's model alive


def _dismiss(inboxes: list[SimpleQueue[Any]]) -> None:
    for inbox in inboxes:
        inbox.put(None)


class Team:
    """The caller's thread, `size - 1` helpers and a reader, each started on first use.

    While the reader works a helper sits out, so jobs take tasks as they go.

    `close` ends the threads. A team that is never closed, as a model's in a solver's loop, tells
    its helpers to leave when it is collected. It does not wait for them then: the collector runs
    on any thread at any moment, and a join from inside another thread's start-up never returns.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self._is_reading = False
        self._inboxes: list[SimpleQueue[Any]] = []
        self._helpers: list[threading.Thread] = []
        self._reader: ThreadPoolExecutor | None = None
        self._process = -1  # the id of the process in which the helpers were started
        weakref.finalize(self, _dismiss, self._inboxes)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process starts threads of its own."""
        return Team, (self.size,)

    def close(self) -> None:
        """Wait for any read that is under way, and end every thread."""
        if self._reader:
            self._reader.shutdown(cancel_futures=True)
        _dismiss(self._inboxes)
        for helper in self._helpers:
            helper.join()
        self._reader = None
        self._helpers = []
        self._process = -1

    def read_ahead(self, read: Callable[[], Value]) -> Future[Value]:
        """Begin `read` on the reader's thread, after the reads that were begun before."""

        def in_place_of_a_helper() -> Value:
            self._is_reading = True
            try:
                return read()
            finally:
                self._is_reading = False

        self._reader = self._reader or ThreadPoolExecutor(1, "fastwsindy-reader")
        return self._reader.submit(in_place_of_a_helper)

    def _wake(self, job: Callable[[int], object]) -> int:
        """Give a job to the helpers, and return how many of them got it."""
        if self._process != os.getpid():  # threads do not survive a fork
            self._process = os.getpid()
            self._inboxes[:] = [SimpleQueue() for _ in range(1, self.size)]
            self._helpers = []
            for worker, inbox in enumerate(self._inboxes, 1):
                helper = threading.Thread(
                    target=_serve, args=(inbox, worker), name="fastwsindy-helper", daemon=True
                )
                helper.start()
                self._helpers.append(helper)
        sitting_out = 1 if self._is_reading else 0
        awake = self._inboxes[: self.size - 1 - sitting_out]
        for inbox in awake:
            inbox.put(job)
        return len(awake)

    def share(self, tasks: int, job: Callable[[Array, int], object]) -> int:
        """Run a kernel `job(counter, worker)` that takes tasks; return the sum of their results.

        It waits for the tasks, not the helpers: one that wakes late finds nothing left to do.
        """
        counter = new_counter()
        self._wake(partial(job, counter))
        job(counter, 0)
        return await_tasks(counter, tasks)

    def run(self, job: Callable[[int], object]) -> None:
        """Run Python code `job(worker)` on every thread, and wait for them all."""
        done: SimpleQueue[BaseException | None] = SimpleQueue()

        def guarded(worker: int) -> None:
            try:
                job(worker)
                done.put(None)
            except BaseException as error:
                done.put(error)

        helpers = self._wake(guarded)
        guarded(0)
        for error in [done.get() for _ in range(helpers + 1)]:
            if error:
                raise error


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


class _SerialBlas(AbstractContextManager[None]):
    """Holds BLAS to one thread while any model is inside: its idle threads would spin on ours."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limit = _controller().limit(limits=1, user_api="blas")
            self._inside += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limit.restore_original_limits()


serial_blas = _SerialBlas()
