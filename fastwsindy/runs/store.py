"""The run store: a zarr v2 group that grows along time, with the run's checkpoint inside.

Every file is replaced in one step, and the consolidated metadata last. So a reader always sees
whole rows, and after a crash the checkpoint says how many of them to keep.
"""

import json
import shutil
import warnings
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import zarr

from ..errors import InputError
from .checkpoint import check_format, read_checkpoint, write_checkpoint
from .estimate import Context, Estimate
from .files import DRAFT
from .history import DIMENSIONS, FORMAT, attributes, tabulate

_LOCK, _CHECKPOINT, _COMMITTED = "fastwsindy.lock", "checkpoint.npz", ".zmetadata"
_CHUNK_ROWS = 512


def _is_ours(path: Path) -> bool:
    return any((path / name).is_file() for name in (_LOCK, _CHECKPOINT))


def open_history(path: Path) -> Any:
    """The store as a lazy `xarray.Dataset`."""
    import xarray

    try:
        version = json.loads((path / _COMMITTED).read_text())["metadata"][".zattrs"][
            "fastwsindy_format"
        ]
    except (OSError, ValueError, KeyError):
        problem = "holds no estimate yet" if _is_ours(path) else "is not a fastwsindy run"
        raise InputError(
            f"{path} {problem if path.exists() else 'does not exist'}; pass what identify wrote "
            "with --out"
        ) from None
    check_format(version, FORMAT, path)
    return xarray.open_zarr(path, chunks=None)


class RunStore:
    """The one writer of a store. `saved` is the checkpoint to resume from, if there is one."""

    def __init__(self, path: Path, resume: bool, overwrite: bool) -> None:
        if path.exists() and not _is_ours(path) and (not path.is_dir() or any(path.iterdir())):
            raise InputError(
                f"{path} exists and is not a fastwsindy run; choose another out (--out)"
            )
        path.mkdir(parents=True, exist_ok=True)
        self.path, self.rows = path, 0
        self._group: Any = None
        self._lock = filelock.FileLock(path / _LOCK, timeout=0)
        try:
            self._lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"another process is writing {path}; wait for it, or choose another out (--out)"
            ) from None
        self._resume = resume
        self.saved: dict[str, Any] | None = None
        try:
            if resume and (path / _CHECKPOINT).exists():
                self.saved = read_checkpoint(path / _CHECKPOINT)
            elif self._holds_a_run() and not (resume or overwrite):
                raise InputError(
                    f"{path} already holds a run; continue it with resume (--resume), replace it "
                    "with overwrite (--overwrite), or choose another out (--out)"
                )
        except InputError:
            self._lock.release()
            raise

    def _holds_a_run(self) -> bool:
        return any((self.path / name).exists() for name in (_CHECKPOINT, _COMMITTED))

    def _open(self, rows: int) -> Any:
        """Cut back to `rows`. It waits for the first write, so that a refused run loses nothing."""
        if self._group is None:
            for draft in self.path.rglob(f"*{DRAFT}"):
                draft.unlink()
            for entry in sorted(self.path.iterdir(), key=lambda p: p.name != _CHECKPOINT):
                keep = entry.name == _LOCK or (entry.name == _CHECKPOINT and self._resume)
                if not (rows or keep):
                    shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
            self._group = zarr.open_group(
                self.path, mode="a", zarr_format=2, use_consolidated=False
            )
        return self._group

    def append(self, estimates: list[Estimate], context: Context, source: str) -> None:
        group = self._open(self.rows)
        if not self.rows:
            for name, labels in ("equation", context.lhs), ("term", context.terms):
                self._create(name, (name,), np.array(labels), (len(labels),))[:] = np.array(labels)
        for name, values in tabulate(estimates).items() if estimates else ():
            if not self.rows:
                self._create(name, DIMENSIONS[name], values, (_CHUNK_ROWS, *values.shape[1:]))
            array = group[name]
            array.resize((self.rows + len(values), *values.shape[1:]))
            array[self.rows :] = values
        self.rows += len(estimates)
        for name in DIMENSIONS if not estimates else ():
            group[name].resize((self.rows, *group[name].shape[1:]))
        group.attrs.update(attributes(context, source))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that the lock and the checkpoint are not arrays
            zarr.consolidate_metadata(self.path, zarr_format=2)

    def _create(self, name: str, dims: tuple[str, ...], like: Any, chunks: tuple[int, ...]) -> Any:
        return self._open(0).create_array(
            name, shape=like.shape, dtype=like.dtype, chunks=chunks, fill_value=None,
            attributes={"_ARRAY_DIMENSIONS": list(dims)}, overwrite=True,
            config={"write_empty_chunks": True},
        )  # fmt: skip

    def checkpoint(self, state: dict[str, Any]) -> None:
        self._open(self.rows)
        write_checkpoint(self.path / _CHECKPOINT, state | {"rows": self.rows})

    def close(self) -> None:
        """Let go of the store, and remove it if the run never began."""
        if not self._holds_a_run():
            shutil.rmtree(self.path, ignore_errors=True)
        self._lock.release()
