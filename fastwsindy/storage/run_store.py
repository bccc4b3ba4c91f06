"""The run store: a zarr v2 group that grows along time, with the run's checkpoint inside.

Every file is replaced in one step, and the consolidated metadata last. So a reader always sees
whole rows, and after a crash the checkpoint says how many of them to keep.
"""

import json
import warnings
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ..errors import InputError
from ..results.estimate import Context, Estimate
from ..results.history import DIMENSIONS, FORMAT, tabulate
from ..runtime.files import replacing
from ..runtime.locks import exclusive
from . import ownership, replacement
from .checkpoint import read_checkpoint, write_checkpoint
from .ownership import CHECKPOINT, COMMITTED, EVIDENCE, INPUTS, LOCK, is_run_store

_CHUNK_ROWS = 512


class RunStore:
    """The one writer of a store. `saved` is the checkpoint to resume from, if there is one."""

    def __init__(self, path: Path, resume: bool, overwrite: bool) -> None:
        if path.exists() and not is_run_store(path) and (not path.is_dir() or any(path.iterdir())):
            raise InputError(
                f"{path} exists and is not a fastwsindy run; choose another out (--out)"
            )
        self._is_new = not path.exists()
        path.mkdir(parents=True, exist_ok=True)
        self.path, self.rows = path, 0
        self._group: Any = None
        self._inputs: list[Path] | None = None
        self.saved: dict[str, Any] | None = None
        with ExitStack() as stack:
            (path / LOCK).touch()  # before the claim, so that another task knows the folder as ours
            ownership.claim_for_task(path)
            try:
                stack.enter_context(exclusive(path / LOCK, timeout=0))
            except TimeoutError:
                raise InputError(
                    f"another process is writing {path}; wait for it, or choose another out (--out)"
                ) from None
            replacement.settle(path)
            self._goes_on = resume and (path / CHECKPOINT).exists()
            if self._goes_on:
                self.saved = read_checkpoint(path / CHECKPOINT)
            elif self._holds_a_run() and not (resume or overwrite):
                raise InputError(
                    f"{path} already holds a run; continue it with resume (--resume), replace it "
                    "with overwrite (--overwrite), or choose another out (--out)"
                )
            self._lock = stack.pop_all()

    def _holds_a_run(self) -> bool:
        return any((self.path / name).exists() for name in (CHECKPOINT, COMMITTED))

    def _open(self) -> Any:
        """The group, at the first write: emptied, unless the run goes on from some of its rows."""
        if self._group is None:
            ownership.remove_drafts(self.path)
            if self._holds_a_run() and not self._goes_on:
                replacement.set_aside(self.path)
            (self.path / EVIDENCE).unlink(missing_ok=True)  # it is of the run as it ended before
            if not self.rows:
                ownership.remove_arrays(self.path)
            self._group = zarr.open_group(
                self.path, mode="a", zarr_format=2, use_consolidated=False
            )
            if not self.rows:
                # A run that resumes has not the snapshots to make its pictures again.
                kept = {k: v for k, v in self._group.attrs.items() if k == "pictures"}
                self._group.attrs.put({"fastwsindy_format": FORMAT, **kept})
        return self._group

    def note_inputs(self, files: list[Path]) -> None:
        """The files that the run is read from, which its reports must not replace."""
        if files != self._inputs:
            self._open()
            noted = {"store": str(self.path.resolve()), "files": [str(f.resolve()) for f in files]}
            with replacing(self.path / INPUTS) as draft:
                draft.write_text(json.dumps(noted))
            self._inputs = files

    def append(
        self, estimates: list[Estimate], context: Context, attributes: dict[str, Any]
    ) -> None:
        """Attributes that are not among the new ones stay."""
        group = self._open()
        if not self.rows:
            ownership.remove_arrays(self.path)  # a write that failed may have left some
            for name, labels in ("equation", context.lhs), ("term", context.terms):
                self._create(name, (name,), np.array(labels), (len(labels),))[:] = np.array(labels)
        table = tabulate(estimates) if estimates else {}
        for name, values in table.items():
            if not self.rows:
                self._create(name, DIMENSIONS[name], values, (_CHUNK_ROWS, *values.shape[1:]))
            array = group[name]
            array.resize((self.rows + len(values), *values.shape[1:]))
            array[self.rows :] = values
        self.rows += len(estimates)
        if not estimates:  # rows may still have been withdrawn
            for name in DIMENSIONS:
                group[name].resize((self.rows, *group[name].shape[1:]))
        group.attrs.update(attributes)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that the lock and the checkpoint are not arrays
            zarr.consolidate_metadata(self.path, zarr_format=2)

    def _create(self, name: str, dims: tuple[str, ...], like: Any, chunks: tuple[int, ...]) -> Any:
        return self._open().create_array(
            name,
            shape=like.shape,
            dtype=like.dtype,
            chunks=chunks,
            fill_value=None,
            attributes={"_ARRAY_DIMENSIONS": list(dims)},
            config={"write_empty_chunks": True},
        )

    def checkpoint(self, state: dict[str, Any]) -> None:
        self._open()
        write_checkpoint(self.path / CHECKPOINT, state | {"rows": self.rows})

    def keep_evidence(self, evidence: dict[str, Any]) -> None:
        self._open()
        write_checkpoint(self.path / EVIDENCE, evidence)

    def close(self, has_failed: bool) -> None:
        """Let go of the store, and remove it if the run never began. If the run `has_failed`, any
        that it was to replace is put back."""
        with self._lock, suppress(OSError):
            if has_failed:
                replacement.put_back(self.path)
            else:
                replacement.settle(self.path)
            if not self._holds_a_run():
                ownership.remove_run(self.path)
                ownership.remove_markers(self.path)
                if self._is_new:
                    self.path.rmdir()
