"""The heuristic rules of maps, each in a case whose outcome is worse without it.

A record is accumulated once, and refitted from its sketch with and without the rule.
"""

import re
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

import fastwsindy as fw
from benchmarks import maps as board
from benchmarks.generator.media import make_medium
from fastwsindy.maps import answer, equation, fitting, patterns, search, weighting
from fastwsindy.maps.rows import SketchRows

from ..switches import with_clause
from .media import LENS, START, STEPS, X, carried, d, named, noisy, solved

pytestmark = pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")

TIMES = 0.02 * np.arange(120)
NOISE = np.random.default_rng(0).standard_normal((TIMES.size, X.size))


def sketched(u, **options):
    return fw.identify(u, maps=True, advice=False, threads=1, **STEPS | options)


@cache
def clean():
    return sketched(carried())


@cache
def very_noisy():
    return sketched(carried() + 0.2 * NOISE, periodic=True)


@cache
def even():
    return sketched(noisy(solved(lambda u: 0.01 * d(u, 2) - d(u))))


@cache
def carried_pulse():
    """It crosses about half of the ring."""
    start = np.exp(-((X - 1.5) ** 2) / 0.1)
    return solved(lambda u: 0.01 * d(u, 2) - LENS * d(u), start, TIMES[:80])


@cache
def pulse():
    return sketched(noisy(carried_pulse()))


@cache
def heated(power):
    """A source at x = 5, which no map can stand for since it swings in time."""
    heater = power * np.exp(-((X - 5) ** 2) / 0.03)

    def rate(state):
        u, t = state
        return 0.01 * d(u, 2) - LENS * d(u) + heater * np.sin(5 * t), np.ones(X.size)

    return sketched(solved(rate, np.array([START, 0 * X]))[:, 0], periodic=True)


@cache
def layered(seed, kind, is_noisy=True):
    case = make_medium(seed, kind, 1, "layers")
    data = noisy(case.field) if is_noisy else case.field
    return fw.identify(data, maps=True, advice=False, threads=1, **case.options), case.local


def errors(run, truth=-LENS, term="k*u_x"):
    """[point]: of the refitted map, over the truth's size. They are NaN where it is unknown."""
    return np.abs(run.refit(named(term)).maps["k"].values - truth) / np.abs(truth).max()


def known(*arguments):
    return np.isfinite(errors(*arguments)).mean()


def rms(*arguments):
    return np.sqrt(np.nanmean(errors(*arguments) ** 2))


def doubts(run):
    return [finding.kind for finding in run.refit(named("k*u_x")).findings if finding.kind != "map"]


@pytest.mark.parametrize(
    ("rule", "off"), [("VAGUE_SHARE", np.inf), ("RANGE_QUANTILE", 0), ("RIM_ERROR", np.inf)]
)
def test_a_map_is_unknown_where_the_field_hardly_reached(monkeypatch, rule, off):
    assert np.nanmax(errors(pulse())) < 0.04
    monkeypatch.setattr(weighting, rule, off)
    assert np.nanmax(errors(pulse())) > 0.08


def test_a_prior_alone_does_not_make_a_map_known(monkeypatch):
    run = sketched(carried_pulse(), periodic=True)
    with_rule = errors(run)
    monkeypatch.setattr(weighting, "ZERO_WITHIN", 0)
    only_without = errors(run)[np.isnan(with_rule)]
    assert np.nanmean(only_without) > 5 * np.nanmean(with_rule)


def test_queries_that_hold_only_noise_are_left_out(monkeypatch):
    run = sketched(carried_pulse() + 0.03 * NOISE[:80], periodic=True)
    assert run.refit(named("k*u_x")).equations["u_t"].keys() == {"k*u_x", "u_xx"}
    monkeypatch.setattr(equation, "has_signal", lambda _: True)
    assert run.refit(named("k*u_x")).equations["u_t"].keys() == {"k*u_x"}


def test_a_flat_map_is_known_though_it_has_no_range(monkeypatch):
    assert known(even(), -1.0) > 0.9
    monkeypatch.setattr(weighting, "SIZE_OVER_LEAST_RANGE", np.inf)
    assert known(even(), -1.0) == 0


def test_a_map_that_is_known_almost_nowhere_is_a_doubt(monkeypatch):
    run = sketched(noisy(solved(lambda u: 0.002 * d(LENS * d(u)))), periodic=True)
    library = named("(k*u_x)_x")
    result = run.refit(library)
    assert np.isnan(result.maps["k"]).mean() > 0.9 and result.warnings
    monkeypatch.setattr(answer, "LEAST_KNOWN", 0)
    assert not run.refit(library).warnings


def test_a_query_does_not_fail_by_a_slight_share_of_b(monkeypatch):
    assert doubts(heated(0.03)) == []
    monkeypatch.setattr(weighting, "UNEXPLAINED", 0)
    assert doubts(heated(0.03)) == ["region"]


