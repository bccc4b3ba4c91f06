"""Vectors, hidden pressures and constraints, from the data to every kind of result."""

import json
import pickle
import re
import warnings
from functools import cache

import numpy as np
import pytest
import sympy

import fastwsindy as fw
from benchmarks.generator import flows, scoring
from benchmarks.generator.nonideal import make_nonideal
from fastwsindy.calibrate import sample as warmup
from fastwsindy.cli.main import main
from fastwsindy.driver import feeds
from fastwsindy.examples import EXAMPLES

from ..support import stream

NU = 0.02
FLOW = {"div(U U)": -1, "lap(U)": NU}
STEPS = {"dx": 2 * np.pi / 64, "dt": 0.03, "periodic": True}
pytestmark = pytest.mark.filterwarnings("ignore:the equation for U_t does not hold at wavenumbers")


@cache
def plane(stirring=0.0, extra=None, count=70, speed=0.6):
    """A flow on 64 by 64 points with its pressure, and a dye. `extra(box, state, t)` is a force."""
    box = flows.Torus(64, 2, np.random.default_rng(0))
    push = stirring * box.random(2, 0, True, (box.squares > 0) & (box.squares < 5))

    def forces(state, t):
        values = box.grid(state)
        change = -box.flux(values[:2], values)
        change[:2] += push * np.cos(2 * t) + (extra(box, state, t) if extra else 0)
        return change

    def rate(state, t):
        change = forces(state, t)
        return np.concatenate([box.solenoidal(change[:2]), change[2:]])

    start = speed * np.concatenate([box.random(2, 4, True), box.random(1, 3)])
    fields = box.solve("uvc", start, rate, NU * box.squares, 0.03, count)[0]
    states = box.spectra(np.stack(list(fields.values()), axis=1))
    pushes = np.array([box.div(forces(own, 0.03 * i)[:2]) for i, own in enumerate(states)])
    return fields | {"p": box.grid(-pushes / np.maximum(box.squares, 1))}


def saved(names, ratio=0.03, **kind):
    return flows.Flow({name: plane(**kind)[name] for name in names}, {}, {}).noisy(ratio)


def snapshots(fields):
    return [dict(zip(fields, own, strict=True)) for own in zip(*fields.values(), strict=True)]


def assert_flow(found, truth=FLOW, hidden=True, rel=0.02):
    assert found.vector_equations == {"U_t": pytest.approx(truth, rel=rel)}
    assert found.hidden == ({"U_t": "gradient"} if hidden else {})


def test_a_flow_with_no_pressure():
    result = fw.identify(saved("uv"), **STEPS)
    assert_flow(result)
    carried, viscosity = (result.vector_equations["U_t"][term] for term in FLOW)
    assert result.equations["v_t"] == pytest.approx(
        {"(u*v)_x": carried, "(v^2)_y": carried, "v_xx": viscosity, "v_yy": viscosity}
    )
    assert result.stderr["u_t"]["u_xx"] == result.stderr["v_t"]["v_yy"] > 0
    assert result.constraints == [{"u_x": 1, "v_y": 1}] and not result.warnings
    assert [own.kind for own in result.findings] == ["hidden", "constraint"]
    assert result.settings["vectors"] == {"U": ["u", "v"]}
    assert (
        str(result).endswith("div(U U) + grad(...)") and r"\Delta(\mathbf{U})" in result.to_latex()
    )
    x, y, t = sympy.symbols("x y t")
    assert result.to_sympy()[1].rhs.has(sympy.Derivative(sympy.Function("phi_U")(x, y, t), y))
    with pytest.warns(fw.IdentificationWarning, match="does not solve for a pressure"):
        assert result.to_pypde().keys() == {"u", "v"}


