"""Stretches of a record that are accumulated apart, and then added, give the whole's evidence."""

import pickle
from dataclasses import FrozenInstanceError, replace
from functools import reduce
from itertools import pairwise
from operator import add

import numpy as np
import pytest

import fastwsindy as fw
from fastwsindy.accumulate.step import accumulate
from fastwsindy.accumulate.stretch_sums import Stretch, summing_over
from fastwsindy.diagnose.step import diagnose
from fastwsindy.noise.score_covariance import Periods, ScoreCovariance
from fastwsindy.runtime.serialise import are_equal, dump
from fastwsindy.select.step import select
from fastwsindy.weakform.budget import BLOCKS
from fastwsindy.weakform.exclusion import Exclusion
from fastwsindy.weakform.row_mask import RowMask

from ..records import RING, waves
from ..steps import plan_for, snapshots_of

DT = 0.01
FEW = ["1", "u", "u_x", "u_xx", "u_xxx", "u^2", "(u^2)_x", "(u^3)_x"]


def record(seed, count, is_uneven=False, noise=0.05, **settings):
    """Advection and diffusion with random coefficients; and the plan for it."""
    rng = np.random.default_rng(seed)
    times = DT * (np.arange(count) + is_uneven * rng.uniform(-0.3, 0.3, count))
    clean = waves(times[:, None], rng.uniform(0.5, 2), rng.uniform(0.01, 0.03))
    snapshots = snapshots_of(
        {"u": clean + 0.05 * rng.normal(size=clean.shape)}, times, is_uneven=is_uneven
    )
    settings = {"dx": RING[1], "dt": DT, "library": FEW, "is_uneven": is_uneven} | settings
    return snapshots, plan_for(snapshots, noise=noise, **settings)


def summed(snapshots, plan, stretch=None):
    stretch = stretch or Stretch()
    read = stretch.with_margins(plan)
    return accumulate((s for s in snapshots if read.holds(s.time)), plan, summing_over(stretch))


def in_stretches(snapshots, plan, cuts):
    edges = -np.inf, *cuts, np.inf
    return [summed(snapshots, plan, Stretch(*ends)) for ends in pairwise(edges)]


def score_covariance(evidence, scale, vector, like):
    """V over the whole record, as one period with the columns' sizes in the evidence `like`."""
    total, plan = like.blocks.scales[scale].total(), evidence.plan
    rows = np.array([total.rows])
    squares, noise = np.diag(total.gram)[None] / rows, vector @ total.noise @ vector / rows
    periods = Periods(np.array([-np.inf, np.inf]), rows, squares, noise)
    tested = plan.regression.projection(0)
    formula = ScoreCovariance(plan.score_quadrature, evidence.ends, evidence.noise.scaling, tested)
    return formula.by_period(scale, vector, periods)[0]


def assert_close(one, other, tolerance):
    """Entry by entry, against the size of the two columns."""
    sizes = np.sqrt(np.abs(np.diag(other)))
    assert (np.abs(one - other) <= tolerance * np.outer(sizes, sizes)).all()


def assert_same_sums(parts, whole, tolerance=1e-6):
    assert (parts.first_time, parts.last_time) == pytest.approx((whole.first_time, whole.last_time))
    assert (parts.windows, parts.faults) == (whole.windows, whole.faults)
    assert len(parts.blocks.scales) == len(whole.blocks.scales)
    for ours, theirs in zip(parts.blocks.scales, whole.blocks.scales, strict=True):
        ours, theirs = ours.total(), theirs.total()
        assert (ours.rows, ours.samples) == (theirs.rows, theirs.samples)
        assert_close(ours.gram, theirs.gram, tolerance)
        assert_close(ours.noise, theirs.noise, tolerance)


def assert_same_equation(parts, whole, in_errors):
    ours, theirs = (select(evidence).equations[0].equation for evidence in (parts, whole))
    assert (
        np.flatnonzero(ours.coefficients).tolist() == np.flatnonzero(theirs.coefficients).tolist()
    )
    assert {theirs.terms[j] for j in np.flatnonzero(theirs.coefficients)} >= {"u_x", "u_xx"}
    assert (np.abs(ours.coefficients - theirs.coefficients) <= in_errors * theirs.stderr).all()
    assert ours.stderr == pytest.approx(theirs.stderr, rel=in_errors)


