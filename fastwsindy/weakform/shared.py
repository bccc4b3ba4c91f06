"""Gives less weight to the parts of a window's rows in which an instrument's faults lie.

A fault that many rows share is not averaged away. But it lies along one direction among the rows,
and any weighted sum of rows is again an equation for the same coefficients. So the rows' part along
that direction is multiplied by a weight, as generalised least squares would have it:

    weight^2 = the variance along it without the fault / the variance with it.

    fault                 direction
    an offset per pixel   each query's mean over time
    a gain per frame      the rows of the field itself
    an offset per frame   the mean over the queries; `noise.offsets` does that before the window

What is left of the fault is about as large as the white noise, so later steps need not know.
"""

from collections.abc import Mapping

import numpy as np

from ..runtime.arrays import Array


class SharedParts:
    """Weighs down the directions of the offsets per pixel and of the gains per frame.

    Attributes:
        steady: [column, row], what is taken off every window: nearly the mean of the first ones.
        limits: {a left-hand side's column: the squared norm of its field's rows at which their
            gain adds as much along them as white noise does}.
        mixing: [column, column]. The rows' noise is that of the unfiltered columns times this,
            since a part along a field's rows is a multiple of its column. None if that is the
            identity.
    """

    def __init__(
        self, steady: Array | None, limits: Mapping[int, float], plain: Mapping[int, int]
    ) -> None:
        """`plain` is {a left-hand side's column: that of its field}, where the field is a term."""
        self.steady, self.limits, self._plain = steady, limits, plain
        self.mixing: Array | None = None

    def apply(self, rows: Array, places: Array, fields: Array, is_whole: bool) -> Array:
        """New `rows[column, row]` for the columns at these `places`, with NaN in the same rows.
        `fields` has a line for each of the `limits`. If the columns are the whole library's, they
        set the `mixing`."""
        rows = rows - (0.0 if self.steady is None else self.steady[places])
        if not self.limits:
            return rows
        both, mixing = np.vstack([rows, fields]), np.eye(len(rows))
        is_known = np.isfinite(both.sum(axis=0))
        both[:, ~is_known] = 0
        for line, (column, limit) in enumerate(self.limits.items(), len(rows)):
            squares = both[line] @ both[line]
            if not squares:
                continue
            parts = (1 - np.sqrt(limit / (limit + squares))) * (both @ both[line]) / squares
            both -= np.outer(parts, both[line])
            if is_whole and column in self._plain:
                mixing -= np.outer(mixing[:, self._plain[column]], parts[: len(rows)])
        if is_whole:
            self.mixing = mixing
        return np.where(is_known, both[: len(rows)], np.nan)
