"""Stores of a 3D wave that is periodic in time, so that hard links can make a run of any length."""

import os
import shutil
import tempfile
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import zarr

import fastwsindy as fw
from fastwsindy.sources.layout.request import Request
from fastwsindy.sources.reading.opening import open_sources
from fastwsindy.sources.reading.reader import Reader

from ..generator import writers
from .processes import command
from .steps import step_times

LAYOUTS = {
    "one snapshot": (1, 128, 128, 128),
    "32^3": (1, 32, 32, 32),
    "8 steps": (8, 128, 128, 128),
}
_MODES = np.array(
    [(1, 2, 2), (2, -2, 1), (3, 0, 0), (2, 4, -4), (0, 0, 6), (4, 4, 7), (8, -1, 4), (6, -6, 3)]
)


def wave(size: int, step: int, period: int = 40, rows: slice = slice(None)) -> np.ndarray:
    """Rows of one snapshot, with 1% noise. Each |k| is a multiple of 3: the period is 2 pi / 3."""
    x, phase = 2 * np.pi * np.arange(size) / size, np.arange(len(_MODES))
    turn = np.linalg.norm(_MODES, axis=1) * 2 * np.pi / 3 * step / period + phase
    along = np.exp(1j * (np.outer(x[rows], _MODES[:, 0]) - turn))
    across = np.exp(1j * (_MODES[:, 1, None, None] * x[:, None] + _MODES[:, 2, None, None] * x))
    u = np.tensordot(np.hstack([along.real, -along.imag]), np.vstack([across.real, across.imag]), 1)
    rng = np.random.default_rng([step, rows.start or 0])
    u += 0.07 * (rng.random(u.shape, np.float32) - 0.5)
    return u


def steps_of(size: int, period: int = 40) -> dict:
    return {"dx": 2 * np.pi / size, "dt": 2 * np.pi / 3 / period, "lhs": "u_tt"}