@pytest.mark.slow
@pytest.mark.parametrize("stirring", [0.0, 1.0])
@pytest.mark.parametrize("level", [0, 1e5])
def test_a_saved_pressure_is_used_and_gets_no_equation(stirring, level):
    data = saved("uvp", stirring=stirring)
    result = fw.identify(data | {"p": level + data["p"]}, **STEPS)
    assert_flow(result, FLOW | {"grad(p)": -1}, hidden=False)
    assert result.equations["p_t"] == {} and ("pressure", "p_t") in [
        (own.kind, own.equation) for own in result.findings
    ]
    assert [own.kind for own in result.findings if own.is_doubt] == ["scale"] * bool(stirring)


def test_a_stirred_flow_carries_a_dye():
    result = fw.identify(saved("uvc", stirring=1.0), **STEPS)
    assert_flow(result)
    truth = {"(c*u)_x": -1, "(c*v)_y": -1, "c_xx": NU, "c_yy": NU}
    assert result.equations["c_t"] == pytest.approx(truth, rel=0.02)
    assert result.settings["set_aside"]["u_t"]["wavenumbers"] == [pytest.approx([1, 2], abs=0.3)]


def test_between_open_edges_and_round_an_obstacle():
    data = {name: u[:, 4:, :56].copy() for name, u in saved("uv").items()}
    for u in data.values():
        u[:, 20:26, 22:28] = np.nan
    result = fw.identify(data, dx=STEPS["dx"], dt=0.03)
    assert_flow(result)
    assert 0 < result.dropped < result.settings["rows"]


def test_arrays_in_the_order_y_x_are_seen_to_be():
    result = fw.identify({k: u.swapaxes(1, 2) for k, u in saved("uv").items()}, **STEPS)
    assert_flow(result)
    assert result.constraints == [{"v_x": 1, "u_y": 1}]


FORCES = {
    "U_x": (-0.7, lambda box, state, t: -0.7j * box.k[0] * state[:2]),
    "U_yy": (0.03, lambda box, state, t: -0.03 * box.k[1] ** 2 * state[:2]),
    "c e_y": (0.8, lambda box, state, t: np.array([0 * state[2], 0.8 * state[2]])),
    "U": (-0.3, lambda box, state, t: -0.3 * state[:2]),
}


@pytest.mark.parametrize("term", FORCES)
def test_preferred_directions_and_drag(term):
    result = fw.identify(saved("uvc", extra=FORCES[term][1]), **STEPS)
    if term == "U_yy":  # which may be told as U_xx and U_yy, too
        found = result.equations["u_t"]
        assert [found["u_xx"], found["u_yy"]] == pytest.approx([NU, NU + 0.03], rel=0.03)
    else:
        assert_flow(result, FLOW | {term: FORCES[term][0]}, rel=0.03)
    assert not result.warnings


def test_a_drag_that_switches_on_is_followed_in_components():
    data = saved("uv", 0.01, extra=lambda box, state, t: -0.5 * (t > 3) * state[:2], count=170)
    result = fw.identify(data, **STEPS)
    assert {(e.equation, e.term, e.kind) for e in result.events} == {
        ("u_t", "u", "on"),
        ("v_t", "v", "on"),
    }
    assert result.varying["v_t"] == {"v": pytest.approx((-0.5, 0), abs=0.03)}
    assert result.history.coefficient.sel(equation="u_t", term="u")[
        [10, -1]
    ].values == pytest.approx([0, -0.5], abs=0.03)


def test_two_concentrations_are_no_vector():
    """Not even these, whose equations a rotation of (u, v) leaves as they are."""
    box = flows.Torus(48, 2, np.random.default_rng(0))

    def rate(state, t):
        u, v = box.grid(state)
        return state - box.spectra((u * u + v * v) * np.array([u - v, u + v]))

    fields, options = box.solve("uv", 0.5 * box.random(2, 3), rate, 0.05 * box.squares, 0.04, 60)
    data = flows.Flow(fields, {}, {}).noisy(0.01)
    result, plain = (fw.identify(data, **options, vectors=own) for own in (None, False))
    assert not (result.vector_equations or result.constraints or "vectors" in result.settings)
    assert result.equations["u_t"] == pytest.approx(plain.equations["u_t"], rel=1e-6)
    assert list(result.history.term) == fw.Library().names("uv", "xy")


