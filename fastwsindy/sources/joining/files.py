"""Which files make up a record, and in what order."""

import glob
import json
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ...errors import InputError
from ..catalog import reading
from ..formats.detection import INDEXES, KINDS, TEXT, store_kind
from ..names import NUMBER, common_start
from .stamps import stamped_times
from .strays import is_our_output, is_secondary


def file_numbers(paths: Sequence[Path]) -> list[float] | None:
    """The number in each name, sign and exponent included, if the names differ in nothing else."""
    names = [str(path) for path in paths]
    head = re.sub(r"[\d.]*(?:(?<=\d)e[-+]?\d*)?$", "", common_start(names))
    tail = common_start([name[::-1] for name in names])[::-1]
    tail = re.sub(r"^(?:\.?\d|e[-+]?\d|[-+]\d)*", "", tail)
    middles = [name[len(head) : len(name) - len(tail)] for name in names]
    if all(re.fullmatch(r"[-+]?\d+(\.\d*)?(e[-+]?\d\d?)?", middle) for middle in middles):
        return [float(middle) for middle in middles]
    return None


def natural_order(paths: Sequence[Path]) -> list[Path]:
    """step_2 before step_10, t_-0.5 before t_0.25 before t_0.5, and dates by the calendar."""
    if numbers := stamped_times(paths) or file_numbers(paths):
        return [path for _, path in sorted(zip(numbers, paths, strict=True))]

    def key(path: Path) -> list[Any]:
        parts = re.split(r"(\d+)", str(path))
        return [int(part) if i % 2 else part for i, part in enumerate(parts)]

    return sorted(paths, key=key)


def _data_files(folder: Path) -> list[Path]:
    """An index if there is one, else the files of the commonest format. Text is likeliest to be
    a log or notes, so any other format comes before it. Checkpoints and the like do not count."""
    by_kind: dict[str, list[Path]] = defaultdict(list)
    for path in folder.iterdir():
        if path.name[0] == ".":
            continue
        if kind := KINDS.get(path.suffix.lower()) or store_kind(path):
            by_kind[kind].append(path)
    for kind, paths in list(by_kind.items()):
        series = families(paths).values()
        by_kind[kind] = [path for alike in series if not is_our_output(alike[0]) for path in alike]

    def merit(kind: str) -> tuple[bool | int | str, ...]:
        paths = [path for path in by_kind[kind] if not is_secondary(path.stem)]
        is_index = kind in INDEXES.values()
        is_store = any(map(Path.is_dir, paths[:1]))
        size = sum(path.stat().st_size for path in paths[:1] if path.exists())
        return is_index, kind != TEXT, len(paths), is_store, size, len(by_kind[kind])

    kind = max(filter(by_kind.get, sorted(by_kind)), key=merit, default="")
    # A parallel VTK file stands for its pieces, and a list of blocks for those.
    wholes = [path for path in by_kind[kind] if path.suffix.startswith((".pvt", ".vtm"))]
    return wholes or by_kind[kind]


def list_files(pattern: Path) -> list[Path]:
    """What a glob matches, or the data files in a folder."""
    matches = _data_files(pattern) if pattern.is_dir() else map(Path, glob.glob(str(pattern)))
    return natural_order(list(matches))


def empty_folder_refusal(folder: Path) -> InputError:
    """The error for a folder with no data files. Folders inside it may be steps or runs, which only
    the user can tell."""
    if any(folder.glob("fort.q[0-9]*")):
        return InputError(
            f"{folder} holds Clawpack's ASCII output, which is not read; write it with "
            "claw.output_format = 'hdf5'"
        )
    inner = natural_order([path for path in folder.iterdir() if path.is_dir()])
    if files := next(filter(None, map(_data_files, inner)), None):
        name = files[0].name if len(files) == 1 else f"*{files[0].suffix}"
        return InputError(
            f"{folder} holds no data files, but its folders do; pass one of them, or the pattern "
            f"'{folder / '*' / name}' if they are the parts of one record"
        )
    return InputError(
        f"{folder} is a folder, but not a zarr store or the like, and holds no data files; pass a "
        "file, a store, or a pattern such as 'run/step_*.npy'"
    )


def families(paths: Sequence[Path]) -> dict[str, list[Path]]:
    """Group the files whose names differ only in their numbers, under the rest of those names."""
    by_stem = defaultdict(list)
    for path in paths:
        by_stem[NUMBER.sub("", path.stem).strip("_-.= ")].append(path)
    return {stem: natural_order(family) for stem, family in by_stem.items()}


def read_index(path: Path) -> tuple[list[Path], list[float]]:
    """The files and the times that ParaView's .pvd or .series lists."""
    with reading(str(path)):
        if path.suffix == ".series":
            rows: list[Any] = [
                (row["name"], row["time"], 0) for row in json.loads(path.read_bytes())["files"]
            ]
        else:
            sets = ElementTree.parse(path).iter("DataSet")
            rows = [(s.attrib["file"], s.get("timestep", "nan"), s.get("part") or 0) for s in sets]
        times = [float(time) for _, time, _ in rows]
    if len({part for *_, part in rows}) != 1:
        raise InputError(
            f"{path} lists {'several parts for each time' if rows else 'no files'}; pass the files "
            "of one grid by a pattern, or merge the parts with ParaView's Resample To Image"
        )
    return [path.parent / name.replace("\\", "/") for name, *_ in rows], times
