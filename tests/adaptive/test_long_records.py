"""Records with more change than the blocks can hold at once."""

import copy
from itertools import pairwise

import numpy as np
import pytest

import fastwsindy as fw
from fastwsindy.accumulate.block_store import BlockStore
from fastwsindy.accumulate.history import Guide
from fastwsindy.select.change_log import Times, swings
from fastwsindy.select.trajectory import Course
from fastwsindy.weakform.scales import ScaleSample

from ..records import RING, modes
from ..support import stream

STEPS = {"dx": RING[1], "dt": 0.02, "threads": 1}


def record(count, noise=0.02, **rates):
    u = modes(count, **{"dispersion": 0.02} | rates)
    return u + noise * np.random.default_rng(0).standard_normal(u.shape)


def switches(count, least, most):
    """Their steps, and whether the term is on at each step."""
    steps = np.random.default_rng(1).integers(least, most, count // least).cumsum()
    return steps[steps < count - 60], steps[steps < count - 60].searchsorted(range(count)) % 2


def assert_events(result, steps, term="u_xxx"):
    kinds = [(term, ("on", "off")[i % 2]) for i in range(len(steps))]
    assert [(event.term, event.kind) for event in result.events] == kinds
    assert [event.time / 0.02 for event in result.events] == pytest.approx(steps, abs=60)


@pytest.mark.parametrize(
    ("count", "least", "most"),
    [(9000, 200, 500), pytest.param(60000, 400, 1200, marks=pytest.mark.slow)],
)
def test_every_switch_of_a_weak_term_is_an_event(count, least, most):
    steps, is_on = switches(count, least, most)
    result = fw.identify(record(count, dispersion=0.001 * is_on), **STEPS)
    assert_events(result, steps)
    assert result.varying == {"u_t": {"u_xxx": pytest.approx((0, 0.001), abs=1e-4)}}
    assert result.equations["u_t"]["u_x"] == pytest.approx(-1, abs=2e-4)


def test_a_strong_switch_is_no_upset_however_often_it_comes():
    steps, is_on = switches(4000, 200, 500)
    assert_events(fw.identify(record(4000, speed=1.0 * is_on), **STEPS), steps, "u_x")


def test_a_slow_drift_is_found_beside_the_switches():
    steps, is_on = switches(12000, 400, 1200)
    speed = 1 + np.arange(12000) / 1e5
    result = fw.identify(record(12000, speed=speed, dispersion=0.002 * is_on), **STEPS)
    assert_events(result, steps)
    assert result.varying["u_t"]["u_x"] == pytest.approx((-1.12, -1), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("swing", "period"), [(0.02, 1000), (0.3, 5000)])
def test_a_cycle_is_followed_to_the_end(swing, period):
    speed = 1 + swing * np.sin(2 * np.pi * np.arange(15000) / period)
    result = fw.identify(record(15000, speed=speed), **STEPS)
    found = result.history.coefficient.sel(equation="u_t", term="u_x")[-3000:]
    errors = found.values + speed[np.rint(found.time.values / 0.02).astype(int)]
    assert np.sqrt(np.mean(errors**2)) < 0.005 and abs(errors[-1]) < 0.01
    assert result.varying == {"u_t": {"u_x": pytest.approx((-1 - swing, swing - 1), abs=0.005)}}
    assert result.equations["u_t"]["u_xxx"] == pytest.approx(0.02, rel=1e-3)


def test_a_range_keeps_every_value_between_choices_and_after_the_change_has_ended():
    t = np.arange(9000)
    speed = 1 + np.where(t < 4000, np.sin(2 * np.pi * t / 500) * (0.3 - t / 2e4), 0)
    estimates = stream(fw.OnlineWSINDy(**STEPS), record(9000, speed=speed))
    for estimate in estimates[200::100]:
        so_far = -speed[7 : round(estimate.time / 0.02)]
        expected = so_far.min(), so_far.max()
        assert estimate.varying["u_t"]["u_x"] == pytest.approx(expected, abs=0.025)


@pytest.mark.slow
def test_a_steady_record_stays_steady():
    result = fw.identify(record(20000), **STEPS)
    assert not (result.varying or result.events)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_slight_change_at_the_end_is_not_drowned(noise):
    speed = np.where(np.arange(12000) > 11800, 1.03, 1)
    result = fw.identify(record(12000, noise, speed=speed), **STEPS)
    assert result.equations["u_t"]["u_x"] == pytest.approx(-1.03, abs=0.003)
    assert list(result.varying["u_t"]) == ["u_x"]


@pytest.mark.slow
@pytest.mark.parametrize(("before", "factor"), [(3000, 1.02), (3000, 1.1), (300, 1.1), (600, 1.2)])
def test_late_growth_does_not_rewrite_the_past(before, factor):
    growth = factor ** np.arange(-before, 400).clip(0)[:, None]
    result, rate = fw.identify(record(before + 400) * growth, **STEPS), np.log(factor) / 0.02
    assert_events(result, [before], "u")
    assert result.varying == {"u_t": {"u": pytest.approx((0, rate), rel=0.01)}}


def test_a_settled_past_survives_a_restart():
    steps, is_on = switches(4000, 200, 300)
    data, model = record(4000, dispersion=0.004 * is_on), fw.OnlineWSINDy(**STEPS)
    stream(model, data[:2500])
    assert model._stream.pipeline.accumulator.changes.settled > 1000
    ours, theirs = (stream(own, data[2500:])[-1] for own in (copy.copy(model), model))
    assert (ours.events, ours.varying) == (theirs.events, theirs.varying)
    assert ours.equations == theirs.equations
    assert_events(ours, steps)


@pytest.mark.parametrize("seed", range(3))
def test_levelled_blocks_against_rows_that_are_levelled_one_by_one(seed):
    """Two terms change at every sample, and two do not. Each block must then be that of rows whose
    b has the block's own mean weights, which for noiseless rows are those of least squares."""
    rng, blocks = np.random.default_rng(seed), BlockStore(4, equations=1, scales=1, overlap=1.0)
    blocks.guide([Guide([2, 0, 1, 3], [0.0, 0.0, 2.0, -1.0], 2, 0, 1.0, [])], -np.inf)
    columns, weights = rng.standard_normal((300, 9, 4)), rng.standard_normal((300, 4, 1))
    weights[:, [1, 3], 0] = 2, -1
    for tick, rows in enumerate(np.concatenate([columns, columns @ weights], axis=2)):
        blocks.add(ScaleSample(0, float(tick), rows.T @ rows, 9, None), np.zeros((5, 5)), run=0)
    merged = blocks.value
    spans = pairwise(np.rint(merged.edges(1) + 0.5).astype(int))
    for gram, span in zip(merged.scales[0].gram[merged.order], spans, strict=True):
        own = columns[slice(*span)].reshape(-1, 4)
        changing = (columns[..., ::2] @ weights[:, ::2])[slice(*span)].ravel()
        mean = np.linalg.lstsq(own[:, ::2], changing)[0]
        rows = np.column_stack([own, own @ [mean[0], 2, mean[1], -1]])
        assert np.allclose(gram, rows.T @ rows)


def test_swings_pass_over_noise_and_brief_excursions():
    values, stderr = np.repeat([0.0, 1, 0, 1, 0], 6), np.full(30, 0.01)
    values[2], values[8:10], stderr[8:10] = 1, -3, 2
    assert swings(Course(values, stderr), Times(np.arange(31.0), 1)).tolist() == [6, 12, 18, 24]
    assert swings(Course(values, stderr), Times(np.arange(31.0), 1), 13).tolist() == [18, 24]
    assert not swings(Course(values, stderr + 1), Times(np.arange(31.0), 1)).size


@pytest.mark.slow
def test_one_slight_change_long_ago_is_not_forgotten():
    t, model = np.arange(250_000), fw.OnlineWSINDy(**STEPS)
    last = stream(model, record(t.size, speed=1 + 0.04 * (np.abs(t - 400) < 60)))[-1]
    assert last.varying == {"u_t": {"u_x": pytest.approx((-1.04, -1), abs=0.02)}}
    assert last.equations["u_t"]["u_x"] == pytest.approx(-1, abs=1e-3)
