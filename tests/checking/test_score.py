"""`Result.score` and `fastwsindy check`."""

import json
import pickle

import numpy as np
import pytest

import fastwsindy as fw
from fastwsindy.cli.main import main

from .. import records
from ..calibrate import test_lags
from ..maps import media
from ..records import LINE_STEPS, RING, bump, chaos_with, modes, noisy, waves
from ..streaming.test_mpi import mpiexec
from .support import chaos, flow, found_in_chaos, found_in_flow, given, labelled

T = 0.02 * np.arange(200)
STEPS = {"dx": RING[1], "dt": 0.02}
DRIFT = {"u_t": {"u_x": -1, "u_xx": 0.1}}


@pytest.mark.parametrize("seed", range(3))
def test_it_holds_on_another_noisy_run_and_not_on_another_equations(seed):
    other = noisy(chaos(1), 0.2, seed)
    assert found_in_chaos().score(other)["u_t"] < 0.03
    assert found_in_chaos().score(1.5 * other)["u_t"] > 0.2


def test_on_clean_data_it_is_the_residual_of_the_weak_system():
    options, weights = {"half_width": 20, "memory": 9}, found_in_chaos().equations["u_t"]
    rows = fw.weak_system(1.5 * chaos(1), library=list(weights), **options, **LINE_STEPS)
    b = rows.b.values[:, 0]
    plain = np.linalg.norm(rows.G.values @ list(weights.values()) - b) / np.linalg.norm(b)
    assert found_in_chaos().score(1.5 * chaos(1), **options)["u_t"] == pytest.approx(
        plain, rel=0.05
    )


@pytest.mark.parametrize("offset", [0, 1000])
@pytest.mark.parametrize("ratio", [0, 0.02])
def test_a_speed_that_is_a_tenth_off_leaves_a_tenth(ratio, offset):
    u = offset + noisy(modes(200), ratio, 0)
    assert given({"u_t": {"u_x": -0.9}}).score(u, **STEPS)["u_t"] == pytest.approx(0.1, rel=0.02)
    assert given({"u_t": {"u_x": -1.0}}).score(u, **STEPS)["u_t"] < 1e-3


def test_where_and_when_it_is_worst():
    u = chaos_with(lambda u, t: 0.4 * bump(35) * np.exp(-(((t - 50) / 3) ** 2)))
    score = found_in_chaos().score(noisy(u, 0.05, 0))
    assert score.worst["u_t"] == pytest.approx({"time": 50, "x": 35}, abs=2.5)
    again = pickle.loads(pickle.dumps(score))
    assert (again, again.worst) == (score, score.worst)


def test_noise_that_could_hide_a_misfit_is_told_of():
    noise = np.random.default_rng(0).standard_normal((60, 128))
    with pytest.warns(fw.IdentificationWarning, match="could hide") as caught:
        score = given(DRIFT).score(noise, **STEPS)
    assert np.isnan(score["u_t"]) and caught[0].message.finding.kind == "unchecked"
    assert score.warnings == (str(caught[0].message),)
    steady = np.sin(3 * RING) + 0.01 * noise  # the equation says that it should move
    assert given(DRIFT).score(steady, **STEPS)["u_t"] > 1


def test_any_grid_any_source_and_few_uneven_times():
    result, u = given({"u_t": {"u_x": -0.8, "u_xx": 0.1}}), waves(T[:, None], 1, 0.1)
    whole = result.score(u, **STEPS)["u_t"]
    assert whole == pytest.approx(result.score(iter(u), **STEPS)["u_t"]) and whole > 0.15
    holed = u.copy()
    holed[:, 40:50], holed[90] = np.nan, np.nan
    few = [0, 2, 5, 9, 14, 20, 28, 38]
    for score in (
        result.score(labelled({"u": u[::2, ::2]}, t=T[::2], x=RING[::2])),
        result.score([u[:90], u[110:]], runs=True, **STEPS),
        result.score(holed, **STEPS),
        result.score(labelled({"u": u[few]}, t=T[few], x=RING)),
    ):
        assert score["u_t"] == pytest.approx(whole, rel=0.2)


