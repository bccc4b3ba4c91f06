"""A large library, screened before the choice."""

import numpy as np
import pytest

import fastwsindy as fw
from benchmarks.suite.systems import chain
from fastwsindy.regression.candidates import Candidates
from fastwsindy.regression.screening import SCREENED, ForwardSelection, Total, screened
from fastwsindy.weakform.budget import UNSCREENED

from ..records import RING, modes, noisy


def total(rows):
    return Total(rows.T @ rows, np.zeros((rows.shape[1],) * 2), len(rows))


@pytest.mark.parametrize("seed", range(3))
def test_moves_against_least_squares(seed):
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((30, 9)) @ rng.standard_normal((9, 9))

    def left(support):
        return np.linalg.lstsq(rows[:, support], rows[:, 8])[1][0] / (rows[:, 8] @ rows[:, 8])

    support, others = [4, 1, 6], [0, 2, 3, 5]
    moves = ForwardSelection(total(rows), 8, np.ones(7, bool)).moves(support)
    assert moves.residual == pytest.approx(left(support))
    assert moves.gains[others] == pytest.approx(
        [moves.residual - left([*support, j]) for j in others]
    )
    for place in range(3):
        swapped = [left([*support[:place], j, *support[place + 1 :]]) for j in others]
        assert moves.swaps[place, others] == pytest.approx(moves.residual - np.array(swapped))


def test_it_keeps_terms_that_cancel_a_twin_and_a_term_of_one_part():
    rng, true = np.random.default_rng(0), [7, 150, 151, 299]
    parts = rng.standard_normal((3, 400, 301))
    parts[..., 151] = parts[..., 150] + 0.3 * parts[..., 151]
    parts[..., 20] = parts[..., 7] + 0.01 * parts[..., 20]
    parts[..., -1] = 0.05 * parts[..., -1] + parts[..., true] @ [1, 3, -3, 0.1]
    parts[:2, :, -1] += [[0.3], [-0.3]] * parts[:2, :, 40]
    kept, _ = screened(
        [total(np.vstack(parts))],
        list(map(total, parts)),
        300,
        Candidates.plain(300),
        np.arange(300) == 99,
    )
    assert kept[[*true, 20, 40, 99]].all() and kept.sum() <= SCREENED


def test_ten_fields():
    fields, options, truth = chain()
    result = fw.identify(fields, **options, lhs=["a_t", "f_t"])
    assert result.settings["columns"] == 436
    for lhs, found in result.equations.items():
        assert found == pytest.approx(truth[lhs], rel=0.03)


@pytest.mark.slow
def test_a_switch_a_known_term_and_an_offset_in_a_large_library():
    u = 300 + noisy(modes(500, dispersion=0.02 * (np.arange(500) > 250), diffusion=0.01), 0.02, 0)
    fields = {"u": u} | {name: modes(500, speed=i)[:, ::-1] for i, name in enumerate("vwz", 2)}
    library = fw.Library(known={"u_xx": 0.01})
    result = fw.identify(fields, dx=RING[1], dt=0.02, lhs="u_t", library=library)
    assert result.settings["columns"] > UNSCREENED
    assert result.equations["u_t"] == pytest.approx({"u_x": -1, "u_xx": 0.01, "u_xxx": 0.02}, 0.02)
    assert [(event.term, event.kind) for event in result.events] == [("u_xxx", "on")]
