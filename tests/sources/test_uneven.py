"""Uneven times, stretched axes, staggered fields and repeated end points."""

import numpy as np
import pytest
import xarray as xr

import fastwsindy as fw
from fastwsindy.accumulate.snapshot import Snapshot
from fastwsindy.accumulate.timeline import at_even_times
from fastwsindy.runtime.interpolation import difference_weights
from fastwsindy.sources.layout.request import Request
from fastwsindy.sources.reading.opening import open_sources
from fastwsindy.weakform.bump import bump_derivatives
from fastwsindy.weakform.grid import Stencil
from fastwsindy.weakform.stretched import StretchedStencil

from ..records import RING
from ..support import assert_equation
from .layouts import CHEBYSHEV
from .saved_files import IN_A_LINE, IN_A_PLANE, T, X, Y, labelled, line, plane
from .support import read

RNG = np.random.default_rng(0)
TIMES = {
    "random": np.sort(RNG.uniform(0, 2.4, 200)),
    "jitter": T + RNG.uniform(-0.006, 0.006, 120),
    "logarithmic": np.geomspace(0.002, 2.4, 300),
    "five times the cadence": np.r_[0.01 * np.arange(100), 1 + 0.05 * np.arange(30)],
    "every fifth is lost": np.delete(T, np.s_[::5]),
    "with a hole": np.cumsum(np.where(np.arange(200) == 100, 0.6, RNG.uniform(0.005, 0.015, 200))),
}
PLACES = {
    "Chebyshev": 3.2 * (1 - np.cos(np.linspace(0, np.pi, 128))),
    "geometric": 6.4 * np.expm1(np.linspace(0, 2, 128)) / np.expm1(2),
    "refined": np.r_[0.025 * np.arange(80), 2 + 0.1 * np.arange(44)],
    "jitter": 0.05 * (np.arange(128) + RNG.uniform(-0.3, 0.3, 128)),
}
SAMPLINGS = {f"t, {k}": (t, X) for k, t in TIMES.items()} | {
    f"x, {k}": (T, x) for k, x in PLACES.items()
}
BURGERS = {"(u^2)_x": -0.5, "u_xx": 0.2}


def burgers(t, x):
    """By the Cole-Hopf transform."""
    t, waves = np.asarray(t)[:, None], ((1, 0.6, 0.0), (2, 0.3, 1.0), (3, 0.08, 2.0))
    heat = 1 + sum(a * np.exp(-0.2 * k * k * t) * np.cos(k * x + p) for k, a, p in waves)
    return (
        0.4 * sum(a * k * np.exp(-0.2 * k * k * t) * np.sin(k * x + p) for k, a, p in waves) / heat
    )


def with_noise(u, share, seed=0):
    return u + share * u.std() * np.random.default_rng(seed).standard_normal(u.shape)


@pytest.mark.parametrize("case", SAMPLINGS)
def test_equations_from_uneven_samples(case):
    t, x = SAMPLINGS[case]
    for u, truth in (line(t, x), IN_A_LINE), (burgers(t, x), BURGERS):
        for share, tolerance in (0, 2e-3), (0.05, 5e-2):
            found = fw.identify(labelled(with_noise(u, share), t, x))
            assert_equation(found.equations["u_t"], truth, tolerance)
            assert found.time > 0.75 * t[-1]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*borderline")
@pytest.mark.parametrize("case", SAMPLINGS)
def test_errors_are_calibrated(case):
    (t, x), scores = SAMPLINGS[case], []
    for seed in range(30):
        found = fw.identify(labelled(with_noise(line(t, x), 0.1, seed), t, x))
        scores += [
            (found.equations["u_t"][k] - w) / found.stderr["u_t"][k] for k, w in IN_A_LINE.items()
        ]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4


@pytest.mark.parametrize(
    "options", [{"method": "batch"}, {"method": "paper", "half_width": "auto"}]
)
def test_the_other_methods(options):
    t, x = TIMES["jitter"], PLACES["Chebyshev"]
    found = fw.identify(labelled(burgers(t, x), t, x), library=list(BURGERS), **options)
    assert_equation(found.equations["u_t"], BURGERS, 2e-2)


