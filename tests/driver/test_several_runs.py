"""Several runs, and inputs."""

import signal

import numpy as np
import pytest
import xarray as xr

import fastwsindy as fw
from fastwsindy.cli.main import main

from .. import records
from ..records import RING, noisy, waves
from ..support import assert_equation, stream

STEPS, TRUTH = {"dx": RING[1], "dt": 0.02}, {"u_xx": 0.1, "u": -0.4}
T = 0.02 * np.arange(80)[:, None]


def sines(lengths=(80, 80, 80, 80)):
    """One sine each, which alone cannot tell u from u_xx."""
    runs = [np.exp(-(0.1 * k * k + 0.4) * T) * np.sin(k * RING) for k in (1, 2, 3, 5)]
    return [noisy(u[:n], 0.02, i) for i, (u, n) in enumerate(zip(runs, lengths, strict=True))]


def test_one_run_is_ambiguous_and_is_told_of_the_cure():
    with pytest.warns(fw.IdentificationWarning, match="told apart.*--runs"):
        fw.identify(sines()[1], **STEPS)


@pytest.mark.filterwarnings("ignore:terms of u_t cannot")  # a stream, during its first run
def test_every_way_to_give_runs_agrees(tmp_path, capsys):
    runs = sines()
    expected = fw.identify(runs, runs=True, **STEPS)
    assert_equation(expected.equations["u_t"], TRUTH, 0.01)
    for i, run in enumerate(runs):
        np.save(tmp_path / f"run{i}.npy", run)
    labelled = xr.DataArray(np.stack(runs, -1), dims=("t", "x", "member"), name="u")
    for data, options in [
        ([iter(run) for run in runs], {"runs": True}),
        (tmp_path / "run*.npy", {"runs": True}),
        (np.array(runs), {"run_axis": 0}),
        (labelled, {"run_axis": "member"}),
    ]:
        assert fw.identify(data, **options, **STEPS).equations == expected.equations
    model = fw.OnlineWSINDy(**STEPS)
    for run in runs:
        model.new_run()
        last = [model.update(u, time=5 + 0.02 * i) for i, u in enumerate(run)][-1]
    assert_equation(last.equations["u_t"], TRUTH, 0.01)
    paths = sorted(map(str, tmp_path.glob("run*.npy")))
    assert main(["identify", "--runs", *paths, "--dx", str(RING[1]), "--dt", "0.02"]) == 0
    assert capsys.readouterr().out.startswith(str(expected))


@pytest.mark.parametrize("stop", [99, 130])
def test_runs_of_their_own_lengths_resume(tmp_path, stop):
    runs = sines((30, 70, 55, 80))
    options = STEPS | {"runs": True, "out": tmp_path / "run", "resume": True}

    def interrupt(estimate):
        if estimate.time > (stop - 9) * 0.02:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        fw.identify(runs, callback=interrupt, **options)
    resumed, expected = fw.identify(runs, **options), fw.identify(runs, runs=True, **STEPS)
    assert_equation(resumed.equations["u_t"], TRUTH, 0.01)
    assert np.allclose(resumed.history.coefficient, expected.history.coefficient, rtol=1e-10)


@pytest.mark.slow
def test_errors_match_the_scatter_over_many_short_runs():
    scores, library = [], fw.Library([], force=["u_x", "u_xx"])
    for seed in range(12):
        runs = [
            noisy(np.roll(waves(T[:30], 1, 0.05), 9 * i, 1), 0.1, 20 * seed + i) for i in range(14)
        ]
        result = fw.identify(runs, runs=True, library=library, **STEPS)
        found, errors = result.equations["u_t"], result.stderr["u_t"]
        scores += [(found[t] - w) / errors[t] for t, w in {"u_x": -1, "u_xx": 0.05}.items()]
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_batch_with_very_short_runs():
    data, options = waves(T, 1, 0.05), STEPS | {"runs": True, "method": "batch"}
    result = fw.identify([data[:3], data], **options)
    assert_equation(result.equations["u_t"], {"u_x": -1, "u_xx": 0.05}, 1e-3)
    with pytest.warns(fw.IdentificationWarning, match="too short for the batch"):
        fw.identify([data[i : i + 6] for i in range(0, 70, 6)], **options)


def test_runs_with_very_different_noise():
    data = waves(T, 1, 0.05)
    result = fw.identify([data, noisy(data, 0.1, 0)], runs=True, **STEPS)
    assert_equation(result.equations["u_t"], {"u_x": -1, "u_xx": 0.05}, 0.01)


def test_mistakes_with_runs_get_a_remedy():
    runs = sines()
    for data, options, message in [
        (runs, {}, "--runs"),
        (sines((80, 70, 60, 50)), {}, "--runs"),
        ([runs[0], runs[1][:, :100]], {"runs": True}, "not in their grid"),
        (np.array(runs), {"runs": True}, "--run-axis"),
        (np.array(runs), {"run_axis": 5}, "axes are"),
    ]:
        with pytest.raises(fw.InputError, match=message):
            fw.identify(data, **options, **STEPS)


def test_an_input_from_a_source_and_from_a_stream(tmp_path):
    data, options, truth = records.controlled()
    assert_equation(fw.identify(data, **options).equations["u_t"], truth["u_t"], 0.01)
    snapshots = [{"u": u, "c": c} for u, c in zip(data["u"], data["c"], strict=True)]
    model = fw.OnlineWSINDy(**STEPS)
    stream(model, snapshots[:20])
    model.save(tmp_path / "model")
    model = fw.OnlineWSINDy.load(tmp_path / "model")
    with pytest.raises(fw.InputError, match="input c"):
        model.update({"u": data["u"][20]})
    last = stream(model, snapshots[20:])[-1]
    assert_equation(last.equations["u_t"], truth["u_t"], 0.01)
    assert "c(t)" in str(last.to_sympy())


def test_a_parameter_of_each_run_and_its_own_time():
    values = [0.05, 0.1, 0.2]
    runs = [noisy(waves(T, 0, nu) * np.exp(-0.2 * T**2), 0.01, i) for i, nu in enumerate(values)]
    data = xr.Dataset({"u": (("run", "t", "x"), runs), "nu": ("run", values)})
    library = fw.Library(add=["nu*u_xx", "t*u"])
    result = fw.identify(data, run_axis="run", library=library, **STEPS)
    assert_equation(result.equations["u_t"], {"nu*u_xx": 1, "t*u": -0.4}, 0.01)


@pytest.mark.parametrize("data", [np.arange(99.0), np.ones((99, 3)), list(np.arange(99.0))])
def test_odes_are_named_as_not_handled(data):
    with pytest.raises(fw.InputError, match="ODEs are not handled"):
        fw.identify(data, dx=1, dt=1)
