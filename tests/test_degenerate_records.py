"""Records whose sums are empty, singular or out of range, each with its right answer."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy.linalg import expm

import fastwsindy as fw

from .support import assert_equation, noisy

pytestmark = pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")


def circle(points):
    return 2 * np.pi * np.arange(points) / points


def waves(count=70, ratio=0.01):
    """u_t = -u_x + 0.1 u_xx."""
    t, x = 0.03 * np.arange(count), circle(64)
    modes = (
        np.exp(-0.1 * k * k * t[:, None]) * np.cos(k * (x - t[:, None] + k)) for k in range(1, 5)
    )
    return xr.Dataset({"u": (("t", "x"), noisy(sum(modes), ratio))}, {"t": t, "x": x})


def in_units(record, field, length, time):
    places = {axis: record[axis] * (time if axis == "t" else length) for axis in record.coords}
    return (record * field).assign_coords(places)


@cache
def flow():
    """The velocity of two-dimensional Navier-Stokes with viscosity 0.02, without its pressure."""
    n, rng = 32, np.random.default_rng(0)
    kx, ky = np.fft.fftfreq(n, 1 / n)[:, None], np.fft.rfftfreq(n, 1 / n)
    squares, real = kx**2 + ky**2, np.fft.irfft2
    inverse, is_kept = 1 / np.where(squares, squares, 1), squares < (n / 3) ** 2

    def velocity(w):
        return real(1j * ky * inverse * w), real(-1j * kx * inverse * w)

    def rate(w):
        u, v = velocity(w)
        carried = u * real(1j * kx * w) + v * real(1j * ky * w)
        return -0.02 * squares * w - is_kept * np.fft.rfft2(carried)

    w = np.fft.rfft2(rng.standard_normal((n, n))) * (squares > 0) * (squares < 10)
    w, snapshots = 1.5 * w / real(w).std(), []
    for _ in range(40):
        snapshots.append(velocity(w))
        for _ in range(5):
            w = w + 0.01 * rate(w + 0.005 * rate(w))
    fields = zip("uv", noisy(np.array(snapshots), 0.002).swapaxes(0, 1), strict=True)
    places = {"t": 0.05 * np.arange(40), "x": circle(n), "y": circle(n)}
    return xr.Dataset({name: (("t", "x", "y"), values) for name, values in fields}, places)


@pytest.mark.parametrize("half_width", [7, 9])
def test_a_drop_that_is_exactly_zero_over_most_of_the_grid(half_width):
    """Barenblatt's solution of u_t = lap(u^2)."""
    t, x = np.linspace(1, 2, 30), np.linspace(-half_width, half_width, 14 * half_width)
    squares = (x[:, None] ** 2 + x**2) / np.sqrt(t)[:, None, None]
    u = np.maximum(0.15 - squares / 16, 0) / np.sqrt(t)[:, None, None]
    record = xr.Dataset({"u": (("t", "x", "y"), u)}, {"t": t, "x": x, "y": x})
    result = fw.identify(record, advice=False)
    assert_equation(result.equations["u_t"], {"(u^2)_xx": 1, "(u^2)_yy": 1}, 0.03)


@pytest.mark.slow
def test_maps_leave_a_flow_with_a_hidden_pressure_as_it_is():
    result = fw.identify(flow(), periodic=True, maps=True, advice=False)
    assert result.hidden and not result.maps
    truth = {"u_xx": 0.02, "u_yy": 0.02, "(u^2)_x": -1, "(u*v)_y": -1}
    assert_equation(result.equations["u_t"], truth, 0.02)


def test_a_list_with_no_whole_term_of_a_vector_is_refused():
    with pytest.raises(fw.InputError, match="parts in every component"):
        fw.identify(flow(), vectors={"U": ["u", "v"]}, library=["lap(u)", "(u^2)_x"])


@pytest.mark.slow
def test_a_refit_with_no_whole_term_of_a_vector_is_refused():
    result = fw.identify(flow(), periodic=True, advice=False)
    with pytest.raises(fw.InputError, match="parts in every component"):
        result.refit(["lap(u)", "(u^2)_x", "(u*v)_y"])