def test_products_on_a_stretched_axis():
    x = PLACES["Chebyshev"]
    height = -0.4 * np.log(2 + line(T, x + 0.8 * T[:, None]) / 4)
    found = fw.identify(
        labelled(with_noise(height, 0.005), T, x), library=fw.Library(products=True)
    )
    assert_equation(found.equations["u_t"], {"u_xx": 0.05, "u_x^2": -0.125}, 3e-2)


@pytest.mark.slow
@pytest.mark.parametrize("turned", [False, True])
def test_slabs_engines_and_resuming_change_nothing(tmp_path, monkeypatch, turned):
    t = TIMES["jitter"]
    data = labelled(with_noise(plane(t, y=CHEBYSHEV), 0.05), t, y=CHEBYSHEV)
    data = data.transpose("time", "y", "x") if turned else data
    whole = fw.identify(data, memory=11)
    assert_equation(whole.equations["u_t"], IN_A_PLANE, 2e-2)

    def stop(estimate):
        if estimate.time > 1.5:
            raise fw.InputError("stopped")

    with pytest.raises(fw.InputError):
        fw.identify(data, memory=11, out=tmp_path / "run", checkpoint_every=0, callback=stop)
    monkeypatch.setattr("fastwsindy.driver.read_sizes._READS_IN_BUDGET", 10**5)  # 10 kB a slab
    slabs, resumed = {"max_memory": "1GB", "mend": False}, {"out": tmp_path / "run", "resume": True}
    for options in {"engine": "fft"}, slabs, resumed:
        found = fw.identify(data, memory=11, **options)
        assert found.equations["u_t"] == pytest.approx(whole.equations["u_t"], rel=1e-7)


def test_a_record_that_turns_uneven_as_it_grows(tmp_path):
    t = np.r_[T[:70], T[69] + np.cumsum(np.linspace(0.02, 0.03, 50))]
    data, path = labelled(line(t), t), tmp_path / "a.nc"

    def grow(estimate):
        data.to_netcdf(tmp_path / "b.nc")
        (tmp_path / "b.nc").replace(path)

    data.isel(time=slice(70)).to_netcdf(path)
    fw.identify(path, out=tmp_path / "run")
    followed = fw.identify(path, follow=True, idle_timeout=0.5, callback=grow)
    for found in followed, fw.identify(path, out=tmp_path / "run", resume=True):
        assert_equation(found.equations["u_t"], IN_A_LINE, 1e-4)
        assert found.time > t[-12]


def test_stretched_weights_against_a_fine_quadrature():
    places = 63 * (1 - np.cos(np.linspace(0, np.pi, 64))) / 2
    stencil = StretchedStencil.like(Stencil(64, np.ones((3, 17)), 5, False), places, 7)
    blend = (places + np.arange(64)) / 2
    for query in range(stencil.count):
        fine = np.linspace(
            *np.interp(63 / 65 * (5 * query + np.array([0, 18])), blend, places), 999
        )
        bump = bump_derivatives(np.linspace(-1, 1, 999), 7, 0)[0]
        for order, matrix in enumerate(stencil.matrices):
            exact = np.average(0.3**order * np.sin(0.3 * fine + order * np.pi / 2), weights=bump)
            assert (matrix @ np.sin(0.3 * places))[query] == pytest.approx(exact, abs=1e-5)


def test_resampling_keeps_a_cubic():
    times, cubic = TIMES["random"], np.polynomial.Polynomial([1, -2, 0.5, 3])
    even = at_even_times(
        (Snapshot(t, False, integrals=np.array([cubic(t)]), is_uneven=True) for t in times), 0.02
    )
    found = np.array([(s.time, s.integrals[0]) for s in even]).T
    assert np.allclose(np.diff(found[0]), 0.02) and found[0, -1] > times[-1] - 0.07
    assert np.allclose(found[1], cubic(found[0]))


def test_divided_differences_remove_polynomials_and_keep_noise():
    places = PLACES["jitter"][:9]
    weights, windows = (
        difference_weights(places, 4),
        np.lib.stride_tricks.sliding_window_view(places, 5),
    )
    assert np.allclose(np.sum(weights * (1 + windows) ** 3, 1), 0)
    assert np.allclose(np.sum(weights**2, 1), 1)


def acoustics(t, x):
    """p_t = -u_x and u_t = -p_x."""
    t = np.asarray(t)[:, None]
    waves = [
        (np.cos(k * (x - t) + k), np.cos(k * (x + t) + 3 * k))
        for k in np.arange(1, 7) / 6.4 * 2 * np.pi
    ]
    return sum(a + b for a, b in waves), sum(a - b for a, b in waves)


