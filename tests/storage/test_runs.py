"""The run store, checkpoints, following and reports."""

import csv
import errno
import json
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

import fastwsindy as fw
from benchmarks.switching import forced_ks
from fastwsindy.storage import run_store as store

from ..support import KS, KS_STEPS, ROOT, command, noisy, simulated, stream

FIXTURES = ROOT / "tests/data"


def assert_same_history(one, other):
    assert one.sizes == other.sizes
    for name in ("time", *one.data_vars):
        assert np.allclose(one[name], other[name], rtol=1e-10, atol=1e-10), name


@pytest.fixture(scope="module")
def eventful():
    """A start below the noise, so a second warm-up, and then a term that switches on."""
    start = 1e-4 * np.random.default_rng(0).standard_normal(256)
    return noisy(forced_ks(320, lambda step: {3: 0.3 * (step > 240)}, start), 0.05)


def labelled(data):
    return xr.DataArray(
        data, {"t": KS.dt * np.arange(len(data)), "x": KS.dx * np.arange(256)}, name="u"
    )


@pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")
@pytest.mark.parametrize(
    "options", [{}, {"method": "paper"}, {"method": "paper", "half_width": "auto"}]
)
def test_a_model_saved_and_loaded_every_few_steps_is_unchanged(eventful, tmp_path, options):
    unbroken, model = (fw.OnlineWSINDy(**KS_STEPS, **options) for _ in range(2))
    for step, u in enumerate(eventful):
        if step % 7 == 0:
            model.save(tmp_path / "model")
            model = fw.OnlineWSINDy.load(tmp_path / "model")
        expected, found = unbroken.update(u), model.update(u)
        for name in ("equations", "stderr", "time", "events", "warnings") if expected else ():
            assert getattr(found, name) == getattr(expected, name)
    assert len(found.events) == (not options)


def test_a_checkpoint_among_the_integrals_of_a_warm_up(tmp_path):
    data = noisy(simulated("wave3d", 56, (72, 72, 72)), 0.01)
    unbroken, model = (fw.OnlineWSINDy(0.0491, 0.0122, lhs="u_tt", stride=6) for _ in range(2))
    assert not stream(model, data[:30])
    model.save(tmp_path / "model")
    found = stream(fw.OnlineWSINDy.load(tmp_path / "model"), data[30:])[-1]
    assert found.equations == stream(unbroken, data)[-1].equations


def test_loading_needs_functions_again_and_refuses_other_files(tmp_path):
    path, functions = tmp_path / "model", {"f": np.tanh}
    fw.OnlineWSINDy(1, 1, library=fw.Library(add="f(u)", functions=functions)).save(path)
    assert fw.OnlineWSINDy.load(path, functions=functions).update(np.ones(64)) is None
    with pytest.raises(fw.InputError, match=r"calls f.*functions="):
        fw.OnlineWSINDy.load(path)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(fw.InputError, match="damaged"):
        fw.OnlineWSINDy.load(path)
    np.savez(tmp_path / "new", header=np.frombuffer(b'{"fastwsindy_checkpoint": 99}', "u1"))
    with pytest.raises(fw.InputError, match=r"format 99.*upgrade"):
        fw.OnlineWSINDy.load(tmp_path / "new.npz")


def test_the_store_is_the_history(eventful, tmp_path):
    seen = []
    result = fw.identify(eventful, out=tmp_path / "run.zarr", callback=seen.append, **KS_STEPS)
    stored, expected = xr.open_zarr(tmp_path / "run.zarr"), fw.identify(eventful, **KS_STEPS)
    assert stored.identical(expected.history)
    assert [estimate.time for estimate in seen] == stored.time.values.tolist()
    assert json.loads(stored.events)[0]["term"] == "u_xxx"
    opened = fw.Result.open(tmp_path / "run.zarr")
    for name in "equations", "stderr", "events", "settings", "time", "residual", "source":
        assert getattr(opened, name) == getattr(result, name) == getattr(expected, name)
    opened.to_csv(tmp_path / "run.csv")
    rows = list(csv.DictReader((tmp_path / "run.csv").read_text().splitlines()))
    assert {r["term"]: float(r["coefficient"]) for r in rows[-4:]} == result.equations["u_t"]