def flow_with_pressure():
    record, k = flow(), np.fft.fftfreq(32, 1 / 32)
    kx, ky, u, v = k[:, None], k, record["u"].values, record["v"].values
    uu, uv, vv = np.fft.fft2([u * u, u * v, v * v])
    modes = -(kx**2 * uu + 2 * kx * ky * uv + ky**2 * vv) / np.maximum(kx**2 + ky**2, 1)
    return record.assign(p=(("t", "x", "y"), np.fft.ifft2(modes).real))


def test_the_rate_of_a_pressure_alone_is_refused():
    with pytest.raises(fw.InputError, match="p_t is the rate of a pressure"):
        fw.identify(flow_with_pressure(), periodic=True, lhs="p_t")


def test_a_vector_whose_frames_have_a_gain():
    gains = 1 + 0.02 * np.random.default_rng(1).standard_normal(40)
    record = flow_with_pressure() * xr.DataArray(gains, dims="t")
    result = fw.identify(record, periodic=True, advice=False)
    assert result.vector_equations and result.settings["noise_form"]["frame_gain"] > 0.01
    assert result.equations["u_t"]["(u*v)_y"] == pytest.approx(-1, rel=0.1)


@pytest.mark.parametrize("time", [1e-100, 1e100])
def test_a_map_is_scored_in_any_units(time):
    record = in_units(waves(), 1, 1, time)
    result = fw.identify(record, library=fw.Library(["u_x", "k*u_xx"], unknown=["k"]))
    assert result.score(record)["u_t"] < 0.01


def test_advice_on_a_left_side_that_the_geometry_changes():
    """lap(c) = s holds in a ball, and not on a line."""
    t, r = 0.05 * np.arange(40), np.linspace(0.5, 4, 64)
    modes = {k: np.sin(k * r + k * k * t[:, None] / 3 + k) / r for k in (1, 2, 3, 4)}
    fields = {"c": sum(modes.values()), "s": sum(-k * k * mode for k, mode in modes.items())}
    record = xr.Dataset({k: (("t", "r"), u) for k, u in fields.items()}, {"t": t, "r": r})
    result = fw.identify(record, lhs="lap(c)", library=["s", "c"])
    assert ["--geometry", "spherical"] in [list(finding.flags) for finding in result.findings]


def test_a_map_in_a_ball_whose_first_radius_is_within_a_step_of_the_centre():
    """c_t = 0.05 lap(c) + k c, by finite volumes, with c = 1 on the surface."""
    n = 192
    faces = np.arange(n + 1) / n
    r, volumes, links = (faces[1:] + faces[:-1]) / 2, np.diff(faces**3) / 3, n * faces**2
    links[-1] *= 2
    fluxes = np.diag(links[1:-1], 1) + np.diag(links[1:-1], -1) - np.diag(links[:-1] + links[1:])
    k = -1 - 2 * np.exp(-(((r - 0.6) / 0.15) ** 2))
    matrix = 0.05 * fluxes / volumes[:, None] + np.diag(k)
    steady = -np.linalg.solve(matrix, 0.05 * links[-1] / volumes[-1] * np.eye(n)[-1])
    step, c = expm(0.01 * matrix), [np.cos(3 * np.pi * r) ** 2]
    for _ in range(99):
        c.append(steady + step @ (c[-1] - steady))
    places = {"t": 0.01 * np.arange(100), "r": r[1::3]}
    record = xr.Dataset({"c": (("t", "r"), noisy(np.array(c)[:, 1::3], 0.001))}, places)
    library = fw.Library(["lap(c)", "k*c"], unknown=["k"])
    result = fw.identify(record, geometry="spherical", library=library, advice=False)
    assert result.equations["c_t"]["lap(c)"] == pytest.approx(0.05, rel=0.05)
    assert np.nanmedian(np.abs(result.maps["k"].values / k[1::3] - 1)) < 0.05


