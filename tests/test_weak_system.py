"""G and b, for a regression of the user's own."""

import tracemalloc

import numpy as np
import pytest

import fastwsindy as fw

from .records import RING, modes, noisy
from .support import stream

STEPS = {"dx": RING[1], "dt": 0.02}
TRUTH = {"u_x": -1, "u_xx": 0.01, "u_xxx": 0.02}


def waves(count=200):
    return modes(count, diffusion=0.01, dispersion=0.02)


def fitted(system, terms, lhs="u_t"):
    G, b = system.G.sel(term=list(terms)), system.b.sel(equation=lhs)
    return dict(zip(terms, np.linalg.lstsq(G, b)[0], strict=True))


@pytest.mark.parametrize(
    ("offset", "options"),
    [
        (0, {}),
        (1000, {}),
        (0, {"method": "paper"}),
        (0, {"library": fw.Library(known={"u_x": -2})}),
    ],
)
def test_least_squares_gives_the_coefficients_in_the_users_units(offset, options):
    system = fw.weak_system(offset + 7 * waves(), **STEPS, **options)
    assert system.G.dims == ("row", "term") and system.b.dims == ("row", "equation")
    assert fitted(system, TRUTH) == pytest.approx(TRUTH, rel=2e-3)


def test_a_row_is_the_mean_of_each_term_about_its_time_and_place():
    t, x, y = np.ix_(0.1 * np.arange(30), 5 + 0.2 * np.arange(40), 0.3 * np.arange(50))
    data = 2 * t + 3 * x + 0.5 * y + 0 * t * x * y
    data[10, 20, 20] = np.nan
    options = {"dx": [0.2, 0.3], "dt": 0.1, "origin": [5, 0], "half_width": 6, "mend": False}
    system = fw.weak_system(data, **options, library=["u", "u_x"], memory=9)
    assert 0 < system.sizes["row"] < 22 * 28 * 38
    assert np.allclose(system.G.sel(term="u"), 2 * system.time + 3 * system.x + 0.5 * system.y)
    assert np.allclose(system.G.sel(term="u_x"), 3) and np.allclose(system.b, 2)


def test_a_long_record_is_sampled_evenly_in_bounded_memory():
    data = noisy(modes(3000, dispersion=0.02), 0.01, 0)
    fw.weak_system(data[:60], **STEPS)
    tracemalloc.start()
    system = fw.weak_system(iter(data), **STEPS, periodic=True, max_rows=1000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert system.sizes["row"] == 1000 and peak < 8e6  # all rows would be 20 MB
    for name in "time", "x":
        assert np.histogram(system[name], 4)[0] == pytest.approx([250] * 4, abs=25)
    assert system.x.max() < 2 * np.pi
    assert fitted(system, ["u_x", "u_xxx"]) == pytest.approx({"u_x": -1, "u_xxx": 0.02}, rel=0.01)


def test_rows_agree_across_a_new_warm_up():
    system = fw.weak_system(modes(400, growth=1.5), **STEPS, max_rows=10**6)
    assert np.diff(np.unique(system.time)) == pytest.approx(0.02)
    for part in system.isel(row=slice(500)), system.isel(row=slice(-500, None)):
        assert fitted(part, ["u", "u_x"]) == pytest.approx({"u": 1.5, "u_x": -1}, rel=1e-4)


def test_a_model_gives_its_present_window():
    model, data = fw.OnlineWSINDy(**STEPS), waves(80)
    with pytest.raises(fw.InputError, match="no window"):
        model.system()
    last, system = stream(model, data)[-1], model.system()
    whole = fw.weak_system(data, **STEPS)
    same = whole.isel(row=whole.time.values == last.time)
    assert np.allclose(system.G, same.G) and np.allclose(system.b, same.b)
    assert (system.x == same.x).all() and (system.time == last.time).all()
    model.update(data[0], time=10.0)
    with pytest.raises(fw.InputError, match="gap"):
        model.system()


def test_what_is_refused():
    with pytest.raises(fw.InputError, match="max_rows"):
        fw.weak_system(waves(), **STEPS, max_rows=0)
    with pytest.raises(fw.InputError, match="too few snapshots"):
        fw.weak_system(waves(3), **STEPS)
