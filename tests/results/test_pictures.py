"""The report's pictures of the data, the residual and the terms' shares."""

import json

import numpy as np
import pytest

import fastwsindy as fw
from fastwsindy.results import pictures

from ..support import noisy, simulated


def stored(result):
    return json.loads(result.history.attrs["pictures"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")
@pytest.mark.parametrize("offset", [0, 300])
def test_the_map_shows_where_the_equation_fails(offset):
    x, t = np.arange(240) / 10, 0.02 * np.arange(90)[:, None]
    data = offset + np.sin(x - t) + np.cos(2.2 * (x - t)) + 0.3 * t * np.exp(-((x - 18) ** 2))
    own = stored(fw.identify(data, dx=0.1, dt=0.02))["u_t"]
    assert np.allclose(pictures.values(own["data"])[0], data.T, atol=0.2)
    by_place = np.abs(pictures.values(own["residual"])[0]).mean(axis=1)
    _, first, last = own["residual"]["axes"][0]
    assert np.linspace(first, last, by_place.size)[by_place.argmax()] == pytest.approx(18, abs=0.5)
    assert own["shares"]["u_x"] == pytest.approx(1, abs=0.02)


def test_slices_of_3d_are_stored_reported_and_kept_on_resuming(tmp_path):
    data = noisy(simulated("wave3d", 60, (40, 36, 44)), 0.01)[:30]
    options = {"dx": 0.0491, "dt": 0.0122, "lhs": "u_tt", "out": tmp_path / "run", "resume": True}
    own = stored(fw.identify(data, **options))["u_tt"]
    assert np.allclose(
        pictures.values(own["data"])[0], data[0, 20].clip(*own["data"]["range"]), atol=0.02
    )
    assert own["shares"].keys() == {"u_xx", "u_yy", "u_zz"}
    assert stored(fw.identify(data, **options))["u_tt"] == own
    fw.Result.open(tmp_path / "run").report(tmp_path / "run.html")
    # Three moments of the data, the residual, the shares, and the coefficients over time.
    assert (tmp_path / "run.html").read_text().count("<img") == 3 + 1 + 1 + 1
