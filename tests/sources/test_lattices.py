"""The tolerance for coordinates goes by the spacing."""

import numpy as np
import pytest

import fastwsindy as fw
from fastwsindy.sources.lattices import lattice_of, nearest

EVEN = np.linspace(0, 1, 33)
GRIDS = {
    "square": (EVEN, EVEN, [0.0]),
    "a film": (EVEN, 1e-4 * EVEN[:21], [0.0]),
    "a thinner film, off the origin": (EVEN, 1 + 1e-8 * EVEN[:21], [5.0]),
    "a film of three layers": (EVEN, EVEN, [0, 1e-6, 2e-6]),
    "on a map": (5e5 + 10 * EVEN, 6e6 + 10 * EVEN, [-3, -2, -1]),
    "a boundary layer": (EVEN, np.r_[0, np.geomspace(1e-7, 1, 40)], [0.0]),
    "a film under coarse cells": (EVEN, np.r_[1e-5 * EVEN[:21], EVEN[1:11]], [0.0]),
    "nanometres": (1e-9 * EVEN, 1e-9 * EVEN, [0.0]),
    "a line": (EVEN, [0.5], [0.5]),
}


def points(axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 3)


@pytest.mark.parametrize("jitter", [0, 1e-9, 1e-3])
@pytest.mark.parametrize("grid", GRIDS)
def test_round_off_is_merged_and_layers_are_not(grid, jitter):
    axes, rng = GRIDS[grid], np.random.default_rng(0)
    least = [np.diff(axis).min() if len(axis) > 1 else np.diff(axes[0]).min() for axis in axes]
    exact = rng.permutation(points(axes))
    lattice = lattice_of(exact + jitter * rng.uniform(-1, 1, exact.shape) * least, "a mesh")
    for name, axis, step in zip("xyz", axes, least, strict=True):
        assert np.allclose(lattice.axes[name], axis, rtol=0, atol=2e-3 * step)
    assert np.array_equal(lattice.gridded(exact).transpose(2, 1, 0, 3).reshape(-1, 3), points(axes))


def test_corners_that_each_cell_has_its_own_copy_of():
    exact = np.tile(points(GRIDS["square"]), (4, 1))
    noisy = exact + 1e-12 * np.random.default_rng(0).standard_normal(exact.shape)
    assert lattice_of(noisy, "a mesh").shape == (1, 33, 33)
    with pytest.raises(fw.InputError, match="unstructured or curved"):
        lattice_of(noisy, "a mesh", may_coincide=False)


@pytest.mark.parametrize("shear", [0.05, 0.3, 1.5])
def test_a_sheared_mesh(shear):
    sheared = points(GRIDS["square"])
    sheared[:, 0] += shear * sheared[:, 1]
    with pytest.raises(fw.InputError, match="unstructured or curved"):
        lattice_of(sheared, "a mesh")


@pytest.mark.parametrize("planes", [EVEN, 1e6 + EVEN, EVEN**1.2, EVEN[:2], EVEN[:1]])
def test_each_value_goes_to_its_nearest_plane(planes):
    rng = np.random.default_rng(0)
    values = rng.choice(planes, 500) + rng.uniform(-0.005, 0.005, 500)
    assert np.array_equal(nearest(planes, values), np.abs(values[:, None] - planes).argmin(axis=1))
