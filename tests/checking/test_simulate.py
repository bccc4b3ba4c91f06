"""`Result.simulate`, against exact solutions and other solvers."""

import re
from itertools import cycle

import numpy as np
import pytest
from scipy import special

import fastwsindy as fw

from .. import records
from ..maps import media
from ..records import RING, modes, noisy, waves
from .support import chaos, error, flow, found_in_chaos, found_in_flow, given, labelled

T = 0.02 * np.arange(100)
STEPS = {"dx": RING[1], "dt": 0.02}
DRIFT = {"u_t": {"u_x": -1, "u_xx": 0.1}}


def only_the_first(u):
    """A periodic box must need no more."""
    return np.concatenate([u[:1], 0 * u[1:]])


def test_chaos_is_followed_for_ten_time_units():
    solved = found_in_chaos().simulate(only_the_first(chaos(1)[:41]))
    assert solved.u.dims == ("time", "x") and solved.time[-1] == 10 and solved.solver == "Radau"
    assert error(solved.u[-1], chaos(1)[40]) < 0.01


def test_a_cut_out_takes_its_ends_from_the_data():
    start = 0.3 + 0.15 * waves(0, 0, 0)
    u = media.solved(lambda u: 0.05 * media.d(u, 2) - 0.6 * media.d(u) + u * (1 - u), start)
    result = fw.identify(noisy(u, 0.02, 0), periodic=True, **STEPS)
    part = u[:, 30:90].copy()
    part[1:, 3:-3] = np.nan  # which must not be looked at
    solved = result.simulate(part)
    assert error(solved.u, u[:, 30:90]) < 0.01
    assert solved.from_data.values.tolist() == [True] * 3 + [False] * 54 + [True] * 3


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize(
    ("equations", "u"),
    [
        ({"u_t": {"u_xxx": 0.05}}, modes(100, 0, dispersion=0.05)),
        ({"u_t": {"u_xx": 2.0, "u": 1.5}}, modes(100, 0, 2.0, 1.5, steps=0.002)),
        ({"u_tt": {"u_xx": 1.0}}, modes(100) + 0.5 * modes(100, -1)),
        ({"u_tt": {"u_xx": 1, "u_t": -1, "u": -0.25}}, modes(100, growth=-0.5)),
        ({"u_tt": {"u_xt": -1.0}}, modes(100)),
        ({"u_t": {"t*u_x": -1.0}}, modes(100, T + 0.01)),
    ],
    ids=["dispersive", "stiff", "wave", "damped", "mixed", "by the clock"],
)
def test_exact_solutions(equations, u, periodic):
    steps = STEPS | ({"dt": 0.002} if equations.get("u_t", {}).get("u_xx") else {})
    assert error(given(equations).simulate(u, periodic=periodic, **steps).u, u) < 5e-3


def test_a_stiff_plane_in_a_box_and_between_walls():
    x, t = np.arange(32) * np.pi / 16, 0.05 * np.arange(12)[:, None, None]
    u = np.exp(-4 * t) * np.sin(x[:, None] + x) + np.exp(-t) * np.cos(x[:, None] + 0 * x)
    result = given({"u_t": {"lap(lap(u))": -1}}, axes="xy")
    for periodic, tolerance in (True, 1e-4), ("y", 1e-3):
        solved = result.simulate(u, dx=x[1], dt=0.05, periodic=periodic)
        assert solved.solver == "Radau" and error(solved.u, u) < tolerance


def test_a_complex_field_stays_complex():
    u = sum(np.exp(1j * (k * RING - 0.2 * k * k * T[:, None])) / k for k in range(1, 5))
    result = given({"ure_t": {"uim_xx": -0.2}, "uim_t": {"ure_xx": 0.2}}, ["ure", "uim"])
    assert error(result.simulate(only_the_first(u), periodic=True, **STEPS).u, u) < 1e-4


