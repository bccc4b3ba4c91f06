"""Every way of going faster gives the same answer. Speeds themselves are in benchmarks/."""

import multiprocessing
import os
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import zarr

import fastwsindy as fw
from fastwsindy.runtime.threads import default_threads
from fastwsindy.sources.formats import zarr_chunks

from ..support import KS_STEPS, ROOT, command, noisy, simulated, stream

WAVE = {"dx": 0.0491, "dt": 0.0122, "lhs": "u_tt"}
pytestmark = pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")


def volume():
    return noisy(simulated("wave3d", 60, (40, 36, 44)), 0.01)


def history(data, **options):
    return fw.identify(data, **WAVE | options).history.coefficient.values


@pytest.mark.slow
@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_threads_change_no_bit_and_engines_agree(method):
    run = partial(history, volume(), method=method, half_width=8, degree=7, stride=2)
    assert np.array_equal(run(threads=1), run(threads=3))
    assert np.allclose(run(engine="direct"), run(engine="fft"), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("engine", ["direct", "fft"])
def test_float32(engine):
    data = (1e9 * noisy(simulated("ks", 400), 0.01)).astype("f4")
    single, double = (
        fw.identify(data, precision=p, engine=engine, **KS_STEPS).equations["u_t"]
        for p in ("float32", "float64")
    )
    assert single == pytest.approx(double, rel=1e-4, abs=0)
    assert single != double


def test_a_warm_up_that_waits_on_disk_changes_nothing(monkeypatch):
    data = noisy(simulated("wave2d", 60, (30, 36)), 0.05)
    options = {"dx": 0.0156, "dt": 0.0122, "lhs": "u_tt"}
    monkeypatch.setattr("fastwsindy.calibrate.sample.RAW_BYTES", 0)
    expected = stream(fw.OnlineWSINDy(**options), data)[-1]
    monkeypatch.setattr("fastwsindy.calibrate.sample._HELD_BYTES", 0)
    assert stream(fw.OnlineWSINDy(**options), data)[-1].equations == expected.equations


def test_the_engine_follows_the_shape():
    data = np.random.default_rng(0).standard_normal((5, 20000))
    options = {"dx": 1, "dt": 1, "method": "paper", "memory": 5, "stride": 1}
    engines = [fw.identify(data, half_width=m, **options).settings["engine"] for m in (10, 2000)]
    assert engines == ["direct", "fft"]


@pytest.mark.parametrize("engine", ["direct", "fft"])
@pytest.mark.parametrize("periodic", [False, True])
def test_slabs_give_the_same_answer(tmp_path, periodic, engine):
    data = noisy(simulated("wave3d", 20, (100, 60, 64)), 0.01)
    data[:, 50, 3, 3] = np.nan
    zarr.create_array(tmp_path / "a.zarr", data=data, chunks=(1, 8, 60, 64))
    run = partial(
        history,
        tmp_path / "a.zarr",
        memory=9,
        stride=9,
        periodic=periodic,
        engine=engine,
        threads=1,
    )
    whole, sliced = run(), run(max_memory="45MB" if engine == "fft" else "15MB")
    assert np.allclose(sliced, whole, rtol=1e-9, atol=0)


def test_a_chunk_that_cannot_fit_is_refused(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", data=volume(), chunks=(60, 40, 36, 44))
    with pytest.raises(fw.InputError, match="compressed chunks of 30 MB"):
        history(tmp_path / "a.zarr", max_memory="50MB")


def test_each_chunk_is_decoded_once_in_the_pass(tmp_path, monkeypatch):
    zarr.create_array(tmp_path / "a.zarr", data=volume(), chunks=(8, 20, 36, 44))
    reads, contents = [], zarr_chunks._contents
    monkeypatch.setattr(zarr_chunks, "_contents", lambda path: reads.append(path) or contents(path))
    history(tmp_path / "a.zarr", select={"t": slice(3, None)})
    assert len(set(reads)) == 16
    assert len(reads) == 16 + 2  # the last snapshot is looked at first, for a half-written store


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(
    ("method", "engine"), [("paper", "direct"), ("paper", "fft"), ("adaptive", "auto")]
)
def test_a_steady_step_allocates_no_snapshot(method, engine, dtype):
    data = noisy(simulated("wave3d", 20, (100, 60, 64)), 0.01).astype(dtype)
    model = fw.OnlineWSINDy(
        **WAVE, method=method, engine=engine, memory=9, half_width=10, threads=1
    )
    stream(model, data[:12])
    tracemalloc.start()
    stream(model, data[12:])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < data[0].nbytes / 3


@pytest.mark.slow
def test_models_in_threads_and_in_forked_workers():
    run = partial(fw.identify, volume(), threads=2, **WAVE)
    expected = run()
    with ThreadPoolExecutor(2) as pool:
        results = [future.result() for future in [pool.submit(run), pool.submit(run)]]
    with multiprocessing.get_context("fork").Pool(2) as pool:
        results += [job.get(120) for job in [pool.apply_async(run), pool.apply_async(run)]]
    assert all(result.history.equals(expected.history) for result in results)


def test_the_default_thread_count(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(6), raising=False)
    for asked, sharing, expected in (
        ("", 1, 6),
        ("2", 1, 2),
        ("64", 1, 6),
        ("x", 2, 3),
        ("", 8, 1),
        ("3,1", 8, 3),
    ):
        monkeypatch.setenv("OMP_NUM_THREADS", asked)
        assert default_threads(sharing) == expected


@pytest.mark.slow
def test_jobs_that_start_at_once_share_a_cold_cache(tmp_path):
    """With no writable home, and with wisdom that is damaged."""
    np.save(tmp_path / "a.npy", simulated("ks", 400))
    (cache := tmp_path / f"fastwsindy-{os.getuid()}").mkdir()
    (cache / "wisdom.json").write_text('["(fftw')
    env = os.environ | {"TMPDIR": str(tmp_path)}
    env |= dict.fromkeys(["HOME", "XDG_CACHE_HOME", "FASTWSINDY_CACHE_DIR"], os.devnull)
    line = [
        "identify",
        tmp_path / "a.npy",
        "--dx",
        KS_STEPS["dx"],
        "--dt",
        0.586,
        "--method",
        "paper",
        "--engine",
        "fft",
    ]
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: command(*line, env=env), range(2))
    third = command(*line, env=env)
    assert first.stdout.startswith("u_t = -1.000 u_xx") and first.stdout[:50] == second.stdout[:50]
    assert "compiling" in first.stderr + second.stderr and "compiling" not in third.stderr
    assert third.stdout[:50] == first.stdout[:50]
    assert "fftw_wisdom" in (cache / "wisdom.json").read_text()


def test_help_imports_nothing_heavy():
    script = "import sys, fastwsindy.cli.main; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT).returncode == 0