def test_vectors_can_be_named_or_refused():
    data = dict(zip(("east", "north"), saved("uv").values(), strict=True))
    assert_flow(fw.identify(data, **STEPS, vectors={"U": ["east", "north"]}))
    with pytest.warns(fw.IdentificationWarning):
        assert not fw.identify(saved("uv"), **STEPS, vectors=False, advice=False).vector_equations
    for options, message in [
        ({"vectors": {"U": ["east"]}}, "along each of x, y"),
        ({"vectors": {"east": ["east", "north"]}}, "cannot name a vector"),
        ({"vectors": ["east", "north"]}, "a dict"),
        ({"vectors": {"U": ["east", "north"]}, "method": "paper"}, "only the default method"),
    ]:
        with pytest.raises(fw.InputError, match=message):
            fw.identify(data, **STEPS, **options)


def test_the_users_terms_are_named_in_components():
    data, options = saved("uv"), STEPS | {"vectors": {"U": ["u", "v"]}}
    result = fw.identify(data, **options, library=fw.Library(known={"(u^2)_x": -1}, force=["u"]))
    found = result.vector_equations["U_t"]
    assert found.pop("div(U U)") == pytest.approx(-1, abs=1e-12) and abs(found.pop("U")) < 0.01
    assert found == pytest.approx({"lap(U)": NU}, rel=0.02)
    graded = saved(
        "uv",
        extra=lambda box, state, t: (
            box.spectra(np.cos(STEPS["dx"] * np.arange(64))[:, None] * box.grid(state[:2])) / 2
        ),
    )
    result = fw.identify(graded, **STEPS, library=fw.Library(add=["cos(x)*u"]))
    assert_flow(result, FLOW | {"U*cos(x)": 0.5})


@pytest.mark.slow
@pytest.mark.parametrize("stop", [5, 50, 60])
def test_update_and_a_resume_agree(stop, tmp_path):
    data, model = snapshots(saved("uvc", stirring=1.0)), fw.OnlineWSINDy(**STEPS)
    stream(model, data[:stop])
    model.save(tmp_path / "model")
    last, resumed = (
        stream(own, data[stop:])[-1] for own in (model, fw.OnlineWSINDy.load(tmp_path / "model"))
    )
    assert_flow(last)
    assert resumed.equations == last.equations and resumed.findings == last.findings
    assert {"div(U U)", "div(c U)"} < set(model.system().term.values)


def test_the_rows_of_a_vector_are_stacked():
    model = fw.OnlineWSINDy(**STEPS)
    rows = stream(model, snapshots(saved("uvp", 0)))[-1].settings["rows"]
    system = model.system()
    assert np.bincount(system.component).tolist() == [rows, rows]
    found = np.linalg.lstsq(system.G.sel(term=[*FLOW, "grad(p)"]).values, system.b.values[:, 0])[0]
    assert found == pytest.approx([-1, NU, -1], rel=1e-3)


@pytest.mark.slow
def test_the_command_stores_reports_and_refits(tmp_path, capsys):
    np.savez(tmp_path / "flow.npz", **saved("uvp"))
    line = ["identify", str(tmp_path / "flow.npz"), "--dx", str(STEPS["dx"]), "--dt", "0.03"]
    assert (
        main(
            [*line, "--var", "u,v,p", "--vector", "V=u,v", "--json", "--out", str(tmp_path / "run")]
        )
        == 0
    )
    told, result = json.loads(capsys.readouterr().out), fw.Result.open(tmp_path / "run")
    truth = {"div(V V)": -1, "lap(V)": NU, "grad(p)": -1}
    assert (
        told["vector_equations"] == result.vector_equations == {"V_t": pytest.approx(truth, 0.02)}
    )
    assert told["constraints"] == result.constraints != [] and told["hidden"] == {}
    assert pickle.loads(pickle.dumps(result)).vector_equations == result.vector_equations
    result.report(tmp_path / "run.html")
    assert "div(V V)" in (tmp_path / "run.html").read_text()
    result.plot(tmp_path / "run.png")
    again = result.refit(fw.Library(known={"p_x": -1}))
    assert again.equations["v_t"]["p_y"] == -1 and again.equations["p_t"] == {}
    listed = [term for own in result.equations.values() for term in own]
    assert result.refit(listed).vector_equations["V_t"] == pytest.approx(truth, 0.02)
    with pytest.warns(fw.IdentificationWarning):
        assert "grad(p)" not in result.refit(fw.Library(drop=["p_x"])).vector_equations["V_t"]


