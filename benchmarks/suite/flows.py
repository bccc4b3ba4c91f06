"""Turbulence at 128^3, with the defaults: decaying, with its pressure; or stirred, with none."""

import os
import tempfile
import time
from contextlib import contextmanager
from functools import cache, lru_cache
from itertools import islice
from pathlib import Path

import numpy as np
import zarr

import fastwsindy as fw
from fastwsindy.examples import EXAMPLES
from fastwsindy.sources.layout.request import Request
from fastwsindy.sources.reading.opening import open_sources
from fastwsindy.sources.reading.reader import Reader
from fastwsindy.weakform.budget import WARM_UP

from .processes import command
from .steps import step_times

FLOW = EXAMPLES["navier-stokes"]
SETTINGS = {"dx": FLOW.dx, "dt": FLOW.dt, "lhs": list(FLOW.equations()), "periodic": True}
NAMES = {False: "decaying, with its pressure", True: "stirred, with none"}
LARGE_STEPS = 56  # past the warm-up, and few enough to stay in the page cache


def _flow(stirred: bool):
    return FLOW.variant(stirred=stirred, pressure=not stirred)


@lru_cache(1)
def snapshots(stirred: bool) -> list[dict[str, np.ndarray]]:
    """100 with 5% noise: up to 6.7 GB, which take some minutes to simulate."""
    return list(_flow(stirred).snapshots(noise=0.05))


@cache
def _in_single_precision() -> list[dict[str, np.ndarray]]:
    some = islice(snapshots(False), LARGE_STEPS)
    found = [{name: u.astype("f4") for name, u in snapshot.items()} for snapshot in some]
    snapshots.cache_clear()  # they would push the store out of the page cache
    return found


def check(equations, stirred: bool = False) -> None:
    assert {k: set(v) for k, v in equations.items()} == {
        k: set(v) for k, v in _flow(stirred).equations().items()
    }


def streamed(stirred: bool) -> tuple[fw.OnlineWSINDy, np.ndarray]:
    """A model that has had all the snapshots, and the seconds of each `update`."""
    model, found = fw.OnlineWSINDy(**SETTINGS), []
    seconds = step_times(lambda own: found.append(model.update(own)), snapshots(stirred), 0)
    check(found[-1].equations, stirred)
    return model, seconds


def mean_steps(stirred: bool = False) -> tuple[float, float, float]:
    """Seconds for an `update`: after the warm-up, and over the whole run. Last, the slowest after
    the warm-up, over the median."""
    seconds = streamed(stirred)[1]
    later = seconds[WARM_UP:]
    return float(later.mean()), float(seconds.mean()), float(later.max() / np.median(later))


@contextmanager
def large_store(chunk: int, compressed: bool):
    """The same flow twice along each axis, which is 256^3, in single precision and cubic chunks.

    The noise is repeated too, so the chunks of the first 128^3 serve for all, through hard links.
    """
    with tempfile.TemporaryDirectory() as folder:
        path, each = Path(folder, "flow.zarr"), 128 // chunk
        group = zarr.open_group(path, mode="w", attributes=SETTINGS)
        for name in "uvwp":
            array = group.create_array(
                name, shape=(LARGE_STEPS, 256, 256, 256), chunks=(1, *[chunk] * 3), dtype="f4",
                compressors="auto" if compressed else None, dimension_names=list("txyz"),
            )  # fmt: skip
            for step, snapshot in enumerate(_in_single_precision()):
                if not each:
                    array[step] = np.tile(snapshot[name], (2, 2, 2))
                    continue
                array[step, :128, :128, :128] = snapshot[name]
                for place in np.ndindex(*[2 * each] * 3):
                    old, new = (
                        path.joinpath(name, "c", str(step), *map(str, at))
                        for at in (np.mod(place, each), place)
                    )
                    if old != new:
                        new.parent.mkdir(parents=True, exist_ok=True)
                        os.link(old, new)
        os.sync()
        yield path


def _decode_and_compute(path: Path) -> tuple[float, float]:
    """Seconds for each, when they take turns on whole snapshots."""
    (source,) = open_sources(path, Request())
    reader, model = Reader(source, (slice(None),) * 3, 1), fw.OnlineWSINDy(**SETTINGS)
    decode = compute = 0.0
    for step in range(source.shape[0]):
        start = time.perf_counter()
        blocks = reader.read(step, step + 1)
        for block in blocks:
            block.reshape(-1)[::1024].sum()  # a mapped page is read when touched
        middle = time.perf_counter()
        model.update({k: block[0] for k, block in zip(source.fields, blocks, strict=True)})
        decode, compute = decode + middle - start, compute + time.perf_counter() - middle
    return decode, compute


def _quietest(path: Path) -> list[float]:
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        check(fw.identify(path, periodic=True).equations)
        whole = time.perf_counter() - start
        seconds.append((*_decode_and_compute(path), whole))
    return np.min(seconds, axis=0).tolist()


@contextmanager
def _store(stirred: bool):
    """Of the 128^3 flow, in single precision."""
    with tempfile.TemporaryDirectory() as folder:
        group = zarr.open_group(path := Path(folder, "flow.zarr"), mode="w", attributes=SETTINGS)
        for name in snapshots(stirred)[0]:
            data = np.array([snapshot[name] for snapshot in snapshots(stirred)], "f4")
            chunks = (1, *data.shape[1:])
            group.create_array(name, data=data, chunks=chunks, dimension_names=list("txyz"))
        yield path


def from_zarr() -> list[float]:
    """Seconds for decoding, the steps, and `identify`."""
    with _store(False) as path:
        return _quietest(path)


def peak_memory(stirred: bool) -> float:
    """Of the command, in megabytes."""
    with _store(stirred) as path:
        result, _, peak = command(path, "--periodic")
    check(result["equations"], stirred)
    return peak


def per_point_ratio() -> float:
    """A step's time for each point with the flow twice along each axis, over that at 128^3."""

    def seconds(copies: int) -> float:
        some = islice(snapshots(False), WARM_UP + 20)
        data = ({name: np.tile(u, [copies] * 3) for name, u in own.items()} for own in some)
        return np.median(step_times(fw.OnlineWSINDy(**SETTINGS).update, data, WARM_UP)) / copies**3

    return float(seconds(2) / seconds(1))


def large(chunk: int, compressed: bool) -> tuple[float, float, float, float]:
    """Seconds for decoding alone, computing alone and `identify`, each in its quietest round; and
    the command's megabytes."""
    with large_store(chunk, compressed) as path:
        result, _, peak = command(path, "--periodic")
        check(result["equations"])
        return *_quietest(path), peak
