"""Saves an example as a zarr group that xarray opens."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ..errors import InputError
from .example import Example, fields_of


def write_example(path: Path, example: Example, snapshots: Iterable[Any], steps: int) -> None:
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path} already exists; choose another name or remove it")
    lhs = list(example.equations()) if example.others else example.lhs
    group = zarr.open_group(path, mode="w-", attributes={"lhs": lhs})
    dims = ("t", *"xyz"[: len(example.shape)])
    shape = (steps, *example.shape)
    for name, size in zip(dims, shape, strict=True):
        step = example.dt if name == "t" else example.dx
        group.create_array(name, data=step * np.arange(size), dimension_names=[name])
    depth = 64 if len(example.shape) == 1 else 1  # a file per 1D snapshot would be all overhead
    layout: dict[str, Any] = {"shape": shape, "chunks": (depth, *example.shape), "dtype": "f8"}
    layout |= {"fill_value": np.nan, "compressors": None, "dimension_names": dims}
    arrays = {}
    pending = []
    for end, snapshot in enumerate(snapshots, 1):
        pending.append(fields_of(snapshot))
        if len(pending) == depth or end == steps:
            for name in pending[0]:
                if name not in arrays:
                    arrays[name] = group.create_array(name, **layout)
                arrays[name][end - len(pending) : end] = np.stack(
                    [fields[name] for fields in pending]
                )
            pending.clear()
