"""However a call ends, its threads and its files end with it."""

import gc
import os
import threading
from contextlib import contextmanager

import numpy as np
import pytest
import xarray as xr

import fastwsindy as fw

from ..sources.saved_files import T, X, Y, line, plane


def open_files(folder):
    names = (os.path.realpath(f"/proc/self/fd/{fd}") for fd in os.listdir("/proc/self/fd"))
    return [name for name in names if name.startswith(str(folder))]


@contextmanager
def leaving_nothing(folder):
    """The collector is off, so nothing can be left to it."""
    before = set(threading.enumerate())
    gc.disable()
    try:
        yield
        started = set(threading.enumerate()) - before
        assert not [thread for thread in started if not thread.name.startswith(("zarr", "asyncio"))]
        assert not open_files(folder)
    finally:
        gc.enable()


def saved(folder, form, u):
    data = xr.Dataset({"u": (("t", "x"), u)}, {"t": T, "x": X})
    if form == "series":
        for start in range(0, len(T), 20):
            data.isel(t=slice(start, start + 20)).to_netcdf(folder / f"part_{start}.nc")
        return folder
    if form == "zarr":
        data.to_zarr(folder / "data.zarr", zarr_format=2)
        return folder / "data.zarr"
    data.to_netcdf(folder / "data.nc", format=form)
    return folder / "data.nc"


def fail(_):
    raise ZeroDivisionError


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC", "series", "zarr"])
@pytest.mark.parametrize("options", [{}, {"follow": True, "idle_timeout": 0}], ids=str)
def test_a_callback_that_fails(tmp_path, form, options):
    data = saved(tmp_path, form, line())
    with leaving_nothing(tmp_path), pytest.raises(ZeroDivisionError) as failure:
        fw.identify(data, threads=2, callback=fail, **options)
    assert failure.traceback  # it was held throughout, with every frame of the call


@pytest.mark.parametrize("call", ["identify", "weak_system", "score", "runs"])
def test_a_snapshot_that_is_refused(tmp_path, call):
    result, u = fw.identify(line(), dx=0.1, dt=0.02), line()
    u[70, 5] = np.inf
    data = saved(tmp_path, "NETCDF4", u)
    calls = {
        "identify": lambda: fw.identify(data, threads=2, out=tmp_path / "run"),
        "weak_system": lambda: fw.weak_system(data, threads=2),
        "score": lambda: result.score(data, threads=2),
        "runs": lambda: fw.identify([data] * 10, runs=True, threads=2),
    }
    with leaving_nothing(tmp_path), pytest.raises(fw.InputError, match="snapshot 70") as failure:
        calls[call]()
    assert failure.traceback


@pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")
def test_a_run_with_helpers_and_advice(tmp_path):
    u = plane(T[:40], 0.05 * np.arange(256), 0.25 * np.r_[Y, Y + 2.4, Y + 4.8, Y + 7.2])
    np.save(tmp_path / "u.npy", u + np.sin(7 * u))
    with leaving_nothing(tmp_path):
        result = fw.identify(tmp_path / "u.npy", dx=(0.05, 0.0125), dt=0.02, threads=2)
    assert "misfit" in [finding.kind for finding in result.findings]


def test_a_slab_that_is_refused(tmp_path):
    u = plane(T[:12], 0.01 * np.arange(640), 0.005 * np.arange(480))
    u[9, 100, 5] = np.inf
    np.save(tmp_path / "u.npy", u)
    options = {"dx": (0.01, 0.005), "dt": 0.02, "memory": 5, "library": ["u_x", "u_y"]}
    with leaving_nothing(tmp_path), pytest.raises(fw.InputError, match="snapshot 9") as failure:
        fw.identify(tmp_path / "u.npy", threads=2, max_memory="20MB", stride=16, **options)
    assert failure.traceback