def test_nor_by_what_noise_could_do(monkeypatch):
    assert doubts(very_noisy()) == []
    monkeypatch.setattr(weighting, "CELL_PENALTY", 0)
    assert doubts(very_noisy()) == ["region"]


def test_huber_weights_keep_a_weak_source_out_of_the_map(monkeypatch):
    with_rule = rms(heated(0.1))
    monkeypatch.setattr(weighting, "OUTLYING", 1e12)
    assert rms(heated(0.1)) > 2 * with_rule


def test_clean_data_do_not_make_a_querys_variance_vanish(monkeypatch):
    """The splines miss a little of any jump, so the weights must allow for that."""
    run, truth = layered(2, "speed", is_noisy=False)
    with_rule = rms(run, truth)
    monkeypatch.setattr(weighting, "MAP_MISFIT", 0)
    assert rms(run, truth) > 1.4 * with_rule


def test_a_smooth_map_is_not_made_a_staircase(monkeypatch):
    assert rms(clean()) < 0.0005
    monkeypatch.setattr(fitting, "JUMP_PENALTY", 0)
    assert rms(clean()) > 0.002


def test_layers_are_not_smoothed(monkeypatch):
    case = *layered(2, "conductivity"), "(k*u_x)_x"
    assert rms(*case) < 0.007
    monkeypatch.setattr(fitting.MapFitter, "best", lambda _, smooth: smooth)
    assert rms(*case) > 0.014


def test_a_layered_map_is_known_beside_its_jumps(monkeypatch):
    case = *layered(4, "wave"), "k*u_xx"
    with_rule = known(*case)
    monkeypatch.setattr(fitting, "JUMP_SPAN", 1)
    assert known(*case) < with_rule - 0.03


def test_patterns_of_noise_are_left_out(monkeypatch):
    assert rms(even(), -1.0) < 0.001
    monkeypatch.setattr(patterns, "EDGE_MARGIN", 0)
    assert rms(even(), -1.0) > 0.003


def test_the_patterns_are_weighed_by_their_errors(monkeypatch):
    run = sketched(solved(lambda u: 0.05 * d(LENS * d(u))) + 0.05 * NOISE, periodic=True)
    case = run, 0.05 * LENS, "(k*u_x)_x"
    assert known(*case) > 0.5
    monkeypatch.setattr(equation, "whitened_sums", lambda rows, *_: np.eye(rows.count))
    assert known(*case) < 0.2


def test_a_map_must_gain_enough_to_tell_its_form(monkeypatch):
    """The speed varies by 1%, which under this noise is too little to tell k u_x from (k u)_x."""
    u = solved(lambda u: 0.01 * d(u, 2) - (1 + 0.01 * np.sin(X)) * d(u))
    run = sketched(u + 0.05 * NOISE, periodic=True)
    assert run.equations["u_t"].keys() == {"u_x", "u_xx"}
    monkeypatch.setattr(search, "MEDIUM_PENALTY", 0)
    assert run.refit(fw.Library()).equations["u_t"].keys() == {"(k1*u)_x", "u_xx"}


def test_maps_that_only_lessen_a_misfit_are_not_kept(monkeypatch):
    """The library lacks sin(4u)."""
    speed = 1 + 0.3 * (LENS - 1)
    u = solved(lambda u: 0.01 * d(u, 2) - speed * d(u) + 0.5 * np.sin(4 * u))
    run = sketched(noisy(u), periodic=True)
    assert run.maps == {}
    monkeypatch.setattr(search, "MAPS_REDUCTION", 1)
    assert len(run.refit(fw.Library()).maps) > 1


def test_a_pulse_that_speeds_up_is_not_taken_for_a_medium(monkeypatch):
    t = TIMES[:, None]
    run = sketched(noisy(np.exp(-((X - 1.5 - t - 0.2 * t**2) ** 2) / 0.1)), periodic=True)
    assert run.maps == {} and list(run.varying["u_t"]) == ["u_x"]
    monkeypatch.setattr(answer, "_may_have_maps", lambda *_: True)
    assert run.refit(fw.Library()).maps


@pytest.mark.parametrize(
    ("shares", "failing", "kept"),
    [
        ([0.9, 0.2, 0.1], 0, 2),
        ([0.9, 0.2, 0.18], 0, 1),  # the second map removes too little
        ([0.9, 0.02, 0.001], 0, 1),  # the first explains the equation
        ([0.9, 0.4, 0.2, 0.1, 0.05], 0, 3),  # no more are sought
        ([0.9, 0.02], 0.5, 1),
        ([0.9, 0.02], 0.7, 0),  # it fits only by leaving most queries out
    ],
)
def test_when_the_search_stops(monkeypatch, shares, failing, kept):
    """The fits are stand-ins: `shares[maps]` is what so many maps leave unexplained."""
    weights = weighting.QueryWeights(np.ones(10), np.arange(10) < 10 * failing)

    def one_more(_, solution, forms):
        more = solution._replace(forms=[*solution.forms, {}])
        return search.SearchResult(more) if len(more.forms) < len(shares) else None

    monkeypatch.setattr(search, "_one_more", one_more)
    scripted = SimpleNamespace(unexplained=lambda solution: shares[len(solution.forms)])
    result = search.with_more(scripted, equation.MapSolution([], None, weights), lambda _: [])
    assert len(result.solution.forms) == kept


