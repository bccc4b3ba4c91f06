"""Damping of small scales, on the columns u, u_x and u_t of a wave in twelve bands."""

import numpy as np
import pytest

from fastwsindy.select import damping
from fastwsindy.select.damping import damped_bands

from .small_cells import in_cells, moments, numbers, rows, source

SIZES = 0.5 ** np.arange(12)
FINEST = [9, 10, 11]


def damped(rates, other=0.0, noise=1e-9, sizes=SIZES, growth=0.0):
    """The bands in which u_t = -u_x + growth u is found to lack a damping. The true u_t also has
    `-rates[band] u`, and `other[band]` times a term that is not along u."""
    G = rows(sizes)[..., :2]
    b = (growth - np.reshape(rates, (-1, 1))) * G[..., 0] - G[..., 1] + source(other * sizes)
    cells = moments(G, b, noise, are_bands=True, typical=np.array([growth, -1, -1]))
    return numbers(damped_bands(cells, field=0))


def noise_in(band, column, level):
    """[band, column]."""
    return np.outer(in_cells([band]), np.eye(3)[column]) * level + 1e-9


def test_the_damped_bands_are_named_though_they_are_next_to_nothing_of_b():
    assert damped(in_cells(FINEST, 0.5)) == FINEST
    assert damped(0) == []


def test_growth_is_no_damping():
    assert damped(in_cells(FINEST, -0.5)) == []


OTHER_CAUSES = {
    "central differences": ("TRUNCATION", 0, {"rates": in_cells([9], 0.1)}),
    "another misfit": ("DAMPED_SHARE", 0, {"rates": in_cells([9], 0.5), "other": in_cells([9])}),
    "a usual damping": (
        "SMALL_SCALES",
        2,
        {"rates": in_cells([9], 0.5), "sizes": SIZES[::-1] ** 0.5},
    ),
    "round-off": ("FAINTEST_DAMPING", 0, {"rates": in_cells([9], 0.5), "sizes": SIZES**2}),
    "chance": ("FAINT_PENALTY", 0, {"rates": in_cells([9], 0.5), "noise": noise_in(9, 2, 1.5e-3)}),
    "noise in u": ("ABOVE_NOISE", 0, {"rates": 0, "growth": 1.0, "noise": noise_in(9, 0, 0.01)}),
}


@pytest.mark.parametrize("cause", OTHER_CAUSES)
def test_what_has_another_cause_is_no_damping_of_small_scales(cause, monkeypatch):
    constant, switched_off, options = OTHER_CAUSES[cause]
    assert damped(**options) == []
    monkeypatch.setattr(damping, constant, switched_off)
    assert damped(**options) == [9]


def test_a_band_whose_damping_is_a_solvers_error_is_not_named_with_the_others(monkeypatch):
    rates = in_cells(FINEST, 0.5) + in_cells([8], 0.01)
    assert damped(rates) == FINEST
    monkeypatch.setattr(damping, "UNEXPLAINED", 0.005)
    assert damped(rates) == [8, *FINEST]
