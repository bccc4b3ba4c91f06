"""Which folders are run stores, and which files in one are ours to remove.

A name proves nothing: simulations call their own files checkpoint.npz. The contents decide.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ..errors import InputError
from ..results.history import DIMENSIONS
from ..runtime.launcher import slurm_task
from .checkpoint import read_header

LOCK, CHECKPOINT, COMMITTED = "fastwsindy.lock", "checkpoint.npz", ".zmetadata"
EVIDENCE, INPUTS = "fastwsindy.evidence", "fastwsindy.inputs"
EARLIER = "fastwsindy.earlier"  # see `replacement`
_CLAIM = "fastwsindy.task-"
_ARRAYS = ("equation", "term", *DIMENSIONS)
# zarr writes a draft as NAME.UUID.partial, and we as .NAME.PID.partial.
_DRAFT = re.compile(
    r"(\.z\w+|[\d.]+)\.[0-9a-f]{32}\.partial|\.(checkpoint\.npz|fastwsindy\.\w+)\.\d+\.partial"
)
_IN_ARRAY = re.compile(r"\.zarray|\.zattrs|\d+(\.\d+)*")


def _files(path: Path, in_group: re.Pattern[str], in_array: re.Pattern[str]) -> Iterator[Path]:
    for folder, pattern in (path, in_group), *((path / name, in_array) for name in _ARRAYS):
        if folder.is_dir():
            yield from (p for p in sorted(folder.iterdir()) if pattern.fullmatch(p.name))


def history_files(path: Path) -> list[Path]:
    """The metadata and chunks of our arrays. Whatever else the user keeps among them is not."""
    return list(_files(path, re.compile(re.escape(COMMITTED)), _IN_ARRAY))


def run_files(path: Path) -> list[Path]:
    """All that a run is made of, the checkpoint first. The lock is the folder's, not the run's."""
    first = [path / name for name in (CHECKPOINT, EVIDENCE, INPUTS)]
    last = [path / name for name in (".zgroup", ".zattrs")]
    return [file for file in (*first, *history_files(path), *last) if file.is_file()]


def _has_our_attributes(path: Path) -> bool:
    with suppress(OSError, ValueError, TypeError):
        return "fastwsindy_format" in json.loads((path / ".zattrs").read_text())
    return False


def _has_our_checkpoint(path: Path) -> bool:
    """A run's checkpoint counts its rows; one that `OnlineWSINDy.save` wrote is the user's."""
    with suppress(OSError, InputError):
        return "rows" in read_header(path / CHECKPOINT)
    return False


def _is_just_begun(path: Path) -> bool:
    """A run that died before its first checkpoint leaves its lock, and only names that we use."""
    known = {LOCK, EVIDENCE, INPUTS, ".zgroup", ".zattrs", *_ARRAYS}
    names = [p.name for p in path.iterdir()]
    return LOCK in names and all(
        name in known or name.startswith(_CLAIM) or _DRAFT.fullmatch(name) for name in names
    )


def is_run_store(path: Path) -> bool:
    """A history that the user exported has our attributes too, but no lock or checkpoint."""
    if not path.is_dir():
        return False
    if (path / EARLIER).is_dir():  # its writer died while it replaced a run
        return (path / LOCK).is_file()
    if _has_our_attributes(path):
        return (path / LOCK).is_file() or (path / CHECKPOINT).is_file()
    return _has_our_checkpoint(path) or _is_just_begun(path)


def remove_drafts(path: Path) -> None:
    for draft in _files(path, _DRAFT, _DRAFT):
        draft.unlink()


def _remove(path: Path, files: list[Path]) -> None:
    for file in files:
        file.unlink()
    for name in _ARRAYS:
        with suppress(OSError):  # unless the user keeps something there
            (path / name).rmdir()


def remove_arrays(path: Path) -> None:
    _remove(path, history_files(path))


def remove_run(path: Path) -> None:
    remove_drafts(path)
    _remove(path, run_files(path))


def remove_markers(path: Path) -> None:
    for marker in path / LOCK, *path.glob(f"{_CLAIM}*"):
        marker.unlink(missing_ok=True)


def claim_for_task(path: Path) -> None:
    """Refuse a store that another task of the same Slurm step has taken.

    Tasks that srun starts without MPI cannot talk, and the lock misses those that come in turn.
    """
    task = slurm_task()
    if not task:
        return
    step, number = task
    claim = path / f"{_CLAIM}{step}"
    try:
        with claim.open("x") as file:
            file.write(number)
    except FileExistsError:
        if claim.read_text() != number:
            raise InputError(
                f"Slurm started several tasks without MPI, and another of them has taken {path}. "
                "To share one run, start them with MPI (srun --mpi=pmi2); to let each work alone, "
                "pass --no-mpi and give each its own out (--out)"
            ) from None
    for older in set(path.glob(f"{_CLAIM}*")) - {claim}:
        older.unlink(missing_ok=True)