def test_a_field_that_outgrows_its_test_function_is_counted_once():
    u = modes(400, growth=1.0)
    assert given({"u_t": {"u_x": -1, "u": 1}}).score(u, **STEPS)["u_t"] < 1e-3
    score = given({"u_t": {"u_x": -1.1, "u": 1.1}}).score(u, **STEPS)
    assert score["u_t"] == pytest.approx(0.1, rel=0.01) and score.worst["u_t"]["time"] > 7


@pytest.mark.parametrize("names", ["uv", "uvp", "w"])
def test_a_flow_is_scored_whatever_its_pressure(names):
    result = found_in_flow(names)
    data = {name: noisy(flow()[name], 0.02, 10 + i) for i, name in enumerate(names)}
    lefts = [f"{name}_t" for name in names.removesuffix("p")]
    assert result.score(data) == pytest.approx(dict.fromkeys(lefts, 0), abs=0.01)
    assert result.score(data, dt=0.05) == pytest.approx(dict.fromkeys(lefts, 0.25), abs=0.02)


def test_fields_that_were_saved_apart_are_allowed_for():
    equations = fw.identify(test_lags.waves(0), **test_lags.STEPS)
    assert max(equations.score(test_lags.waves(0.5)).values()) < 0.02


def test_a_map_is_taken_where_the_data_lie():
    result = fw.identify(media.noisy(media.carried()), library=media.named("k*u_x"), **media.STEPS)
    other = labelled({"u": media.noisy(media.carried(), 1)}, t=T[:120], x=media.X)
    assert result.score(other.isel(x=slice(30, 100)))["u_t"] < 0.03
    assert result.score(other.roll(x=40))["u_t"] > 0.1
    with pytest.raises(fw.InputError, match="map k is not known at any point"):
        result.score(other, origin=50)


def test_inputs_and_functions_also_from_a_store(tmp_path):
    data, options, _ = records.controlled()
    library = fw.Library(["u_xx", "f(u)", "c"], functions={"f": np.negative})
    result = fw.identify(data, **options, library=library, out=tmp_path / "run")
    other = records.controlled(1)[0]
    assert result.score(other)["u_t"] < 0.02 < 0.5 < result.score(other | {"c": -other["c"]})["u_t"]
    with pytest.raises(fw.InputError, match="need u, c, and the data have u, without c"):
        result.score(other["u"])
    with pytest.raises(fw.InputError, match=r"call f.*functions="):
        fw.Result.open(tmp_path / "run").score(other)
    assert fw.Result.open(tmp_path / "run").score(other, functions={"f": np.negative})["u_t"] < 0.02


@pytest.mark.parametrize("method", ["score", "simulate"])
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.zeros((30, 32, 32)), r"in 1D \(x\), and the data in 2D"),
        ({"a": np.zeros((30, 32)), "b": np.zeros((30, 32))}, "u"),
        (labelled({"rho": np.zeros((30, 32))}, t=T[:30], x=RING[:32]), "have rho, without u"),
        (labelled({"u": np.zeros((30, 32))}, t=T[:30], z=RING[:32]), "axes x, and the data z"),
        (np.zeros(32), "no numeric array with a time axis"),
        (iter([]), "no snapshots"),
    ],
)
def test_other_fields_or_dimensions_are_refused(method, data, message):
    with pytest.raises(fw.InputError, match=message):
        getattr(given(DRIFT), method)(data)


def test_the_remedies_work_and_nothing_can_be_refitted():
    data = labelled({"rho": waves(T[:, None], 1, 0.1)}, t=T, z=RING)
    assert given(DRIFT).score(data, variables="rho", axes="x")["u_t"] < 1e-3
    with pytest.raises(TypeError, match="unknown option 'library'"):
        given(DRIFT).score(data, library=["u"])


