"""A store never loses a run to a refusal, and never passes off one run for another."""

import json
import pickle
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fastwsindy as fw
from fastwsindy.storage import pinned, replacement

from ..sources.saved_files import IN_A_LINE, T, X, line
from ..support import assert_equation
from .test_ownership import contents

FEW = ["u", "u_x", "u_xx"]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def labelled(t=T, seed=0, **more):
    return xr.Dataset({"u": (("t", "x"), line(t, seed=seed)), **more}, {"t": t, "x": X})


def run(data, **options):
    return fw.identify(data, **{"out": "run", "library": FEW, "advice": False} | options)


def spoilt(index):
    data = labelled()
    data.u[index, 3] = np.inf
    return data


def raising(error):
    def callback(estimate):
        if estimate.time > T[60]:
            raise error

    return callback


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (labelled(), {"max_memory": "10kB"}),
        (labelled(), {"half_width": 200}),
        (labelled(T[:3]), {}),
        (spoilt(0), {}),
        (spoilt(110), {"checkpoint_every": 0}),
        (labelled() * np.nan, {}),
        (labelled(), {"callback": raising(ValueError)}),
    ],
)
def test_a_refused_overwrite_leaves_every_file_as_it_was(data, options):
    earlier = run(labelled())
    before = contents(Path("run"))
    with pytest.raises(ValueError):
        run(data, overwrite=True, **options)
    assert contents(Path("run")) == before
    assert fw.Result.open("run").refit(["u_x", "u_xx"]).equations.keys() == earlier.equations.keys()


def test_an_overwrite_that_is_stopped_can_be_resumed():
    run(labelled())
    faster = labelled().assign_coords(t=T / 2)
    with pytest.raises(KeyboardInterrupt):
        run(faster, overwrite=True, callback=lambda _: signal.raise_signal(signal.SIGINT))
    assert run(faster, resume=True).equations["u_t"]["u_x"] == pytest.approx(-1.6, rel=1e-3)
    assert not Path("run/fastwsindy.earlier").exists()


@pytest.mark.parametrize("renames", [0, 1, 5, 1000])
def test_a_writer_that_dies_while_it_sets_a_run_aside(monkeypatch, renames):
    run(labelled())
    before, rename, left = contents(Path("run")), Path.rename, [renames]

    def dying(path, target):
        left[0] -= 1
        return rename(path, target) if left[0] >= 0 else None

    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", dying)
        replacement.set_aside(Path("run"))
    with pytest.raises(fw.InputError, match="already holds a run"):
        run(labelled())
    assert contents(Path("run")) == before


UNEVEN = np.cumsum(np.random.default_rng(0).uniform(0.015, 0.025, len(T)))
ONE_LATE = UNEVEN + 0.005 * (np.arange(len(T)) == 37)
FORCING = np.sin(3 * T)


def with_input(values):
    return labelled(c=("t", values))


@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        (labelled(UNEVEN), labelled(UNEVEN).assign_coords(t=60 * UNEVEN), "time of snapshot 0"),
        (labelled(UNEVEN), labelled(UNEVEN).assign_coords(t=ONE_LATE), "time of snapshot 37"),
        (labelled(UNEVEN), labelled(UNEVEN).assign_coords(t=T), "time of snapshot"),
        (labelled(), labelled().assign_coords(t=T + 5), "was 0 and is now 5"),
        (labelled(), labelled().assign_coords(t=T + (T > 1) * 0.2), "time of snapshot 51"),
        (labelled(), labelled().where((labelled().t < 0.9) | (labelled().t > 1.4)), "snapshot 48"),
        (with_input(FORCING), with_input(FORCING + (T[37] == T)), "the input c"),
        (labelled(c=1.0), labelled(c=2.0), "the input c"),
    ],
)
@pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")
def test_resume_notices_a_correction(before, after, message):
    options = {"variables": list(before), "resume": True}
    expected = run(before, **options).equations
    with pytest.raises(fw.InputError, match=f"cannot resume.*{message}"):
        run(after, **options)
    assert run(before, **options).equations == expected


@pytest.mark.parametrize("wrap", [lambda data: data, lambda data: iter(data.u.values)])
def test_resume_notices_another_run_among_several(wrap):
    def resumed(*runs):
        return run(list(map(wrap, runs)), runs=True, resume=True, dx=0.1, dt=0.02, memory=9)

    first, second, third = (labelled(T[:50], seed) for seed in range(3))
    resumed(first, second, third)
    for other in labelled(T[:50], 7), labelled(T[:51], 1):
        with pytest.raises(fw.InputError, match="cannot resume"):
            resumed(first, other, third)
    assert resumed(first, second, labelled(T[:60], 2), first).history.sizes["time"] == 178


def test_resume_reads_few_snapshots():
    class Counted:
        shape, dtype, indices = (len(T), len(X)), np.dtype(float), set()

        def __getitem__(self, index):
            self.indices.update(range(len(T))[index[0]])
            return line()[index]

    run(Counted(), dx=0.1, dt=0.02)
    Counted.indices.clear()
    run(Counted(), dx=0.1, dt=0.02, resume=True)
    assert 2 < len(Counted.indices) < 12


