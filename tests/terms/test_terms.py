import numpy as np
import pde
import pytest
import sympy

import fastwsindy as fw

from ..support import KS_STEPS, assert_equation, noisy, simulated, stream


def names(*terms, **options):
    return fw.Library(terms, **options).names(["u", "v", "sea_level"], ["y", "x"])


@pytest.mark.parametrize(
    "name",
    [
        "1",
        "u",
        "u^2*v",
        "u_xy",
        "(u^2)_x",
        "(u*v)_y",
        "sin(u)",
        "x^2*u",
        "u_t",
        "u_xxt",
        "cos(2*v)",
        "sea_level_xx",
        "(x*u)_x",
        "v*sin(0.5*u)^2",
        "(sin(u))_x",
    ],
)
def test_names_round_trip(name):
    assert names(name) == [name]


def test_spellings_of_one_term_merge():
    assert names("v*u*u", " u**2 * v ", "(u)_yx", "u_xy", "u*x^2") == ["u^2*v", "u_xy", "x^2*u"]


@pytest.mark.parametrize(
    "name",
    [
        "",
        "w",
        "u_z",
        "u^2_x",
        "u^99",
        "1_x",
        "nosuch(u)",
        "u_" + "x" * 9,
        "__import__('os').system('true')",
        "(" * 5000,
    ],
)
def test_bad_names_are_refused(name):
    with pytest.raises(fw.InputError, match="term"):
        names(name)


def test_library_sizes_and_edits():
    assert [len(fw.Library().names(axes="xyz"[:n])) for n in (1, 2, 3)] == [21, 37, 53]
    assert [len(fw.Library().names("uvw"[:n], "xy")) for n in (2, 3)] == [38, 68]
    edited = fw.Library(max_degree=1, max_derivative=2, mixed=True, trig=1, add="u_t", drop=["1"])
    assert edited.names(axes="xy") == [
        "u",
        "u_x",
        "u_xx",
        "u_y",
        "u_yy",
        "u_xy",
        "sin(u)",
        "cos(u)",
        "u_t",
    ]
    with pytest.raises(fw.InputError, match="limit of 500"):
        fw.Library(max_degree=12, max_derivative=8, mixed=True).names("abcdefgh", "xyz")
    with pytest.raises(fw.InputError, match="not in the library"):
        fw.Library(drop=["u^5"]).names()


def solve(sides, start, dx, dt, steps, substeps=10):
    grid = pde.CartesianGrid([(0, dx * n) for n in start[0].shape], start[0].shape, periodic=True)
    storage = pde.MemoryStorage()
    pde.PDE(sides).solve(
        pde.FieldCollection([pde.ScalarField(grid, u) for u in start]),
        dt * steps,
        dt / substeps,
        tracker=storage.tracker(dt),
        solver="runge-kutta",
        adaptive=False,
        backend="numpy",
    )
    return np.stack(storage.data, axis=1)


def smooth(size, seed):
    modes = np.random.default_rng(seed).standard_normal((2, 8))
    u = np.fft.irfft(np.append(0, modes[0] + 1j * modes[1]), size)
    return u / u.std()


@pytest.mark.parametrize("method", ["adaptive", "batch"])
@pytest.mark.slow
def test_damped_sine_gordon_round_trips_through_pypde(method):
    start = [2 * smooth(256, 0), smooth(256, 1)]
    u = solve({"u": "v", "v": "laplace(u) - sin(u) - 0.2 * v"}, start, 0.15, 0.05, 200, 2)[0]
    library = fw.Library(max_degree=2, max_derivative=2, trig=1, add=["u_t"])
    result = fw.identify(
        noisy(u, 0.02), dx=0.15, dt=0.05, lhs="u_tt", library=library, method=method
    )
    assert_equation(result.equations["u_tt"], {"u_xx": 1, "sin(u)": -1, "u_t": -0.2}, 1e-2)
    again = solve(result.to_pypde(), start, 0.15, 0.05, 60, 2)[0]
    assert np.abs(again - u[:61]).max() < 0.02 * np.abs(u).max()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["adaptive", "batch", "paper"])
