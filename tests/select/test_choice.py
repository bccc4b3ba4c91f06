"""The choice of an equation, on small matrices and with no model around it."""

from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest

from fastwsindy.regression.block_moments import BlockMoments
from fastwsindy.regression.candidates import Candidates
from fastwsindy.select.choice import choose
from fastwsindy.settings import Settings
from fastwsindy.terms.problem import FORCED, FREE

WEIGHTS = np.array([1.0, 0, -0.5, 0, 0])


def evidence(seed, weights=WEIGHTS, noise=0.1, hidden=0.0, blocks=12, rows=100):
    """Rows b = G w, with the same noise in every column. `hidden` is a term that G lacks."""
    rng = np.random.default_rng(seed)
    G = rng.standard_normal((blocks, rows, 5))
    b = (G * weights[..., None, :]).sum(axis=-1) + hidden * rng.standard_normal((blocks, rows))
    both = np.dstack([G, b]) + noise * rng.standard_normal((blocks, rows, 6))
    gram, expected = both.mT @ both, np.tile(rows * noise**2 * np.eye(6), (blocks, 1, 1))
    gram.flags.writeable = expected.flags.writeable = False
    return [BlockMoments.of(gram, expected, rows)]


@pytest.mark.parametrize("seed", range(5))
def test_the_true_terms_are_chosen_without_the_bias_of_noise(seed):
    _, gmm, verdict, *_ = choose(evidence(seed, noise=0.3, rows=400), Candidates.plain(5))
    assert np.flatnonzero(gmm.support).tolist() == [0, 2] and not gmm.vc_model.change.terms
    assert gmm.fit.weights == pytest.approx([1, -0.5], abs=0.025)  # least squares gives 0.92
    assert not (verdict.misfit or verdict.rival)


def test_a_weight_that_drifts_is_found_to():
    weights = WEIGHTS + np.outer(np.linspace(0, 0.4, 12), np.eye(5)[2])
    assert choose(evidence(0, weights), Candidates.plain(5)).gmm.vc_model.change.terms == (2,)


def test_a_missing_term_is_misfit_of_its_size():
    verdict = choose(evidence(0, hidden=0.5), Candidates.plain(5)).verdict
    assert verdict.misfit and verdict.unexplained == pytest.approx(0.5 / 1.5**0.5, rel=0.1)


def test_the_covariance_that_is_passed_decides_what_stands_out():
    (own,) = evidence(0, WEIGHTS + 0.05 * np.eye(5)[4])
    for variance, kept in (0.01, True), (1.0, False):
        choice = choose([own], Candidates.plain(5), lambda *_, v=variance: v * own.gram)
        assert choice.gmm.support[4] == kept


def test_it_depends_on_nothing_but_its_arguments():
    given, candidates = evidence(0), Candidates.plain(5)
    first = choose(given, candidates)
    choose(evidence(1, hidden=1), candidates)
    again = choose(given, candidates)
    assert first.verdict == again.verdict and (first.gmm.fit.weights == again.gmm.fit.weights).all()
    for value, name in (
        (first.gmm, "support"),
        (first.gmm.vc_model, "change"),
        (Settings(1, 1), "dt"),
    ):
        with pytest.raises(FrozenInstanceError):
            setattr(value, name, None)


@pytest.mark.parametrize(("overlap", "is_excused"), [(0.2, False), (0.99, True)])
def test_no_noise_excuses_a_fit_that_explains_next_to_nothing(overlap, is_excused):
    """The one column is said to hold just so much noise that the fit would be exact without it."""
    gram, noise = np.array([[[1, overlap], [overlap, 1]]]), np.diag([1 - overlap**2, 0])[None]
    forced = replace(Candidates.plain(1), roles=np.array([FORCED]))
    verdict = choose([BlockMoments.of(gram, noise, 10**4)], forced).verdict
    assert verdict.unexplained == 0 and (verdict.suspect == 0) == is_excused


def test_a_column_of_round_off_cannot_be_used_to_excuse_misfit():
    (own,), sizes = evidence(0, hidden=0.5), np.array([1, 1e-14, 1, 1, 1, 1])
    dead = BlockMoments.of(own.gram * np.outer(sizes, sizes), own.noise, own.rows)
    roles = np.where(sizes[:-1] < 1, FORCED, FREE)
    choice = choose([dead], replace(Candidates.plain(5), roles=roles))
    assert choice.verdict.misfit and np.flatnonzero(choice.gmm.support).tolist() == [0, 2]