def test_nothing_is_overwritten_unasked(tmp_path):
    data, out = tmp_path / "data.zarr", tmp_path / "run.zarr"
    labelled(simulated("ks", 400)[:80]).to_zarr(data, zarr_format=2)

    def second_writer(_):
        with pytest.raises(fw.InputError, match="another process is writing"):
            fw.identify(data, out=out, overwrite=True)

    with pytest.raises(fw.InputError, match="half_width"):
        fw.identify(data, out=out, half_width=200)
    fw.identify(data, out=out, callback=second_writer)
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes/thesis.tex").write_text("years of work")
    for options, message in [
        ({"out": out}, "already holds a run"),
        ({"out": out, "overwrite": True, "half_width": 200}, "half_width"),
        ({"out": data, "overwrite": True}, "write into the data"),
        ({"out": data / "run"}, "write into the data"),
        ({"out": tmp_path / "notes", "overwrite": True}, "not a fastwsindy run"),
        ({"resume": True}, "needs out"),
        ({"out": out, "resume": True, "memory": 9}, "memory was the default and is now 9"),
        ({"out": out, "resume": True, "dx": 1.0}, "dx was"),
        ({"out": out, "resume": True, "library": fw.Library(trig=1)}, "library's trig was 0"),
        ({"out": out, "resume": True, "select": {"x": slice(200)}}, "shape was"),
        ({"out": out, "resume": True, "select": {"t": slice(60)}}, "snapshot 79 of the data"),
    ]:
        with pytest.raises(fw.InputError, match=message):
            fw.identify(data, **options)
    with pytest.raises(fw.InputError, match="snapshot 0 of the data"):
        fw.identify(labelled(simulated("ks", 400)[1:81]), out=out, resume=True)
    assert fw.Result.open(out).settings["method"] == "adaptive"
    fw.identify(data, out=out, overwrite=True, method="batch")
    assert fw.Result.open(out).history.sizes["time"] == 1


@pytest.mark.parametrize("method", ["adaptive", "batch"])
@pytest.mark.parametrize("wrap", [np.asarray, iter])
def test_a_finished_run_goes_on_when_the_data_grow(tmp_path, method, wrap):
    data, options = noisy(simulated("ks", 400)[:150], 0.05), KS_STEPS | {"method": method}
    for count in 30, 100, 100, 150:
        result = fw.identify(wrap(data[:count]), out=tmp_path / "run", resume=True, **options)
    assert_same_history(result.history, fw.identify(data, **options).history)


@pytest.mark.parametrize("writes", [0, 1, 4, 9, 23, 40])
def test_a_full_disk(tmp_path, monkeypatch, writes):
    """The disk fills at the n-th file that is put in place."""
    data, left = noisy(simulated("ks", 400)[:70], 0.05), [writes]
    options = KS_STEPS | {"out": tmp_path / "run", "resume": True, "memory": 9}
    replace = type(tmp_path).replace

    def failing(path, target):
        left[0] -= 1
        if left[0] < 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(path, target)

    with monkeypatch.context() as patch, pytest.raises(fw.InputError, match=r"No space.*--resume"):
        patch.setattr(type(tmp_path), "replace", failing)
        fw.identify(data, checkpoint_every=0, **options)
    expected = fw.identify(data, memory=9, **KS_STEPS)
    assert_same_history(fw.identify(data, **options).history, expected.history)


def start_working(checkpoint, *arguments):
    """A process that has just written a checkpoint, or has ended."""

    def stamp():
        return checkpoint.stat().st_mtime_ns if checkpoint.exists() else None

    before, line = stamp(), [sys.executable, "-m", "fastwsindy", *map(str, arguments)]
    process = subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while stamp() == before and process.poll() is None:
        time.sleep(0.002)
    return process


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:this equation does not explain")  # where two runs are joined
def test_killed_at_many_moments(eventful, tmp_path):
    data = np.concatenate([eventful, noisy(simulated("ks", 1000), 0.05)])
    labelled(data).to_netcdf(tmp_path / "data.nc", engine="scipy")
    line = ["identify", tmp_path / "data.nc", "--out", tmp_path / "run", "--resume"]
    expected, rng, counts = fw.identify(tmp_path / "data.nc"), np.random.default_rng(0), set()
    checkpoint = tmp_path / "run/checkpoint.npz"
    for number in [signal.SIGTERM, signal.SIGINT] + [signal.SIGKILL] * 8:
        process = start_working(checkpoint, *line, "--checkpoint-every", 0.0003)
        if number == signal.SIGKILL:
            time.sleep(rng.uniform(0, 0.6))
        process.send_signal(number)
        status = process.wait(120)
        assert status in (0, -number) if number == signal.SIGKILL else status == 128 + number
        counts.add(store.read_checkpoint(checkpoint)["clock"]["count"])
    assert len(counts) > 3
    assert command(*line).returncode == 0
    assert_same_history(xr.open_zarr(tmp_path / "run"), expected.history)
    assert fw.Result.open(tmp_path / "run").events == expected.events