def generated(seed, kind, ndim, shape, ratio):
    """A function that refits one of the benchmark's media, with its term named or not, and scores
    the map."""
    case = make_medium(seed, kind, ndim, shape)
    noise = ratio * case.field.std() * np.random.default_rng(seed).normal(size=case.field.shape)
    run = fw.identify(case.field + noise, maps=True, advice=False, threads=1, **case.options)

    def scored(is_named=True):
        term, name = board.term_of(case), "k" if is_named else "k1"
        refitted = run.refit(named(term) if is_named else fw.Library())
        return board.score(case, refitted, term.replace("k", name), name)

    return scored


def test_frequencies_without_signal_are_dropped():
    scored = generated(2, "wave", 1, "random", 0.1)
    assert scored().is_right and not scored().is_warned
    with with_clause("maps.equation.clear_patterns", "is_clear[:FEWEST_PATTERNS]", "is_clear[:]"):
        assert scored().is_warned


def test_queries_on_a_jump_count_for_less(monkeypatch):
    scored = generated(5, "speed", 1, "layers", 0.02)
    with_rule = scored().error
    monkeypatch.setattr(weighting, "JUMP_MISFIT", 0)
    assert scored().error > 2 * with_rule


@pytest.mark.slow
def test_queries_share_less_noise_than_they_overlap(monkeypatch):
    scored = generated(5, "conductivity", 2, "layers", 0.1)
    with_rule = scored().error
    monkeypatch.setattr(SketchRows, "sharing", lambda rows, *_: rows.overlap)
    assert scored().error > 1.5 * with_rule


@pytest.mark.parametrize(
    ("rule", "off", "case"),
    [
        ("SHORTLISTED_TWINS", 1, (1, "conductivity", 1, "layers", 0.02)),
        ("SCREENING_RIDGE", 0, (5, "speed", 1, "layers", 0.02)),
    ],
)
def test_the_screening_keeps_the_true_form(monkeypatch, rule, off, case):
    scored = generated(*case)
    assert scored(is_named=False).is_right
    monkeypatch.setattr(search, rule, off)
    assert not scored(is_named=False).is_right


def test_terms_do_not_soak_up_what_a_basis_may_miss(monkeypatch):
    """The library lacks a faint sin(3u)."""
    u = solved(lambda u: 0.01 * d(u, 2) - LENS * d(u) + 0.02 * np.sin(3 * u))
    run = sketched(u, periodic=True)
    assert len(run.equations["u_t"]) <= 4
    monkeypatch.setattr(fitting, "BASIS_MISFIT", 0)
    assert len(run.refit(fw.Library()).equations["u_t"]) > 6


def test_one_clear_pattern_is_not_enough(monkeypatch):
    u = solved(lambda u: 0.02 * d((1 + 0.3 * np.sin(X)) * d(u))) + 0.05 * NOISE
    run = sketched(u, periodic=True)
    assert known(run) > 0.2
    monkeypatch.setattr(patterns, "FEWEST_PATTERNS", 1)
    assert known(run) == 0


def test_queries_at_rest_have_a_variance(monkeypatch):
    run = sketched(np.where(np.abs(carried_pulse()) > 1e-5, carried_pulse(), 0), periodic=True)
    assert rms(run) < 0.02
    monkeypatch.setattr(weighting, "ENERGY_FLOOR", 0)
    with pytest.raises(RuntimeWarning, match="divide"):
        rms(run)


def test_a_forced_twin_is_not_fitted_beside_its_map(monkeypatch):
    library = named("k*u_x", force=["u_x"])
    assert np.isfinite(clean().refit(library).maps["k"]).all()
    monkeypatch.setattr(fitting, "ABSORBED_SHARE", 0)
    assert np.isnan(clean().refit(library).maps["k"]).any()


def test_of_two_forms_that_fit_alike_the_other_is_named(monkeypatch):
    """The two fields are the same."""
    run = sketched(dict.fromkeys("uv", noisy(carried())), lhs="u_t", periodic=True)

    def rivals(result):
        return [text for text in result.warnings if re.search(r"k1\S* would fit as well", text)]

    assert rivals(run)
    monkeypatch.setattr(search, "TIE", -np.inf)
    assert not rivals(run.refit(fw.Library()))