@pytest.mark.parametrize("ratio", [0, 0.01])
@pytest.mark.parametrize("field, length, time", [(1, 1, 1), (1e-30, 1e20, 1e-10)])
def test_a_flat_map_whose_penalty_is_stiff(ratio, field, length, time):
    record = in_units(waves(ratio=ratio), field, length, time)
    result = fw.identify(record, library=fw.Library(add=["(k*u_x)_x"], unknown=["k"]))
    assert result.equations["u_t"]["u_x"] == pytest.approx(-length / time, rel=0.01)
    assert np.nanmedian(result.maps["k"]) == pytest.approx(0.1 * length**2 / time, rel=0.02)


@pytest.mark.parametrize(
    "field, length, time",
    [(1e-30, 1e30, 1e-30), (1e30, 1e-30, 1e30), (1e-60, 1, 1), (1, 1e50, 1e-70)],
)
def test_units_change_neither_a_coefficient_nor_its_error(field, length, time):
    library = fw.Library(products=True, add=["x*u"])
    plain = fw.identify(waves(), library=library)
    result = fw.identify(in_units(waves(), field, length, time), library=library)
    assert set(result.equations["u_t"]) == {"u_x", "u_xx"}
    for term, unit in ("u_x", length / time), ("u_xx", length**2 / time):
        coefficient, stderr = plain.equations["u_t"][term], plain.stderr["u_t"][term]
        assert result.equations["u_t"][term] / unit == pytest.approx(coefficient, rel=1e-3)
        assert result.stderr["u_t"][term] / unit == pytest.approx(stderr, rel=0.2)


@pytest.mark.parametrize("field, length", [(1e200, 1), (1e-90, 1), (1, 1e90)])
def test_units_in_which_a_term_is_no_double_are_refused(field, length):
    with pytest.raises(fw.InputError, match="beyond double precision"):
        fw.identify(in_units(waves(), field, length, 1))


def test_a_known_coefficient_in_other_units_is_refused():
    with pytest.raises(fw.InputError, match="powers of ten larger than u_t"):
        fw.identify(in_units(waves(), 1, 1, 1e50), library=fw.Library(known={"u_x": -1}))


def test_the_papers_method_on_a_large_field():
    result = fw.identify(1e20 * waves(ratio=0), method="paper", library=["u_x", "u_xx", "u^4"])
    assert result.equations["u_t"]["u_x"] == pytest.approx(-1, rel=0.02)
    with pytest.raises(fw.InputError, match="overflow"):
        fw.identify(1e50 * waves(), method="paper")
    with pytest.raises(fw.InputError, match="overflow"):
        fw.identify(1e10 * waves(), method="paper", precision="float32", engine="fft")


def after_a_rest(size):
    return np.vstack([np.zeros((100, 64)), size * waves(200, ratio=0)["u"].values])


def test_a_faint_field_that_starts_from_rest():
    result = fw.identify(after_a_rest(1e-40), dx=2 * np.pi / 64, dt=0.03, advice=False)
    assert_equation(result.equations["u_t"], {"u_x": -1, "u_xx": 0.1}, 0.01)


@pytest.mark.parametrize("size", [1e9, 1e50])
@pytest.mark.parametrize("count", [130, 300])
def test_a_field_that_leaps_from_rest(tmp_path, size, count):
    """Its powers are beyond the range of the first scale, so another is chosen."""
    data, options = after_a_rest(size), {"dx": 2 * np.pi / 64, "dt": 0.03, "advice": False}
    for stop in 110, count:
        result = fw.identify(data[:stop], out=tmp_path / "run", resume=True, **options)
    assert_equation(result.equations["u_t"], {"u_x": -1, "u_xx": 0.1}, 0.01)
    assert result.equations == fw.identify(data[:count], **options).equations


def test_a_field_that_all_but_vanishes_has_standard_errors():
    t = np.linspace(0, 2, 80)
    u = 1e15 * np.exp(-150 * t[:, None]) * np.sin(0.6283 * np.arange(10))
    places = {"t": 1e8 * (t + 0.3 * t[1] * np.sin(2.0 * np.arange(80))), "x": 1e-9 * np.arange(10)}
    result = fw.identify(xr.Dataset({"u": (("t", "x"), u)}, places), geometry="polar")
    assert result.warnings and np.isfinite(list(result.stderr["u_t"].values())).all()