def test_a_record_that_grows_and_turns_uneven_is_resumed():
    times = np.r_[T[:70], T[69] + UNEVEN[:50]]
    run(labelled(times[:70]))
    assert_equation(run(labelled(times), resume=True).equations["u_t"], IN_A_LINE, 1e-3)


def test_a_record_with_rounded_times_is_resumed():
    times = np.arange(100) / 30
    data = labelled(times).assign_coords(t=times.round(3))
    run(data.isel(t=slice(44)))
    assert_equation(run(data, resume=True).equations["u_t"], IN_A_LINE, 2e-3)


def calling(function):
    return fw.Library(["u_xx", "(f(u))_x"], functions={"f": function})


@pytest.mark.parametrize("other", [lambda u: 2 * u, lambda u: np.minimum(u, 2), lambda u, v: u])
def test_another_function_under_the_same_name(other):
    result = run(labelled(), library=calling(lambda u: u))
    model = fw.OnlineWSINDy(0.1, 0.02, library=calling(lambda u: u))
    for u in line():
        model.update(u)
    model.save("model")
    uses = [
        lambda f: run(labelled(), library=calling(f), resume=True),
        lambda f: result.refit(calling(f)),
        lambda f: fw.Result.open("run").refit(calling(f)),
        lambda f: fw.OnlineWSINDy.load("model", functions={"f": f}).update(line(T + 2.4)[0]),
    ]
    for use in uses:
        with pytest.raises(fw.InputError, match="the function f gives other values"):
            use(other)
        assert use(np.positive).equations["u_t"]["(f(u))_x"] == pytest.approx(-0.8, rel=1e-3)


def test_a_refit_from_a_store_does_not_score_with_a_stand_in():
    run(labelled(), library=calling(np.positive))
    refitted = fw.Result.open("run").refit(["u_xx", "(f(u))_x"])
    with pytest.raises(fw.InputError, match="holds no code"):
        refitted.score(labelled())
    assert refitted.score(labelled(), functions={"f": np.positive})["u_t"] < 0.01


def stop_at_60(data, **options):
    def stop(estimate):
        if estimate.time > T[54]:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        run(data, callback=stop, memory=9, **options)


@pytest.mark.parametrize("is_early", [False, True])
def test_a_stopped_run_says_so_until_it_is_finished(is_early):
    stop_at_60(labelled())
    assert not xr.open_zarr("run").finished
    if is_early:  # as release 0.3.0 left it
        metadata = json.loads(Path("run/.zmetadata").read_text())
        attributes = metadata["metadata"][".zattrs"]
        del attributes["finished"]
        attributes |= {"findings": "[]", "warnings": "[]"}
        attributes["source"] = attributes["source"].partition(" snapshots of ")[2]
        Path("run/.zmetadata").write_text(json.dumps(metadata))
    with pytest.warns(fw.IdentificationWarning, match="stopped after 60 of its 120 snapshots"):
        stopped = fw.Result.open("run")
    assert [finding.kind for finding in stopped.findings] == ["unfinished"]
    stopped.report("run.html")
    page = Path("run.html").read_text()
    assert "only the first 60 snapshots" in page and "No reason for doubt" not in page
    finished = run(labelled(), resume=True, memory=9)
    assert not finished.warnings and not fw.Result.open("run").warnings
    assert stopped.history.sizes["time"] == 52
    with pytest.raises(fw.InputError, match="If it has not ended"):
        stopped.refit(["u_x"])


def test_a_run_that_was_refused_midway_says_so():
    with pytest.raises(fw.InputError, match="snapshot 100"):
        run(spoilt(100))
    with pytest.warns(fw.IdentificationWarning, match="after 100 of its 120"):
        fw.Result.open("run")


@pytest.mark.parametrize("change", ["overwrite", "resume", "remove"])
def test_a_result_keeps_its_own_history_and_evidence(change):
    expected = run(labelled(T[:80]), out=None)
    results = [run(labelled(T[:80])), fw.Result.open("run")]
    results.append(pickle.loads(pickle.dumps(results[1])))
    if change == "remove":
        shutil.rmtree("run")
    else:
        run(
            labelled() if change == "resume" else labelled(T[:80]).assign_coords(x=2 * X),
            **{change: True},
        )
    for result in results:
        assert result.history.identical(expected.history)
        assert result.refit(["u_x", "u_xx"]).equations == expected.refit(["u_x", "u_xx"]).equations


def test_what_is_too_large_to_hold_is_refused_once_it_has_changed(monkeypatch):
    monkeypatch.setattr(pinned, "HELD_BYTES", 0)
    times = 0.001 * np.arange(1200)
    result = run(labelled(times), memory=9)
    run(labelled(np.r_[times, 1.2]), memory=9, resume=True)
    assert result.history.time.values[[0, -1]] == pytest.approx(times[[4, -5]])
    assert result.history.coefficient.values.shape == (1192, 1, 3)
    run(labelled(times, 1), memory=9, overwrite=True)
    for use in lambda: result.history.residual.values, lambda: result.refit(["u_x"]):
        with pytest.raises(fw.InputError, match="no longer that of this result"):
            use()