def test_system_with_a_field_only_on_the_right(method):
    sides = {"u": "-d_dx(a * u) + 0.2 * laplace(u) + v", "v": "0.4 * laplace(v) - u", "a": "0"}
    u, v, a = solve(sides, [smooth(256, i) * 0.5 ** (i == 2) for i in range(3)], 0.1, 0.01, 300, 2)
    terms = ["u", "v", "u_xx", "v_xx", "(a*u)_x", "(a*v)_x", "u*v", "a"]
    result = fw.identify(
        {"u": noisy(u, 0.001), "v": noisy(v, 0.001, 1), "a": a},
        dx=0.1,
        dt=0.01,
        lhs=["u_t", "v_t"],
        library=terms,
        periodic=True,
        method=method,
    )
    assert_equation(result.equations["u_t"], {"(a*u)_x": -1, "u_xx": 0.2, "v": 1}, 2e-2)
    assert_equation(result.equations["v_t"], {"v_xx": 0.4, "u": -1}, 2e-2)


def test_complex_field():
    k, t = np.fft.fftfreq(128, 1 / 128), 0.002 * np.arange(120)[:, None]
    u = np.fft.ifft(np.fft.fft(smooth(128, 0)) * np.exp(-0.5j * k**2 * t))
    last = stream(fw.OnlineWSINDy(2 * np.pi / 128, 0.002, lhs="u_t"), u)[-1]
    assert_equation(last.equations["ure_t"], {"uim_xx": -0.5}, 1e-5)
    assert_equation(last.equations["uim_t"], {"ure_xx": 0.5}, 1e-5)


def test_own_functions_and_forced_terms():
    library = fw.Library(
        ["u_xx", "u_xxxx", "(flux(u))_x"], force=["u"], functions={"flux": np.square}
    )
    found = fw.identify(noisy(simulated("ks", 400), 0.05), library=library, **KS_STEPS).equations
    assert_equation(found["u_t"], {"u_xx": -1, "u_xxxx": -1, "(flux(u))_x": -1, "u": 0}, 1e-2)
    broken = fw.Library(["f(u)"], functions={"f": lambda u: u[:3]})
    with pytest.raises(fw.InputError, match=r"f\(u\) failed"):
        fw.identify(simulated("ks", 400), library=broken, **KS_STEPS)


def test_exports():
    result = fw.identify(simulated("ks", 400), **KS_STEPS)
    assert str(result) == "u_t = -1.000 u_xx - 1.000 u_xxxx - 1.000 (u^2)_x"
    assert result.to_latex() == r"u_{t} = -1.000\,u_{x x} - 1.000\,u_{x x x x} - 1.000\,(u^{2})_{x}"
    assert result.to_latex() in result._repr_latex_()
    (equation,), (x, t) = result.to_sympy(), sympy.symbols("x t")
    right = equation.rhs.subs(sympy.Function("u")(x, t), x**4).doit().subs(x, 1)
    assert equation.lhs == sympy.Function("u")(x, t).diff(t)
    assert float(right) == pytest.approx(-12 - 24 - 8, rel=1e-3)


def test_lap_nests():
    x, t = np.arange(40) * np.pi / 20, 0.01 * np.arange(40)[:, None, None]
    u = sum(
        np.exp(-0.01 * (k * k + m * m) ** 2 * t) * np.cos(k * x[:, None] + m * x + k)
        for k, m in [(1, 2), (3, 0), (2, -2), (0, 1)]
    )
    result = fw.identify(u, dx=x[1], dt=0.01, periodic=True, library=["u", "lap(lap(u))"])
    assert result.equations["u_t"] == pytest.approx({"lap(lap(u))": -0.01}, rel=1e-3)
    assert result.to_latex().endswith(r"\Delta^{2} u")
    with pytest.raises(fw.InputError, match="order"):
        names("lap(" * 5 + "u" + ")" * 5)
