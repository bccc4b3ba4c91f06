"""A simulation that writes slowly, and leaves each snapshot half-written for a moment."""

import io
import sys
import time
from pathlib import Path

import numpy as np
import xarray as xr
import zarr

from ..support import KS


def preallocated(data, target):
    array = zarr.create_array(target, shape=data.shape, dtype="f8", chunks=(4, 64))
    for i, u in enumerate(data):
        array[i, :100] = u[:100]
        yield
        array[i, 100:] = u[100:]


def appended(data, target):
    for i, u in enumerate(data):
        step = xr.Dataset(
            {"u": (("t", "x"), u[None])}, {"t": [i * KS.dt], "x": KS.dx * np.arange(256)}
        )
        step.to_zarr(target, zarr_format=2, **{"append_dim": "t"} if i else {})
        yield


def folder(data, target):
    target.mkdir()
    for i, u in enumerate(data):
        np.save(content := io.BytesIO(), u)
        with open(target / f"step_{i}.npy", "wb", buffering=0) as file:
            file.write(content.getvalue()[:1000])
            yield
            file.write(content.getvalue()[1000:])


if __name__ == "__main__":
    print("ready", flush=True)
    for _ in globals()[sys.argv[1]](np.load(sys.argv[2]), Path(sys.argv[3])):
        time.sleep(0.04)
