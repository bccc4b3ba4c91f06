"""The sums by place and by band, against plain loops over the same rows."""

from functools import cache

import numpy as np
import pytest

from fastwsindy.select.cell_sums import CellColumns, CellSums
from fastwsindy.weakform.row_mask import NO_MASK, RowMask

from ..records import noisy
from .small_records import WAVES, diagnosed

SOURCE = np.array([0, 1, 0, 2])  # u_x, u_xx, u_x again with a shape in time, and u_t


@cache
def of_waves():
    return diagnosed(noisy(WAVES, 0.05, 0), library=["u_x", "u_xx"], stride=1)


def sums_and_rows(mask=NO_MASK):
    """The second is [sample, column, query], before the mask."""
    evidence, projection, basis, _, choice = of_waves()
    rows = evidence.recent.of_columns(projection)[:, SOURCE].astype(float)
    shapes = np.ones(rows.shape[:2])
    shapes[:, 2] = np.linspace(-1, 1, len(rows))
    typical = np.array([*choice.gmm.fit.weights, 0, -1])
    columns = CellColumns(projection, SOURCE, shapes, np.eye(4)[-1], typical, basis.rows_a_query)
    return CellSums(evidence, columns, mask), rows * shapes[..., None]


def by_scale(rows):
    """Each longer window is a binomial mean of seven, at every second one."""
    taps = np.array([1, 6, 15, 20, 15, 6, 1]) / 64
    while len(rows):
        yield rows
        rows = np.array(
            [np.tensordot(taps, rows[i : i + 7], 1) for i in range(0, len(rows) - 6, 2)]
        )


def assert_same_grams(grams, expected):
    norms = np.sqrt(np.diag(expected.sum(axis=0)))
    assert np.abs((grams - expected) / np.outer(norms, norms)).max() < 1e-5


@pytest.mark.parametrize("left_out", [range(0), range(11, 40)])
def test_a_tile_has_the_products_of_its_queries_that_pass_the_mask(left_out):
    sums, all_rows = sums_and_rows(RowMask(places=frozenset(left_out)))
    cells = sums.by_place
    assert sums.tile_shape == (64,) and len(cells.gram) > 2
    assert sums.is_everywhere == (not left_out)
    for gram, counts, rows in zip(cells.gram, cells.rows, by_scale(all_rows), strict=False):
        expected, expected_counts = np.zeros((64, 4, 4)), np.zeros(64)
        for query in set(range(128)) - set(left_out):
            expected[query // 2] += rows[..., query].T @ rows[..., query]
            expected_counts[query // 2] += len(rows)
        assert_same_grams(gram, expected)
        assert counts.tolist() == expected_counts.tolist()


def test_a_band_has_the_products_of_its_fourier_modes():
    sums, all_rows = sums_and_rows()
    cells, wavenumbers = sums.by_band, np.abs(np.fft.fftfreq(128, 1 / 128))
    bands = np.ceil(4 * np.log2(1 + wavenumbers)).astype(int)
    for gram, counts, rows in zip(cells.gram, cells.rows, by_scale(all_rows), strict=False):
        modes, expected = np.fft.fft(rows, norm="ortho"), np.zeros(gram.shape)
        for mode, band in enumerate(bands):
            expected[band] += (modes[..., mode].T.conj() @ modes[..., mode]).real
        assert_same_grams(gram, expected)
        assert counts.tolist() == (len(rows) * np.bincount(bands, minlength=len(gram))).tolist()


def test_the_true_equation_leaves_each_cell_its_noise():
    sums, _ = sums_and_rows()
    for cells in sums.by_place, sums.by_band:
        residual, noise = (part[0] for part in cells.squares(cells.typical))
        is_large = noise > 0.01 * noise.sum()
        assert residual.sum() == pytest.approx(noise.sum(), rel=0.15) and is_large.sum() > 5
        assert np.log(residual[is_large] / noise[is_large]).std() < 0.5


def test_there_are_no_bands_where_too_few_queries_are_known():
    sums, _ = sums_and_rows(RowMask(places=frozenset(range(115))))
    assert sums.has_rows and sums.by_band is None