def test_the_pressures_own_equation():
    result = fw.identify(saved("uvp", 0.01), **STEPS, lhs="lap(p)")
    truth = {"(u^2)_xx": -1, "(u*v)_xy": -2, "(v^2)_yy": -1}
    assert result.equations == {"lap(p)": pytest.approx(truth, rel=0.02)}
    assert str(result).endswith("div(div(U U))")


def test_the_velocity_of_a_vorticity_is_advised_and_added(tmp_path):
    box, flow = flows.Torus(64, 2, None), plane()
    rot = box.grid(1j * (box.k[0] * box.spectra(flow["v"]) - box.k[1] * box.spectra(flow["u"])))
    data = flows.Flow({"rot": rot}, {}, {}).noisy(0.02)
    with pytest.warns(fw.IdentificationWarning):
        assert fw.identify(data, **STEPS).findings[0].flags == ["--vorticity", "rot"]
    truth = {"(rot*u)_x": -1, "(rot*v)_y": -1, "rot_xx": NU, "rot_yy": NU}
    model = fw.OnlineWSINDy(**STEPS, vorticity="rot")
    for found in fw.identify(data, **STEPS, vorticity="rot"), stream(model, data["rot"])[-1]:
        assert found.equations == {"rot_t": pytest.approx(truth, rel=0.02)}
    for options, message in [
        ({"periodic": False}, "periodic"),
        ({"vorticity": "w"}, "the fields are"),
    ]:
        with pytest.raises(fw.InputError, match=message):
            fw.identify(data | {"c": rot}, **STEPS | {"vorticity": "rot"} | options)
    with pytest.raises(fw.InputError, match="whole snapshots"):
        fw.identify(
            data, **STEPS, vorticity="rot", max_memory=1e5, library=["rot_xx"], stride=16, memory=5
        )


@pytest.mark.slow
@pytest.mark.parametrize("ratio", [0, 0.05])
@pytest.mark.parametrize("name", flows.FLOWS)
def test_standard_systems(name, ratio):
    flow = cache(flows.FLOWS[name])(0)
    result = fw.identify(flow.noisy(ratio), **flow.options)
    assert result._fitted() == {k: pytest.approx(own, rel=0.02) for k, own in flow.truth.items()}
    assert tuple(result.hidden) == flow.hidden


@pytest.mark.slow
def test_a_gas_is_advised_its_momenta():
    flow = flows.gas(0)
    options = {key: value for key, value in flow.options.items() if key != "lhs"}
    with pytest.warns(fw.IdentificationWarning):
        flags = fw.identify(flow.noisy(0.01), **options).findings[0].flags
    assert flags == [word for lhs in flow.options["lhs"] for word in ("--lhs", lhs)]


@pytest.mark.slow
def test_a_gas_in_its_momenta_is_advised_their_quotients():
    flow = flows.gas(0)
    rho, u, v = flow.fields.values()
    data = flows.Flow({"rho": rho, "mx": rho * u, "my": rho * v}, {}, {}).noisy(0.005)
    options = flow.options | {"lhs": None}
    with pytest.warns(fw.IdentificationWarning):
        flags = fw.identify(data, **options).findings[0].flags
    assert "(mx*my/rho)_y" in flags
    found = fw.identify(data, **options, library=fw.Library(add=flags[1::2]), advice=False)
    assert found.vector_equations["M_t"]["div(M M/rho)"] == pytest.approx(-1, rel=0.02)


