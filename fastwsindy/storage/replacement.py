"""Replacing the run in a store, so that the earlier one is kept until the new one can stand.

A run can be refused at its last snapshot, long after it began to write. So the earlier run's files
are moved into a folder within the store, and moved back if the new one fails. A rename takes no
room and keeps a file's identity.

The name of that folder says how far things have got, should the process be killed:

    moving   files are on their way in or out, and those in the store are the earlier run's too
    whole    it has all of the earlier run, and those in the store are the new run's
"""

import shutil
from pathlib import Path

from . import ownership
from .ownership import CHECKPOINT, EARLIER


def _folders(store: Path) -> tuple[Path, Path]:
    """They are two levels down, so that zarr does not take them for members of the store."""
    return store / EARLIER / "moving", store / EARLIER / "whole"


def _move_run(origin: Path, target: Path) -> None:
    for file in ownership.run_files(origin):
        moved = target / file.relative_to(origin)
        moved.parent.mkdir(parents=True, exist_ok=True)
        file.rename(moved)


def set_aside(store: Path) -> None:
    moving, whole = _folders(store)
    moving.mkdir(parents=True)
    _move_run(store, moving)
    moving.rename(whole)


def put_back(store: Path) -> None:
    """In place of the new run. This does nothing if no run was set aside."""
    moving, whole = _folders(store)
    if whole.exists():
        ownership.remove_run(store)
        whole.rename(moving)
    _move_run(moving, store)
    _discard(store)


def _discard(store: Path) -> None:
    if (store / EARLIER).exists():
        shutil.rmtree(store / EARLIER)


def settle(store: Path) -> None:
    """Keep the new run if it has a checkpoint to go on from, and else the earlier one."""
    moving, _ = _folders(store)
    if (store / CHECKPOINT).exists() and not moving.exists():
        _discard(store)
    else:
        put_back(store)