@pytest.mark.parametrize("names", ["uv", "uvp", "w"])
def test_a_flow_keeps_free_of_divergence(names):
    data = {n: flow()[n] if n == "p" else only_the_first(flow()[n]) for n in names}
    solved = found_in_flow(names).simulate(data)
    assert "".join(solved) == names.removesuffix("p")
    assert max(error(solved[name], flow()[name]) for name in solved) < 0.01


def test_between_open_ends_a_pressure_must_have_been_saved():
    part = {name: u[:20, 5:40, 5:40] for name, u in flow().items() if name != "w"}
    assert error(found_in_flow("uvp").simulate(part).u, part["u"]) < 0.02
    with pytest.raises(fw.InputError, match="only in a periodic box"):
        found_in_flow("uv").simulate(part)


def test_inputs_and_fields_without_an_equation_come_from_the_data():
    data, options, truth = records.controlled()
    solved = given(truth, inputs=["c"]).simulate(data, periodic=True, **STEPS)
    assert list(solved) == ["u"] and error(solved.u, data["u"]) < 0.03  # the noise is 2%
    data, options, truth = records.tiny_grid()
    solved = given(truth, ["rho", "v"]).simulate(data, dx=options["dx"], dt=options["dt"])
    assert list(solved) == ["rho"] and error(solved.rho, data["rho"]) < 0.01


def test_a_map_with_its_conductivity_inside_a_derivative():
    u = media.solved(lambda u: media.d(0.1 * media.LENS * media.d(u)))
    result = fw.identify(media.noisy(u), library=media.named("(k*u_x)_x"), **media.STEPS)
    rough = u + 0.1 * (-1) ** np.arange(128) * (np.arange(120) == 0)[:, None]
    assert error(result.simulate(rough).u[20:], u[20:]) < 0.01  # the shortest wave dies away
    with pytest.warns(fw.IdentificationWarning, match="the map k is not known on 7"):
        result.simulate(u, origin=4.5)
    with pytest.raises(fw.InputError, match="not known at any point"):
        result.simulate(u, origin=100)


def test_a_disc_with_its_centre_on_a_stretched_radius_at_uneven_times():
    r, t = np.sinh(np.linspace(0, 1.5, 40)), 0.5 * np.linspace(0, 1, 30) ** 1.5
    u = sum(special.j0(k * r) * np.exp(-0.1 * k * k * t[:, None]) for k in (2, 5))
    result = given({"u_t": {"lap(u)": 0.1}}, axes="r", geometry="polar")
    assert error(result.simulate(labelled({"u": u}, t=t, r=r)).u, u) < 1e-3


def test_an_obstacle_is_a_boundary_but_holes_that_come_later_are_refused():
    u = waves(T[:, None], 1, 0.1)
    u[:, 60:70] = np.nan
    solved = given(DRIFT).simulate(u, periodic=True, **STEPS).u.values
    assert np.array_equal(np.isnan(solved), np.isnan(u)) and np.nanmax(np.abs(solved - u)) < 1e-3
    u[50, 55:60] = np.nan
    with pytest.raises(fw.InputError, match=r"missing \(NaN\) at t = 1,"):
        given(DRIFT).simulate(u, periodic=True, **STEPS)
    u[0, np.arange(128) % 8 < 3] = np.nan
    with pytest.raises(fw.InputError, match="nearly all would be taken from the data"):
        given(DRIFT).simulate(u, **STEPS)


def test_the_result_lines_up_with_the_data_as_they_are_stored():
    u = waves(T[:, None], 1, 0.1)[:, [*range(128), 0]]
    dates = np.datetime64("2020-01-01", "ns") + np.arange(100) * np.timedelta64(20, "ms")
    data = labelled({"u": u}, when=dates, x=np.append(RING, 2 * np.pi))
    data = data.isel(x=slice(None, None, -1)).transpose("x", "when")
    solved = given(DRIFT).simulate(data, periodic=True)
    apart = solved.u - data.u
    assert apart.shape == (100, 129) and abs(apart).max() < 1e-4
    assert np.array_equal(solved.x, data.x) and np.array_equal(solved.time, dates)