@pytest.mark.parametrize("seed", range(8))
def test_stretches_add_up_to_the_whole(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(700, 1500))
    snapshots, plan = record(seed, count, is_uneven=seed % 4 == 3, periodic=bool(seed % 2))
    cuts = np.sort(rng.uniform(0.1, 0.9, 1 + seed % 3)) * count * DT
    whole, parts = summed(snapshots, plan), reduce(add, in_stretches(snapshots, plan, cuts))
    assert len(whole.blocks.scales) > 3 and parts.blocks.order.size == BLOCKS
    assert_same_sums(parts, whole)
    vector = np.append(select(whole).equations[0].equation.coefficients != 0, -1.0)
    for scale in range(3):
        ours, theirs = (
            score_covariance(evidence, scale, vector, whole) for evidence in (parts, whole)
        )
        assert_close(ours, theirs, 1e-4)
    assert np.allclose(parts.recent.rows, whole.recent.rows, atol=1e-6)
    # The two have merged their blocks differently, which moves only how those are weighted.
    assert_same_equation(parts, whole, in_errors=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_while_no_blocks_merge_the_model_is_the_same_to_round_off(seed):
    snapshots, plan = record(seed, 100)
    earlier, later = in_stretches(snapshots, plan, [0.5])
    whole = accumulate(snapshots, plan)
    assert whole.blocks.order.size < BLOCKS
    assert_same_sums(later + earlier, whole)
    assert_same_equation(later + earlier, whole, in_errors=1e-4)


def test_a_measured_noise_level_adds_within_its_error():
    snapshots, plan = record(0, 900, noise=None, memory=15)
    whole, (earlier, later) = summed(snapshots, plan), in_stretches(snapshots, plan, [4.5])
    assert_same_sums(earlier + later, whole, tolerance=0.02)
    assert_same_equation(earlier + later, whole, in_errors=0.1)


def test_a_plan_and_its_evidence_cross_to_another_process():
    snapshots, plan = record(1, 300)
    sent = pickle.loads(pickle.dumps(plan))
    earlier = summed(snapshots, plan, Stretch(stop=1.3))
    later = pickle.loads(pickle.dumps(summed(snapshots, sent, Stretch(start=1.3))))
    assert_same_sums(earlier + later, summed(snapshots, plan))


def test_runs_are_kept_apart():
    times = DT * np.arange(900)
    u = np.concatenate([waves(times[:300, None] + k, 1, 0.02) for k in range(3)])
    u += 0.05 * np.random.default_rng(0).normal(size=u.shape)
    snapshots = snapshots_of({"u": u}, times, starts=(300, 600))
    plan = plan_for(snapshots, dx=RING[1], dt=DT, library=FEW, noise=0.05, memory=15)
    by_run = [accumulate(snapshots[start : start + 300], plan) for start in (0, 300, 600)]
    whole = accumulate(snapshots, plan)
    for evidence in whole, reduce(add, by_run):
        blocks = evidence.blocks
        for run, alone in enumerate(by_run):
            gram = blocks.scales[0].total(1.0 * (blocks.run == run)).gram
            assert_close(gram, alone.blocks.scales[0].total().gram, 1e-9)
    assert_same_equation(reduce(add, by_run), whole, in_errors=0.3)


def test_what_is_left_out_is_part_of_the_plan():
    snapshots, plan = record(2, 200)
    exclusions = (Exclusion(RowMask(places=frozenset(range(10)))),)
    masked = replace(plan, exclusions=exclusions)
    earlier, later = in_stretches(snapshots, masked, [1.0])
    all_rows = summed(snapshots, plan)
    assert_same_sums(earlier + later, summed(snapshots, masked))
    again, added = (
        e.blocks.scales[0].total() for e in (all_rows.excluding(exclusions), earlier + later)
    )
    assert_close(again.gram, added.gram, 1e-9)
    assert_close(again.noise, added.noise, 1e-6)
    queries = plan.space.lattice.size
    rows = [evidence.blocks.scales[0].total().rows for evidence in (earlier + later, all_rows)]
    assert rows[0] / rows[1] == pytest.approx(1 - 10 / queries)
    with pytest.raises(ValueError, match="only under one plan"):
        earlier + summed(snapshots, plan, Stretch(start=1.0))


def test_windows_are_not_counted_twice():
    snapshots, plan = record(0, 150)
    with pytest.raises(ValueError, match="share windows"):
        summed(snapshots, plan, Stretch(stop=1.0)) + summed(snapshots, plan, Stretch(start=0.9))


def test_selection_and_diagnosis_change_nothing():
    """Even where a source makes the selector sum the rows again without its place."""
    snapshots, plan = record(0, 200)
    source = np.exp(-8 * (RING - 4) ** 2)
    for snapshot in snapshots:
        snapshot.pieces[0][1][0][:] += source * np.sin(5 * snapshot.time)
    evidence = accumulate(snapshots, plan)
    before = pickle.dumps(dump(evidence))
    first, second = select(evidence), select(evidence)
    assert [finding.kind for finding in diagnose(first, evidence)] == ["region"]
    assert first.evidence.plan.mask and not evidence.plan.mask
    assert pickle.dumps(dump(evidence)) == before
    assert are_equal(dump(first.evidence), dump(second.evidence))
    with pytest.raises(FrozenInstanceError):
        evidence.windows = 0
    with pytest.raises(ValueError, match="read-only"):
        evidence.blocks.scales[0].gram[0] = 0


def test_the_four_steps_alone_give_what_identify_does():
    snapshots, plan = record(3, 120, noise=None)
    u = np.array([snapshot.pieces[0][1][0] for snapshot in snapshots])
    result = fw.identify(u, dx=RING[1], dt=DT, library=FEW, time_axis=0)
    equation = select(accumulate(snapshots, plan)).equations[0].equation
    assert {equation.terms[j] for j in np.flatnonzero(equation.coefficients)} == {
        *result.equations["u_t"]
    }
    for term, value in result.equations["u_t"].items():
        assert equation.coefficients[equation.terms.index(term)] == pytest.approx(
            value, abs=result.stderr["u_t"][term]
        )
