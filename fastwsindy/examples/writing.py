"""Saves an example as a zarr group that xarray opens."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import zarr

from ..errors import InputError
from ..runtime.arrays import Array
from .example import Example


def write_example(path: Path, example: Example, snapshots: Iterable[Array], steps: int) -> None:
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path} already exists; choose another name or remove it")
    group = zarr.open_group(path, mode="w-", attributes={"lhs": example.lhs})
    dims = ("t", *"xyz"[: len(example.shape)])
    shape = (steps, *example.shape)
    for name, size in zip(dims, shape, strict=True):
        step = example.dt if name == "t" else example.dx
        group.create_array(name, data=step * np.arange(size), dimension_names=[name])
    depth = 64 if len(example.shape) == 1 else 1  # a file per 1D snapshot would be all overhead
    u = group.create_array(
        "u",
        shape=shape,
        chunks=(depth, *example.shape),
        dtype="f8",
        fill_value=np.nan,
        compressors=None,
        dimension_names=dims,
    )
    held = []
    for end, snapshot in enumerate(snapshots, 1):
        held.append(snapshot)
        if len(held) == depth or end == steps:
            u[end - len(held) : end] = np.stack(held)
            held.clear()
