"""What a solver's loop needs: its own steps, inputs that step, restarts and sweeps."""

import copy
import pickle

import numpy as np
import pytest

import fastwsindy as fw
from fastwsindy.driver.progress import Progress

from ..records import RING, modes, noisy
from ..support import assert_equation, stream

STEPS = {"dx": RING[1], "dt": 0.02}
TRUTH = {"u_x": -1, "u_xxx": 0.02}


def timed(model, data, times):
    return [model.update(u, time=time) for u, time in zip(data, times, strict=True)][-1]


def uneven(count=300, dispersion=0.02, noise=0.02):
    steps = 0.02 * 5 ** np.random.default_rng(0).uniform(-0.5, 0.5, count)
    return noisy(
        modes(count, dispersion=dispersion, steps=steps), noise, 0
    ), 3 + steps.cumsum() - steps


@pytest.mark.parametrize(
    ("method", "truth", "noise"), [("adaptive", TRUTH, 0.02), ("paper", {"u_x": -1}, 0)]
)
def test_steps_that_vary_fivefold(method, truth, noise):
    model = fw.OnlineWSINDy(**STEPS, uneven=True, method=method, library=list(truth))
    found = timed(model, *uneven(dispersion=truth.get("u_xxx", 0), noise=noise)).equations["u_t"]
    assert found == pytest.approx(truth, rel=0.005)


def test_uneven_steps_across_a_restart(tmp_path):
    (data, times), model = uneven(), fw.OnlineWSINDy(**STEPS, uneven=True)
    assert (model.time, model.count) == (None, 0)
    timed(model, data[:150], times[:150])
    model.save(tmp_path / "model")
    loaded = fw.OnlineWSINDy.load(tmp_path / "model")
    assert (loaded.time, loaded.count) == (times[149], 150)
    for time in times[149], times[100]:
        with pytest.raises(fw.InputError, match="must come in order"):
            loaded.update(data[150], time=time)
    with pytest.raises(fw.InputError, match=r"saved on a grid of shape \(128,\)"):
        fw.OnlineWSINDy.load(tmp_path / "model").update(data[150, :64], time=times[150])
    ours, theirs = (timed(own, data[150:], times[150:]) for own in (model, loaded))
    assert ours.equations == theirs.equations
    assert_equation(ours.equations["u_t"], TRUTH, 0.005)


def test_the_time_is_that_of_the_present_run():
    model, u = fw.OnlineWSINDy(**STEPS), modes(1)[0]
    stream(model, [u] * 3)
    assert model.time == pytest.approx(0.04)
    model.new_run()
    model.update(u, time=10.0)
    assert (model.time, model.count) == (pytest.approx(10.0), 4)


def test_uneven_steps_are_refused_with_the_remedy():
    with pytest.raises(fw.InputError, match="uneven=True"):
        timed(fw.OnlineWSINDy(**STEPS), modes(2), [0, 0.013])
    with pytest.raises(fw.InputError, match="time coordinate"):
        fw.identify(modes(60), **STEPS, uneven=True)
    with pytest.raises(fw.InputError, match="uneven must be True or False"):
        fw.OnlineWSINDy(**STEPS, uneven="yes")


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_times_that_outrun_dt_are_warned_of_with_the_finding(method):
    model = fw.OnlineWSINDy(RING[1], 0.02 / 1.02, method=method, library=list(TRUTH))
    data, times = modes(90, dispersion=0.02), 0.02 * np.arange(90)
    with pytest.warns(fw.IdentificationWarning, match=r"rise by 0\.02 a snapshot.*2\.0%") as caught:
        estimate = timed(model, data[:80], times[:80])
    warning = pickle.loads(pickle.dumps(caught[0].message))
    assert [warning.finding] == estimate.findings and warning.finding.kind == "timing"
    assert (str(warning),) == timed(copy.copy(model), data[80:], times[80:]).warnings


def controlled(hold, lag):
    """The growth rate `a` steps. Each snapshot is given with its value `lag` steps before."""
    acting = np.repeat([0.4, -0.6, 0.1, 0.9, -0.8] * 20, hold)[:300]
    data = noisy(modes(300, growth=4 * acting, dispersion=0.02), 0.002, 0)
    told = (1 - lag) * acting + lag * np.r_[acting[0], acting[:-1]]
    return [{"u": u, "a": a} for u, a in zip(data, told, strict=True)]


@pytest.mark.parametrize(("hold", "lag"), [(40, 0), (40, 1), (8, 0.5)])
def test_an_input_that_steps(hold, lag):
    snapshots, model = controlled(hold, lag), fw.OnlineWSINDy(**STEPS)
    estimates = stream(model, snapshots[:122])
    estimates += stream(copy.copy(model), snapshots[122:])  # it has just stepped
    assert estimates[-1].equations == stream(model, snapshots[122:])[-1].equations
    assert np.allclose(np.diff([estimate.time for estimate in estimates]), 0.02)
    for last in estimates[-1], fw.identify(iter(snapshots), **STEPS):
        assert last.equations["u_t"] == pytest.approx(TRUTH | {"a*u": 4}, rel=0.003 + lag % 1 / 20)
        assert not last.varying


def test_an_input_that_steps_in_every_window_is_warned_of():
    with pytest.warns(fw.IdentificationWarning) as caught:
        fw.identify(iter(controlled(8, 1)), **STEPS)
    assert ("timing", "a") in [(w.message.finding.kind, w.message.finding.subject) for w in caught]


@pytest.mark.parametrize("count", [0, 20, 100])
def test_a_model_pickles_at_any_time_with_its_functions(count):
    data = noisy(modes(120, dispersion=0.02), 0.02, 0)
    model = fw.OnlineWSINDy(**STEPS, library=fw.Library(add=["f(u)"], functions={"f": np.arctan}))
    stream(model, data[:count])
    other = pickle.loads(pickle.dumps(model))
    assert other.count == count
    assert stream(other, data[count:])[-1].equations == stream(model, data[count:])[-1].equations


def test_a_log_gives_the_time_that_is_left(capsys, monkeypatch):
    times = iter([0.0, 40.0, 40.0])
    monkeypatch.setattr("time.monotonic", lambda: next(times, 40.0))
    Progress(True, 1100, 100, None).update(200, None)
    assert capsys.readouterr().err.startswith("snapshot 200 of 1100, 2.5 a second, 6 min left: ")


def test_a_new_pipeline_catches_up_a_few_snapshots_a_step_and_across_a_restart(monkeypatch):
    data = noisy(modes(200, growth=1.5), 1e-4, 0)
    at_once = stream(fw.OnlineWSINDy(**STEPS), data)
    monkeypatch.setattr("fastwsindy.streaming.passes.CATCH_UP", (4, 0))
    model, estimates, behind = fw.OnlineWSINDy(**STEPS), [], []
    for u in data:
        estimates += stream(model, [u])
        if model._stream.main.successor:
            behind.append(len(model._stream.main.sample.held))
            model = copy.copy(model)
    assert behind[:3] == [44, 41, 38]
    assert [own.time for own in estimates] == [own.time for own in at_once]
    for own in estimates:
        assert own.equations["u_t"] == pytest.approx({"u": 1.5, "u_x": -1}, rel=1e-3)