def test_single_precision_and_uneven_times():
    whole = fw.identify(saved("uvp"), **STEPS)
    assert_flow(whole, FLOW | {"grad(p)": -1}, hidden=False)
    single = fw.identify(saved("uvp"), **STEPS, precision="float32")
    assert single.vector_equations["U_t"] == pytest.approx(whole.vector_equations["U_t"], rel=1e-4)
    model, data = fw.OnlineWSINDy(**STEPS, uneven=True), snapshots(saved("uvp"))
    for i in np.flatnonzero(np.arange(70) % 7 != 3):
        last = model.update(data[i], time=0.03 * i)
    assert_flow(last, FLOW | {"grad(p)": -1}, hidden=False)


@pytest.mark.slow
@pytest.mark.parametrize("names", ["uv", "uvp"])
def test_error_bars_hold(names):
    flow, errors = flows.Flow({name: plane()[name] for name in names}, {}, {}), []
    for seed in range(40):
        result = fw.identify(flow.noisy(0.2, seed), **STEPS)
        found, stderr = result.equations["u_t"], result.stderr["u_t"]
        errors += [(found[t] - w) / stderr[t] for t, w in (("(u^2)_x", -1), ("u_xx", NU))]
    assert 0.6 < np.sqrt(np.mean(np.square(errors))) < 1.3


def test_slabs_give_the_whole_snapshots_answer(monkeypatch):
    whole = fw.identify(saved("uv"), **STEPS, mend=False)
    monkeypatch.setattr(feeds, "thickness", lambda *_: 10)
    slabs = fw.identify(saved("uv"), **STEPS, mend=False)
    assert slabs.vector_equations["U_t"] == pytest.approx(whole.vector_equations["U_t"], rel=1e-8)
    assert slabs.hidden and slabs.equations != whole.equations


def test_the_example_can_be_stirred_and_leave_out_its_pressure(tmp_path):
    flow = EXAMPLES["navier-stokes"].variant(stirred=True, pressure=False)
    data = flow.snapshots(30, noise=0.02, shape=(32, 32, 32))
    result = fw.identify(data, dx=flow.dx, dt=flow.dt, periodic=True)
    assert result.equations == {k: pytest.approx(own, 0.02) for k, own in flow.equations().items()}
    assert [own.kind for own in result.findings] == ["scale", "hidden", "constraint"]
    assert main(["simulate", "ks", str(tmp_path / "a.zarr"), "--stirred"]) == 2


@pytest.mark.parametrize("memory", [3, 15, 61])
def test_a_given_window_still_waits_for_the_decision(memory, monkeypatch):
    monkeypatch.setattr(warmup, "RAW_BYTES", 1)  # as on a large grid
    assert_flow(fw.identify(saved("uv", 0.001), **STEPS, memory=memory), rel=0.05)


def test_products_leave_the_divergence_form():
    result = fw.identify(saved("uvc"), **STEPS, library=fw.Library(products=True))
    assert_flow(result)
    assert "(c*u)_x" in result.equations["c_t"] and not result.warnings