def failure(equations, u, kind, **options):
    """The time in the warning, and the last that was solved."""
    with pytest.warns(fw.IdentificationWarning) as caught:
        solved = given(equations).simulate(u, **STEPS, **options)
    assert caught[0].message.finding.kind == kind
    is_solved = np.isfinite(solved.u).all("x").values
    assert is_solved[: is_solved.sum()].all() and not is_solved[-1]
    return float(re.search(r"t = ([\d.e-]+\d)", str(caught[0].message))[1]), T[is_solved][-1]


@pytest.mark.parametrize("diffusion", [0, 5])
def test_a_blow_up_is_told_with_its_time(diffusion):
    equations = {"u_t": {"u^2": 1, "u_xx": diffusion}}
    time, last = failure(equations, np.full((100, 128), 1 / 1.11), "blow_up", periodic=True)
    assert time == pytest.approx(1.11, rel=1e-3) and last == pytest.approx(1.1)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize(
    ("equations", "rate"), [({"u_t": {"u_xx": -0.01}}, 0.01 * 64**2), ({"u_tt": {"u_xx": -1}}, 64)]
)
def test_an_ill_posed_equation_is_told_with_the_time_that_noise_takes_over(
    equations, rate, periodic
):
    u = noisy(modes(100, 0), 1e-3, 0)
    time, last = failure(equations, u, "ill_posed", periodic=periodic)
    assert time == pytest.approx(np.log(1e3) / rate, rel=0.3) and time - 0.02 < last <= time


@pytest.mark.parametrize(
    ("equations", "options", "message"),
    [
        ({"(u^2)_t": {"u_x": 1}}, {}, r"cannot solve for \(u\^2\)_t"),
        ({"u_t": {"u_xxt": 1}}, {}, "has u_t on its right-hand side"),
        ({"lap(u)": {"u": 1}}, {}, "none has a time derivative"),
        (DRIFT, {"max_memory": "50kB"}, r"needs .* past max_memory"),
        (DRIFT, {"runs": True}, "one run in one process"),
    ],
)
def test_what_is_not_supported_is_refused(equations, options, message):
    with pytest.raises(fw.InputError, match=message):
        given(equations).simulate(modes(100), **STEPS, **options)


def test_an_iterable_is_gathered_within_the_budget():
    u = waves(T[:, None], 1, 0.1)
    assert given(DRIFT).simulate(iter(u), **STEPS).equals(given(DRIFT).simulate(u, **STEPS))
    with pytest.raises(fw.InputError, match="must hold an iterable's snapshots"):
        given(DRIFT).simulate(cycle(u), max_memory="1MB")
    with pytest.raises(fw.InputError, match="snapshot 1 has other fields or another shape"):
        given(DRIFT).simulate(iter([u[0], u[1, 1:]]))


def test_gaps_and_stiff_volumes_are_refused():
    gapped = labelled({"u": waves(T[:, None], 1, 0.1)}, t=T, x=RING).drop_isel(t=range(40, 60))
    with pytest.raises(fw.InputError, match=r"gap after t = 0.78.*t=0:40"):
        given(DRIFT).simulate(gapped)
    assert error(given(DRIFT).simulate(gapped, periodic=True).u, gapped.u.values) < 1e-4
    with pytest.raises(fw.InputError, match="too stiff"):
        given({"u_t": {"u_xxxx": -1e6}}, axes="xyz").simulate(np.ones((5, 16, 16, 16)))


def test_bad_points_are_mended_as_in_a_run():
    clean = waves(T[:, None], 1, 0.1)
    u = clean.copy()
    u[0, 60], u[0, 80], u[40, 1] = 50, np.nan, -50
    assert error(given(DRIFT).simulate(u, **STEPS).u, clean) < 2e-3
    assert error(given(DRIFT).simulate(np.nan_to_num(u), mend=False, **STEPS).u, clean) > 0.1
    u[:, 20:30] = 0
    solved = given(DRIFT, mended={"obstacle": {"u": 0.0}}).simulate(u, **STEPS).u
    assert np.isnan(solved[:, 20:30]).all() and error(solved[:, 30:], clean[:, 30:]) < 2e-3
