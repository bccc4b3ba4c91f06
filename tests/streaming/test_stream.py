"""A whole stream: its settings, its times and its missing data."""

import numpy as np
import pytest

import fastwsindy as fw

from ..support import KS, KS_STEPS, KS_TRUTH, assert_equation, noisy, simulated, stream, weights


def test_identify_ends_where_the_stream_does():
    data = noisy(simulated("ks", 400), 0.1)
    estimates, result = (
        stream(fw.OnlineWSINDy(**KS_STEPS), data),
        fw.identify(iter(data), **KS_STEPS),
    )
    assert result.history.time.values[-len(estimates) :].tolist() == [
        estimate.time for estimate in estimates
    ]
    streamed = weights(estimates, result.history.term.values.tolist())
    assert np.array_equal(result.history.coefficient[-len(estimates) : -1, 0], streamed[:-1])
    assert result.equations == estimates[-1].equations


def test_periodic_axes_use_every_point():
    result = fw.identify(simulated("ks", 400), periodic="x", stride=1, **KS_STEPS)
    assert result.settings["rows"] == 256
    assert_equation(result.equations["u_t"], KS_TRUTH, 1e-4)


def test_missing_data_drops_only_what_touches_it():
    data = noisy(simulated("ks", 400), 0.05)
    data[:, 100:110], data[:3], data[200:203] = np.nan, np.nan, np.nan
    model = fw.OnlineWSINDy(**KS_STEPS, half_width=10, stride=1, memory=9)
    estimates = stream(model, np.ma.masked_invalid(data))
    assert estimates[-1].dropped == 10 + 2 * 10
    assert_equation(estimates[-1].equations["u_t"], KS_TRUTH, 5e-3)
    assert len({e.time for e in estimates if e.time > 190.5 * KS.dt}) == 396 - 191 - 11


def test_dead_pixels_narrow_the_test_function():
    data = noisy(simulated("wave2d", 60, (96, 128)), 0.01)
    data[:, np.random.default_rng(0).random((96, 128)) < 0.004] = np.nan
    result = fw.identify(data, dx=0.0156, dt=0.0122, lhs="u_tt", mend=False)
    assert_equation(result.equations["u_tt"], {"u_xx": 1.197, "u_yy": 1.197, "u^3": -1}, 5e-2)


def test_times_must_advance_evenly():
    model = fw.OnlineWSINDy(1.0, 0.5)
    model.update(np.zeros(64), time=10.0)
    for time in 10.0, 9.0, 10.3, np.nan:
        with pytest.raises(fw.InputError, match="time"):
            model.update(np.zeros(64), time=time)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dx": None}, "--dx"),
        ({"dt": 0}, "dt.*positive"),
        ({"dx": [1, 2]}, "one per axis"),
        ({"memory": 8}, "odd"),
        ({"memory": 1}, "at least 3"),
        ({"method": "best"}, "one of"),
        ({"method": "batch"}, "identify"),
        ({"noise": -1}, "standard deviation"),
        ({"noise": {"w": 1}}, "fields are u"),
        ({"lhs": "u"}, "a derivative of the fields"),
        ({"lhs": "u^2"}, "a derivative of the fields"),
        ({"periodic": "y"}, "axes are x"),
        ({"threshold": 0.1}, "only with method 'paper'"),
        ({"threads": 0}, "threads"),
        ({"method": "paper", "half_width": 40}, "64 points.*lower half_width.*31"),
        ({"half_width": 40}, "64 points.*lower half_width.*31"),
        ({"method": "paper", "degree": 3}, "degree.*above 4"),
        ({"stride": 0}, "stride"),
        ({"method": "paper", "max_memory": "1kB"}, "working memory"),
        ({"max_memory": "lots"}, "1GB"),
        ({"method": "paper", "initial": {"u^9": 1}}, "not in the library"),
    ],
)
def test_bad_settings_are_refused_by_the_first_snapshot(options, message):
    with pytest.raises(fw.InputError, match=message):
        fw.OnlineWSINDy(**{"dx": 1, "dt": 1} | options).update(np.ones(64))
