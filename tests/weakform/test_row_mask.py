"""Bands, the sieve, regions and the tape, against dense matrices and plain loops."""

from functools import reduce

import numpy as np
import pytest

from fastwsindy.runtime.serialise import dump, load
from fastwsindy.weakform.bump import matched_weights
from fastwsindy.weakform.grid import Grid, Stencil
from fastwsindy.weakform.lattice import Lattice
from fastwsindy.weakform.regions import described, with_margin
from fastwsindy.weakform.row_buffer import RowBuffer
from fastwsindy.weakform.row_mask import RowFilter, RowMask

GRIDS = [((60,), (True,)), ((61,), (True,)), ((70,), (False,)), ((24, 29), (True, False))]


def lattice_of(shape, periodic, stride=2):
    grid = Grid(shape, (0.5,) * len(shape), (10.0,) * len(shape), periodic)
    weights = matched_weights(4, 6, 2)
    return Lattice(
        grid, [Stencil(n, weights, stride, p) for n, p in zip(shape, periodic, strict=True)]
    )


@pytest.mark.parametrize(("shape", "periodic"), GRIDS)
def test_the_noise_of_each_band_against_dense_matrices(shape, periodic):
    lattice, smoothing = lattice_of(shape, periodic), np.ones(1)
    orders = np.array(
        [[0] * len(shape), [2] + [0] * (len(shape) - 1), [0] * (len(shape) - 1) + [1]]
    )
    along = [s.at(np.arange(s.size), smoothing) for s in lattice.stencils]
    rows = [
        reduce(np.kron, [own[k] for own, k in zip(along, order, strict=True)]) for order in orders
    ]
    modes = lattice.to_modes(np.array(rows))  # [order, point, mode]
    found = lattice.band_products([smoothing] * len(shape), orders)
    for band in range(len(found) - 1):
        own = modes[..., lattice.bands == band]
        assert found[band] == pytest.approx(np.einsum("ipm,jpm->ij", own, own), abs=1e-9)
    assert found.sum(axis=0) == pytest.approx(np.einsum("ipq,jpq->ij", rows, rows), abs=1e-9)


@pytest.mark.parametrize(("shape", "periodic"), GRIDS)
@pytest.mark.parametrize("holes", [0, 5])
def test_the_mask_leaves_the_residual_of_least_squares(shape, periodic, holes):
    lattice, rng = lattice_of(shape, periodic), np.random.default_rng(0)
    rows, places = rng.standard_normal((3, lattice.size)), np.arange(lattice.size) < holes
    bands = np.arange(lattice.band_rows.size) <= 4
    found = RowFilter(RowMask.of(places, bands), lattice)(rows)
    patterns = lattice.from_modes(np.eye(lattice.bands.size)[bands[lattice.bands]])[:, ~places].T
    expected = rows.T[~places] - patterns @ np.linalg.lstsq(patterns, rows.T[~places])[0]
    assert np.isnan(found[:, places]).all()
    assert pytest.approx(expected, abs=2e-3) == found[:, ~places].T


@pytest.mark.parametrize("periodic", [True, False])
def test_a_long_wave_is_taken_out_and_a_short_one_stays(periodic):
    lattice = lattice_of((200,), (periodic,))
    waves = np.cos(np.outer([2, 20], 2 * np.pi / 100 * lattice.centres[0]) + 1)
    bands = np.isin(np.arange(lattice.band_rows.size), lattice.bands[lattice.wavenumbers < 0.2])
    left = np.linalg.norm(RowFilter(RowMask.of(bands=bands), lattice)(waves), axis=1)
    assert left / np.linalg.norm(waves, axis=1) == pytest.approx([0, 1], abs=0.04)


def test_a_mask_keeps_its_places_and_wavenumbers_on_another_lattice():
    old, new = (lattice_of((120,), (True,), stride) for stride in (2, 3))
    bands = np.arange(old.band_rows.size) == old.bands[3]
    moved = RowMask.of(np.abs(old.centres[0] - 40) < 5, bands).moved(old, new)
    assert np.abs(new.centres[0][moved.by_query(new)] - 40).max() == pytest.approx(4.5, abs=1)
    assert new.spans(moved.by_band(new)) == old.spans(bands)
    assert load(RowMask, dump(moved)) == moved != RowMask()


def test_regions_are_boxes_or_the_outside_of_one():
    lattice = lattice_of((48, 48), (False, False))
    x, y = np.meshgrid(*lattice.centres, indexing="ij")
    spot = np.exp(-((x - 20) ** 2) - (y - 25) ** 2) * ((x - 20) ** 2 + (y - 25) ** 2 < 2)
    assert described(spot, lattice) == [
        {"spans": [[[18.5, 21.5]], [[23.5, 26.5]]], "is_outside": False, "worst": [20, 25]}
    ]
    (frame,) = described(1.0 * (np.maximum(abs(x - 21), abs(y - 21)) > 6), lattice)
    assert frame["is_outside"] and frame["spans"] == [[[14.5, 27.5]]] * 2
    wider = with_margin((spot > 0).ravel(), np.zeros(lattice.size, bool), lattice)
    assert wider[spot.ravel() > 0].all() and (spot > 0).sum() < wider.sum() < lattice.size / 4


def buffered(steps, first):
    buffer = RowBuffer((2, 3), 1, latest=4, first=first)
    for step in steps:
        buffer.append(step, step, np.full((1, 1), step))
    return buffer.kept


@pytest.mark.parametrize("first", [0, 3])
@pytest.mark.parametrize("count", [0, 2, 7, 8, 13])
def test_kept_rows_are_the_first_and_the_latest_wherever_the_record_is_cut(first, count):
    expected = sorted({*range(count)[:first], *range(count)[-4:]})
    joins = (buffered(range(c), first) + buffered(range(c, count), first) for c in range(count + 1))
    for kept in buffered(range(count), first), *joins:
        assert [(rows[0, 0], step, c[0, 0]) for rows, step, c in kept] == [
            (i, i, i) for i in expected
        ]
        assert kept.count == count