def test_sigterm_makes_a_checkpoint(tmp_path):
    def stop(estimate):
        if estimate.time > 100 * KS.dt:
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(SystemExit) as stopped:
        fw.identify(simulated("ks", 400), out=tmp_path / "run", callback=stop, memory=9, **KS_STEPS)
    assert stopped.value.code == 143
    assert store.read_checkpoint(tmp_path / "run/checkpoint.npz")["clock"]["count"] == 106


def test_format_1_still_opens_and_resumes(tmp_path):
    data = np.load(FIXTURES / "ks_trace.npz")["snapshots"]
    shutil.unpack_archive(FIXTURES / "run_format_1.zip", tmp_path / "run")
    old = fw.Result.open(tmp_path / "run")
    assert old.history.sizes == {"time": 52, "equation": 1, "term": 4}
    assert str(old) == "u_t = -1.001 u_xx - 1.000 u_xxxx - 1.001 (u^2)_x"
    options = KS_STEPS | {"library": ["u", "u_xx", "u_xxxx", "(u^2)_x"], "memory": 9, "stride": 8}
    found = fw.identify(data, out=tmp_path / "run", resume=True, **options)
    assert found.history.sizes["time"] == 252
    unbroken = fw.identify(data, **options)
    for term, value in unbroken.equations["u_t"].items():
        assert abs(found.equations["u_t"][term] - value) < unbroken.stderr["u_t"][term] / 5


@pytest.mark.slow
@pytest.mark.parametrize("style", ["preallocated", "appended", "folder"])
def test_following_a_writer_equals_the_finished_run(tmp_path, style):
    np.save(tmp_path / "data.npy", noisy(simulated("ks", 400)[:90], 0.05))
    fw.identify(tmp_path / "data.npy", memory=9, **KS_STEPS)  # compile before the writer starts
    target, steps = tmp_path / "live", {} if style == "appended" else KS_STEPS
    line = [sys.executable, "-m", "tests.storage.writer", style, tmp_path / "data.npy", target]
    with subprocess.Popen(line, cwd=ROOT, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        alive = []
        live = fw.identify(
            target,
            follow=True,
            idle_timeout=2,
            callback=lambda _: alive.append(writer.poll() is None),
            memory=9,
            **steps,
        )
    assert alive[0] and writer.returncode == 0
    assert_same_history(live.history, fw.identify(target, memory=9, **steps).history)


def test_following_leaves_out_what_a_dead_writer_left(tmp_path):
    for i, u in enumerate(simulated("ks", 400)[:30]):
        np.save(tmp_path / f"{i}.npy", u)
    (tmp_path / "30.npy").write_bytes((tmp_path / "0.npy").read_bytes()[:900])
    with pytest.warns(fw.IdentificationWarning, match="snapshot 30 is half-written"):
        result = fw.identify(tmp_path, follow=True, idle_timeout=0.2, memory=9, **KS_STEPS)
    assert result.history.sizes["time"] == 22
    with pytest.raises(fw.InputError, match=r"after waiting 0\.2 s.*does not exist"):
        fw.identify(tmp_path / "never.zarr", follow=True, idle_timeout=0.2)


def test_reports_escape_names_and_need_nothing_else(eventful, tmp_path):
    data = labelled(eventful).rename("<script>$\\oops$")
    fw.identify(data, out=tmp_path / "run.zarr")
    assert command("report", tmp_path / "run.zarr").returncode == 0
    page = (tmp_path / "run.html").read_text()
    assert (
        "&lt;script&gt;" in page and "<script" not in page and "http" not in page.split("base64")[0]
    )
    assert "<td>on</td>" in page and 'src="data:image/png;base64,' in page
    assert command("report", tmp_path / "run.zarr", "-o", tmp_path / "a.png").returncode == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "not a fastwsindy run" in command("report", tmp_path).stderr


@pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")
@pytest.mark.parametrize("method", ["adaptive", "paper", "batch"])
def test_plots_of_poor_runs(tmp_path, method):
    for data in np.zeros((30, 64)), noisy(np.ones((30, 64)), 1):
        figure = fw.identify(data, dx=1, dt=1, method=method).plot(tmp_path / "a.png")
        assert figure.axes[-1].get_ylabel() == "residual"