@contextmanager
def store(size, steps, chunks, compressed, period=40, dtype="f8"):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "wave.zarr")
        array = zarr.create_array(
            path, shape=(steps, *[size] * 3), chunks=chunks, dtype=dtype,
            compressors="auto" if compressed else None, attributes=steps_of(size, period),
        )  # fmt: skip
        depth, thickness = chunks[0], max(chunks[1], 128)
        for first, row in np.ndindex(period // depth, -(-size // thickness)):
            times, rows = (
                range(first * depth, (first + 1) * depth),
                slice(row * thickness, (row + 1) * thickness),
            )
            array[times.start : times.stop, rows] = np.array(
                [wave(size, t, period, rows) for t in times], dtype
            )
        for chunk in range(period // depth, steps // depth):
            shutil.copytree(
                path / f"c/{chunk % (period // depth)}", path / f"c/{chunk}", copy_function=os.link
            )
        os.sync()
        yield path


def _seconds(work) -> float:
    times = []
    for _ in range(2):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def overlap(layout: str, compressed: bool) -> tuple[float, float, float]:
    """Seconds for 200 snapshots of 128^3: decoding alone, computing alone, and `identify`."""
    held = [wave(128, step) for step in range(40)]
    warnings.simplefilter("ignore", fw.IdentificationWarning)
    with store(128, 200, LAYOUTS[layout], compressed) as path:
        reader = Reader(open_sources(path, Request())[0], (slice(None),) * 3, 2**30)

        def decode():
            for span in reader.spans(0, 200):
                reader.read(*span)[0].reshape(-1)[::512].sum()  # a mapped page is read when touched

        def compute():
            fw.identify((held[step % 40] for step in range(200)), **steps_of(128))

        return _seconds(decode), _seconds(compute), _seconds(lambda: fw.identify(path))


def peak_memory(steps: int, method: str = "adaptive") -> float:
    with store(128, steps, LAYOUTS["one snapshot"], True) as path:
        command(path, "--select", "t=0:20", "--method", method)  # compiling is not part of it
        return command(path, "--method", method)[2]


def _write_hdf5(folder: Path, layout: str, steps: int) -> Path:
    """The same wave as Dedalus writes it, in files of 20 snapshots, or as The Well does, in one."""
    known, is_well = steps_of(128), layout == "The Well"
    for first in range(0, steps, count := steps if is_well else 20):
        with h5py.File(folder / f"snapshots_s{first // count + 1}.h5", "w") as f:
            group, clock = ("dimensions", "time") if is_well else ("scales", "sim_time")
            f[f"{group}/{clock}"] = known["dt"] * np.arange(first, first + count)
            shape = (count, 128, 128, 128)
            if is_well:
                u = f.create_dataset("t0_fields/u", (1, *shape), "f8")
                f[group].attrs["spatial_dims"] = list("xyz")
            else:
                u = f.create_dataset("tasks/u", shape, "f8", chunks=(1, *shape[1:]))
            for i, axis in enumerate("xyz", 1):
                f[f"{group}/{axis}"] = known["dx"] * np.arange(128)
                if not is_well:
                    u.dims[i].attach_scale(f[f"{group}/{axis}"])
            for step in range(count):
                u[(0,) * is_well + (step,)] = wave(128, first + step)
    return folder


def peak_memory_of_layout(layout: str, steps: int = 100) -> float:
    with tempfile.TemporaryDirectory() as folder:
        path = _write_hdf5(Path(folder), layout, steps)
        command(path, "--select", "t=0:20", "--lhs", "u_tt")
        return command(path, "--lhs", "u_tt")[2]


FORMATS = {
    "ADIOS2": writers.adios,
    "openPMD in ADIOS2": writers.openpmd,
    "AMReX": writers.amrex,
    "OpenFOAM": writers.openfoam,
    "VTK, unstructured": writers.vtk_blocks,
}


def peak_memory_of_format(name: str, steps: int) -> float:
    known = steps_of(128)
    frames = ((known["dt"] * step, {"u": wave(128, step)}) for step in range(steps))
    with tempfile.TemporaryDirectory() as folder:
        path = FORMATS[name](Path(folder), frames, [known["dx"] * np.arange(129)] * 3)
        return command(path, "--lhs", "u_tt")[2]


def per_point(size: int, method: str) -> float:
    """Seconds per grid point of a step with the default settings."""
    held = [wave(size, step, 16) for step in range(16)]
    model = fw.OnlineWSINDy(method=method, **steps_of(size, 16))
    return float(np.median(step_times(model.update, held * 5))) / size**3


def slabs() -> tuple[dict, float, float]:
    """64 float32 snapshots of 512^3 under a budget of 1 GB: the result, seconds and megabytes."""
    with store(512, 64, (1, 32, 512, 512), False, 16, "f4") as path:
        command(path, "--select", "x=0:64", "--select", "t=0:12")
        return command(path, "--max-memory", "1GB")


def decoders(layout: str, compressed: bool) -> dict[str, float]:
    """Processor seconds per snapshot, for each way of reading that is installed."""
    depth = LAYOUTS[layout][0]

    def cost(read):
        read(slice(0, depth))
        start = time.process_time()
        for first in range(0, 16, depth):
            read(slice(first, first + depth)).sum()
        return (time.process_time() - start) / 16

    with store(128, 16, LAYOUTS[layout], compressed, 16) as path:
        field = open_sources(path, Request())[0].fields["u"]
        found = {"fastwsindy": cost(lambda t: field.read((t, *[slice(None)] * 3)))}
        found["zarr"] = cost(zarr.open(path).__getitem__)
        with zarr.config.set({"codec_pipeline.path": "zarrs.ZarrsCodecPipeline"}):
            found["zarrs"] = cost(zarr.open(path).__getitem__)
        import tensorstore

        array = tensorstore.open({"driver": "zarr3", "kvstore": f"file://{path}"}).result()
        return found | {"tensorstore": cost(lambda t: array[t].read().result())}