def test_what_the_run_doubted_of_its_reach_is_said_again():
    with pytest.warns(fw.IdentificationWarning):
        forced = noisy(chaos_with(lambda u, t: 0.5 * bump(30) * np.sin(t)), 0.02, 0)
        confined = fw.identify(forced, **LINE_STEPS, advice=False)
    with pytest.warns(fw.IdentificationWarning, match="found places"):
        assert confined.score(chaos())["u_t"] < 0.01
    drifting = fw.identify(modes(200, np.linspace(1, 2, 200)), **STEPS, advice=False)
    with pytest.warns(fw.IdentificationWarning, match="u_x in u_t changed"):
        assert drifting.score(modes(200, 2.0))["u_t"] < 0.05


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("check")
    fw.identify(noisy(chaos(), 0.02, 0), out=folder / "run.zarr", **LINE_STEPS)
    np.save(folder / "other.npy", 1.5 * noisy(chaos(1), 0.05, 0))
    return [str(folder / "run.zarr"), str(folder / "other.npy")]


def test_the_command(files, capsys):
    assert main(["check", *files, "--json", "--select", "t=50:"]) == 0
    record = json.loads(capsys.readouterr().out)
    score = fw.Result.open(files[0]).score(files[1], select={"t": slice(50, None)})
    assert record == {"score": score, "worst": score.worst, "warnings": []}
    assert main(["check", *files, "--select", "t=50:"]) == 0
    assert f"u_t: {score['u_t']:.1%} is left beyond noise, most at t = " in capsys.readouterr().out
    assert main(["check", files[1], files[1]]) == 2


@pytest.mark.slow
def test_ranks_give_the_same(files):
    done = mpiexec(2, "-m", "fastwsindy", "check", *files, "--json")
    expected = fw.Result.open(files[0]).score(files[1])
    assert json.loads(done.stdout)["score"] == pytest.approx(expected, rel=1e-6)


def test_slabs_give_the_same(monkeypatch):
    result, data = found_in_flow("uv"), {name: flow()[name] for name in "uv"}
    expected = result.score(data, dt=0.05)
    monkeypatch.setattr("fastwsindy.driver.feeds.thickness", lambda *_: 10)
    assert result.score(data, dt=0.05) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_bare_data_are_read_as_the_runs_were_stored(seed):
    """Whatever either selects, and wherever time is."""
    rng, library = np.random.default_rng(seed), ["sin(x)*u", "u"]
    u = np.exp((np.sin(RING + 1) - 0.3) * T[:, None] / 4) * waves(0, 0, 0)

    def selection():
        return {axis: slice(rng.integers(20), None, rng.integers(1, 3)) for axis in "tx"}

    select, stored = selection(), u.T if seed % 2 else u
    first = {"origin": 1 + RING[select["x"].start], "time_axis": seed % 2}
    result = fw.identify(stored, select=select, library=library, **first, **STEPS)
    for data, other in (stored, selection()), (u, {"t": slice(None), "x": slice(None)}):
        assert result.score(data, select=other)["u_t"] < 1e-3
        assert np.allclose(result.simulate(data, select=other).x, 1 + RING[other["x"]])


def test_open_data_of_a_periodic_runs_length_stay_open():
    result = given({"u_t": {"u_xx": 0.1}}, dx=[RING[1]], dt=0.02, shape=[128], periodic=[True])
    for numbers, is_open in ((0.3, 2.3, 3.7), True), ((1, 2, 4), False):
        u = noisy(
            sum(np.exp(-0.1 * k * k * T[:, None]) * np.sin(k * RING) for k in numbers), 0.01, 0
        )
        assert result.score(u)["u_t"] < 0.01
        assert ("from_data" in result.simulate(u[:9]).coords) == is_open


def test_other_units_are_told_of():
    def in_units(unit, scale):
        data = labelled({"u": waves(T[:, None], 1, 0.1)}, t=T, x=scale * RING)
        return data.assign_coords(x=data.x.assign_attrs(units=unit))

    result = fw.identify(in_units("m", 1))
    assert result.score(in_units("metres", 1))["u_t"] < 1e-3
    with pytest.warns(fw.IdentificationWarning, match="x is in cm here, but was in m"):
        result.score(in_units("cm", 100))
    assert result.score(in_units("cm", 100), dx=RING[1])["u_t"] < 1e-3


def test_an_empty_equation_leaves_all_and_stands_still():
    result, u = given({"u_t": {}}), modes(60)
    assert result.score(u)["u_t"] == pytest.approx(1, rel=1e-3)
    assert np.allclose(result.simulate(u).u, u[0])
