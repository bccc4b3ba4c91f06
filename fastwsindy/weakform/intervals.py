"""Test functions in time for a few snapshots at uneven times, which need no even steps.

For a time derivative of order k, a test function is the B-spline on k + 1 successive times: for
u_t, just the interval between two. The left-hand side is then a divided difference, which is exact.
The other columns are integrals of a piecewise polynomial through the snapshots.

Intervals are mostly made longer as the field slows down. So the polynomial is in a *warped* time,
log(t - t0), with the t0 that makes its steps the most even. For even steps that is time itself.

Reference: Curry and Schoenberg (1966), On Polya frequency functions IV: the fundamental spline
functions and their limits, for a divided difference as an integral against a B-spline.
"""

import numpy as np

from ..runtime.arrays import Array
from ..runtime.interpolation import choose_nodes, gauss_points, weights_at

# The shifts t[0] - t0 that are tried, as shares of the record's span: the least, the greatest and
# their number. The greatest leaves time as good as unwarped.
WARPS = (1e-3, 1e2, 41)
# Between uneven times, the field is the polynomial through so many neighbouring snapshots.
NEIGHBOURS = 6


def warped(times: Array, at: Array) -> Array:
    """The warped time `at` some times, for snapshots at these."""
    shifts = np.ptp(times) * np.geomspace(*WARPS)[:, None]
    steps = np.diff(np.log1p((times - times[0]) / shifts))
    return np.log1p((at - times[0]) / shifts[np.argmin(np.log(steps).std(axis=1))])


def interval_weights(times: Array, order: int) -> Array:
    """[test function, time order, snapshot], as `bump` has them for one, with time in its units."""
    from scipy.interpolate import BSpline  # slow to import, and most records need none

    at, shares = gauss_points(times, times[[0, -1]], NEIGHBOURS)
    places = warped(times, times)
    samples, weights = weights_at(places, choose_nodes(places, NEIGHBOURS), warped(times, at))
    values = np.zeros((at.size, times.size))
    np.add.at(values, (np.arange(at.size)[:, None], samples), weights)
    tests = np.zeros((times.size - order, order + 1, times.size))
    for first, by_order in enumerate(tests):
        knots = times[first : first + order + 1]
        spline, is_inside = BSpline.basis_element(knots), (knots[0] < at) & (at < knots[-1])
        scaled = shares * is_inside * order / np.ptp(knots)  # so that it has the area 1
        for k in range(order):
            by_order[k] = (-1) ** k * (spline(at, k) * scaled) @ values
        apart = knots[:, None] - knots + np.eye(knots.size)
        by_order[order, first : first + order + 1] = np.prod(range(1, order + 1)) / apart.prod(
            axis=1
        )
    return tests
