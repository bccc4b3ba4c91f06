"""Reading a run store: its history, its evidence and its inputs, as they are at one moment."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..results.history import FORMAT, mark_unfinished
from .checkpoint import check_format, read_header
from .ownership import CHECKPOINT, COMMITTED, EVIDENCE, INPUTS, history_files, is_run_store
from .pinned import PinnedFile, pin_all


class _Buffers(Mapping[str, Any]):
    """Pinned files, as the dictionary behind a zarr `MemoryStore`."""

    def __init__(self, files: dict[str, PinnedFile]) -> None:
        self._files = files

    def __getitem__(self, key: str) -> Any:
        from zarr.core.buffer.cpu import Buffer

        with self._files[key].open() as file:
            return Buffer.from_bytes(file.read())

    def __iter__(self) -> Iterator[str]:
        return iter(self._files)

    def __len__(self) -> int:
        return len(self._files)


def _pinned_history(path: Path) -> dict[str, PinnedFile]:
    """The metadata are pinned first, so the chunks have at least the rows that those count. The
    last two chunks along time are always held, since a writer may yet revise or extend them."""
    metadata = pin_all(path, [path / COMMITTED, path / ".zgroup"], [])
    chunks = {
        file: int(file.name.partition(".")[0])  # the chunk's number along time
        for file in history_files(path)
        if file.name[0].isdigit()
    }
    last = max(chunks.values(), default=0)
    newest_first = sorted(chunks, key=chunks.__getitem__, reverse=True)
    recent = [file for file in newest_first if chunks[file] >= last - 1]
    labels = [path / "equation" / "0", path / "term" / "0"]
    older = newest_first[len(recent) :]
    return pin_all(path, [], older) | pin_all(path, [*labels, *recent], []) | metadata


class StoredRun:
    """What the store at `path` holds now. Later writes to it do not show.

    Attributes:
        evidence: the file that a refit needs, if there is one.
    """

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self._label = str(path)
        self._files = _pinned_history(self.path)
        self.evidence = pin_all(self.path, [], [self.path / EVIDENCE]).get(EVIDENCE)

    def _attributes(self) -> dict[str, Any]:
        try:
            with self._files[COMMITTED].open() as file:
                attributes = dict(json.load(file)["metadata"][".zattrs"])
            version = attributes["fastwsindy_format"]
        except (ValueError, KeyError):
            problem = "is not a fastwsindy run" if self.path.exists() else "does not exist"
            if is_run_store(self.path):
                problem = "holds no estimate yet"
            raise InputError(
                f"{self._label} {problem}; pass what identify wrote with --out"
            ) from None
        check_format(version, FORMAT, self._label)
        return attributes

    def history(self) -> Any:
        """A lazy `xarray.Dataset`."""
        import xarray
        from zarr.storage import MemoryStore

        attributes = self._attributes()
        buffers: Any = _Buffers(self._files)
        store = MemoryStore(buffers, read_only=True)
        history = xarray.open_zarr(store, chunks=None, zarr_format=2, consolidated=True)
        progress = None if "finished" in attributes else self._early_progress(attributes)
        if progress:
            attributes = mark_unfinished(attributes, *progress)
        return history.assign_attrs(attributes)

    def inputs(self) -> list[Path]:
        """The files that the run was read from: where they were, and where they are if they have
        moved with the store."""
        try:
            noted = json.loads((self.path / INPUTS).read_bytes())
        except FileNotFoundError:
            return self._early_inputs(self._attributes())
        here = self.path.resolve()
        moved = (here / os.path.relpath(file, noted["store"]) for file in noted["files"])
        return list(map(Path, dict.fromkeys([*noted["files"], *map(os.path.normpath, moved)])))

    # Releases up to 0.3.0 noted neither of those things, but their line `source` gives them away.

    def _early_progress(self, attributes: Mapping[str, Any]) -> tuple[int, int] | None:
        """The snapshots that the checkpoint has had, and the record's, if those are more."""
        total = re.search(r"(?:runs with|\):) (\d+) snapshots", attributes["source"])
        with suppress(InputError):  # the checkpoint may have been removed
            header = read_header(self.path / CHECKPOINT)
            count = header.get("session", header.get("clock", header))["count"]
            if total and count < int(total[1]) and not self.evidence:
                return count, int(total[1])
        return None

    def _early_inputs(self, attributes: Mapping[str, Any]) -> list[Path]:
        """The path as it was typed, in a folder that is not known: this one, or above the store."""
        from ..sources.reading.origins import input_files

        typed = re.search(r" from (.+?); time \(", attributes["source"])
        if not typed:
            return []
        folders = Path.cwd(), *self.path.parents
        return [file for folder in folders for file in input_files(folder / typed[1])]