FACES = 0.1 * np.arange(65) - 0.05


def staggered(faces=FACES, late=0.0, share=0.0):
    p, u = (
        with_noise(acoustics(T, X)[0], share),
        with_noise(acoustics(T + late, faces)[1], share, 1),
    )
    clock = "time_u" if late else "time"
    coordinates = {"xC": X, "xF": faces, clock: T + late, "time": T}
    return xr.Dataset({"p": (("time", "xC"), p), "u": ((clock, "xF"), u)}, coordinates)


STAGGERED = {
    "faces": lambda **noise: (staggered(**noise), {}),
    "as many faces": lambda **noise: (staggered(FACES[:-1], **noise), {}),
    "periodic": lambda **noise: (staggered(FACES[:-1], **noise), {"periodic": True}),
    "periodic, both ends": lambda **noise: (staggered(**noise), {"periodic": "x"}),
    "in time too": lambda **noise: (staggered(late=0.01, **noise), {}),
    "bare": lambda **noise: (
        {k: v.values for k, v in staggered(**noise).items()},
        {"dx": 0.1, "dt": 0.02},
    ),
}


@pytest.mark.parametrize("case", STAGGERED)
def test_staggered_fields(case):
    for share, tolerance in (0, 1e-3), (0.1, 2e-2):
        data, options = STAGGERED[case](share=share)
        found = fw.identify(data, **options)
        assert "u interpolated from a staggered grid" in found.source
        assert_equation(found.equations["p_t"], {"u_x": -1}, tolerance)
        assert_equation(found.equations["u_t"], {"p_x": -1}, tolerance)
    noise = found.settings["noise"]
    assert noise["u"] == pytest.approx(noise["p"], 0.15) and not found.settings["noise_form"]


def test_inputs_and_steady_fields_stay_in_step_with_staggered_ones():
    data = staggered(late=0.01).assign(c=("time", T), s=("xF", FACES))
    found = read(data, variables=["p", "u", "s"])
    assert np.allclose(found.s, found.x) and np.allclose(
        found.u, acoustics(found.t, found.x.values)[1], atol=1e-3
    )
    (source,) = open_sources(data, Request(["p", "u", "c"]))
    assert source.inputs_at(7)["c"] == pytest.approx(source.time_of(7))


@pytest.mark.parametrize("share", [0, 0.2])
@pytest.mark.parametrize("more", [(0, 0), (1, 0), (1, 1)])
def test_a_repeated_end_point_is_left_out(more, share):
    x, y = 0.1 * np.arange(64 + more[0]), 0.05 * np.arange(48 + more[1])
    found = read(labelled(with_noise(plane(x=x, y=y), share), x=x, y=y), periodic=True)
    assert np.allclose(found.x, X) and np.allclose(found.y, Y)


@pytest.mark.parametrize("share", [0, 0.01])
@pytest.mark.parametrize("more", [0, 1])
def test_a_seam_at_a_crest_is_judged_rightly(more, share):
    """There the field's step across the seam is small, or zero, though no point is repeated."""
    x, t = 0.1 * np.arange(64 + more), T[:, None]
    for crest in np.linspace(-0.15, 0.15, 7):
        for skew in 0, 0.2:
            phase = 2 * np.pi * (x - crest) / 6.4
            u = np.exp(-0.2 * t) * np.cos(4 * phase)
            u += skew * np.exp(-t) * (np.sin(8 * phase) - 2 * np.sin(4 * phase))
            assert len(read(labelled(with_noise(u, share), x=x), periodic=True).x) == 64


def test_few_uneven_times_are_taken_whole_or_refused_with_a_remedy_that_works():
    t = np.array([1.0, 2, 3, 4, 6, 8, 12, 24]) / 40
    data = {
        "u": sum(np.exp(-0.1 * k * k * t[:, None]) * np.cos(k * RING + k * k) for k in range(1, 7)),
        "t": t,
        "x": RING,
    }
    with pytest.raises(fw.InputError, match=r"too few snapshots.*uneven.*--memory"):
        fw.identify(data, memory=5)
    for options in {}, {"memory": 3}:
        assert_equation(fw.identify(data, **options).equations["u_t"], {"u_xx": 0.1}, 1e-2)