def test_a_flow_that_outgrows_its_test_function_keeps_its_structure(tmp_path):
    """A faint run, and then some that are 20 times as strong."""
    data, model = snapshots(saved("uvc", 0.002)), fw.OnlineWSINDy(**STEPS)
    slow = snapshots(saved("uvc", 0.002, speed=0.03))
    with warnings.catch_warnings(action="ignore", category=fw.IdentificationWarning):
        stream(model, slow[:50])
        first, seen = model._stream.pipeline, set()
        for _ in range(3):
            model.new_run()
            for i, snapshot in enumerate(data):
                last = model.update(snapshot)
                if i % 10 == 0 and model._stream.main.sample:
                    model.save(tmp_path / "model")
                    seen.add(len(fw.OnlineWSINDy.load(tmp_path / "model").update(snapshot).hidden))
    assert model._stream.pipeline is not first and seen == {1}
    assert last.vector_equations["U_t"] == pytest.approx(FLOW, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("ratio", [0.02, 0.1])
def test_bad_sensors_make_no_vector_of_two_concentrations(ratio):
    assert (
        "vectors" not in scoring.identify(make_nonideal(2, "broken"), ratio, advice=False).settings
    )


def test_a_viscosity_is_isotropic_unless_the_data_surely_say_otherwise():
    """Between walls nearly all of lap(U) is U_yy, so chance often favours that."""
    box = flows.Torus(64, 2, np.random.default_rng(1))
    streaks = box.squares * np.exp(-(box.k[0] ** 2) - (box.k[1] / 6) ** 2)

    def rate(state, t):
        return -box.solenoidal(box.flux(u := box.grid(state), u))

    start = 0.3 * box.random(2, 0, True, streaks)
    flow = flows.Flow(box.solve("uv", start, rate, NU * box.squares, 0.03, 40)[0], {}, {})
    for seed in range(4):
        with warnings.catch_warnings(action="ignore", category=fw.IdentificationWarning):
            assert_flow(fw.identify(flow.noisy(0.3, seed), **STEPS, advice=False), rel=0.15)


@cache
def solid(pressure):
    flow = EXAMPLES["navier-stokes"].variant(pressure=pressure)
    found = list(flow.snapshots(24, noise=0.02, shape=(24, 24, 24)))
    fields = {name: np.array([own[name] for own in found]) for name in found[0]}
    return fields, {"dx": flow.dx, "dt": flow.dt, "periodic": True}


@pytest.mark.slow
@pytest.mark.parametrize("lhs", [None, ["u_t", "v_t", "w_t"]])
def test_a_3d_flow_drops_costly_products_unless_they_are_named(lhs):
    fields, options = solid(True)
    plain = fw.identify(fields, **options, lhs=lhs)
    named = fw.identify(fields, **options, lhs=lhs, library=fw.Library(add=["u^3"]))
    assert named.vector_equations["U_t"] == pytest.approx(plain.vector_equations["U_t"], rel=1e-3)
    assert named.settings["columns"] > plain.settings["columns"]
    assert {"(u^2)_x", "u_xxxx", "p"} <= {*plain.history.term.values}
    for term in "p*u", "u^3":
        with pytest.raises(fw.InputError, match=re.escape(term)):
            plain.refit(fw.Library(force=[term]))


@pytest.mark.slow
@pytest.mark.parametrize("pressure", [True, False])
def test_the_engines_agree_on_a_vectors_channels(pressure):
    fields, options = solid(pressure)
    direct, fft = (fw.identify(fields, **options, engine=own) for own in ("direct", "fft"))
    assert fft.vector_equations["U_t"] == pytest.approx(direct.vector_equations["U_t"], rel=1e-6)


@pytest.mark.parametrize(
    ("term", "force"),
    [
        ("c*c_y", lambda c, c_y: c * c_y),
        ("c_y^2", lambda c, c_y: c_y**2),
        ("tanh(c_y)", lambda c, c_y: np.tanh(c_y)),
        ("c^3", lambda c, c_y: c**3),
    ],
)
def test_every_term_that_is_given_takes_part(term, force):
    """None is linear in the velocity, or a part of a usual term of its equation."""

    def along_x(box, state, t):
        dye, none = state[2], 0 * state[2]
        push = box.spectra(force(box.grid(dye), box.grid(box.div(np.stack([none, dye])))))
        return np.stack([0.1 * push, none])

    data = saved("uvc", 0.01, extra=along_x, count=50)
    result = fw.identify(data, library=fw.Library(add=[term]), advice=False, **STEPS)
    assert result.vector_equations["U_t"] == pytest.approx(FLOW | {f"{term} e_x": 0.1}, rel=0.05)
    assert max(result.score(data).values()) < 0.03
