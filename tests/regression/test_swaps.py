"""The swaps of the screening's forward selection."""

import numpy as np

from fastwsindy.regression import screening
from fastwsindy.regression.screening import ForwardSelection, Total


def test_a_swap_replaces_the_stand_in_that_was_added_first(monkeypatch):
    """b is the sum of terms 0 and 1. Term 2 is nearly that sum, and so gains the most alone."""
    first, second, error = np.random.default_rng(0).standard_normal((3, 200))
    columns = np.array([first, 0.5 * second, first + 0.5 * second + 0.3 * error])
    rows = np.vstack([columns, columns[0] + columns[1]])
    selection = ForwardSelection(Total(rows @ rows.T, np.zeros((4, 4)), 200), 3, np.ones(3, bool))
    assert sorted(selection.path([], 2, np.ones(3)).supports[2]) == [0, 1]
    monkeypatch.setattr(screening, "_MOST_SWAPS", 0)
    assert 2 in selection.path([], 2, np.ones(3)).supports[2]
