"""How much each query counts in a map's fit, and where the map is then known.

As in `select.cells`, a query's variance is its noise, plus a share of b that is the same
everywhere:

    variance = noise + share |b|^2 + `JUMP_MISFIT`^2 (what the maps' unevenness adds to its rows).

Its weight is the inverse of that, times Huber's weight for its residual (Huber, 1964, "Robust
estimation of a location parameter"). A query that leaves far more than its variance *fails*: a
source or a sponge layer lies there.
"""

from typing import NamedTuple

import numpy as np

from ..regression.criterion import CELL_EQUATIONS, CELL_PENALTY, variance_gain
from ..regression.huber import OUTLYING, huber_weights
from ..regression.shares import UNEXPLAINED, ZERO_WITHIN
from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from .fitting import MapFit
from .patterns import MAP_MISFIT
from .rows import combined

# The share of what a jump adds to a row that the splines miss: they cannot follow one. Tuned.
JUMP_MISFIT = 0.1
# This share of the mean of |b|^2 is added to every query's, so that quiet ones do not dominate.
ENERGY_FLOOR = 0.01
# A map is unknown (NaN) where its error is over this share of its range.
VAGUE_SHARE = 0.1
# That range leaves out this quantile at each end, where a few badly determined values may lie.
RANGE_QUANTILE = 0.01
# It is at least the map's size over this, or a flat map would be known nowhere.
SIZE_OVER_LEAST_RANGE = 3
# A knot is at the rim of what the data show if its error is over so many times the median.
RIM_ERROR = 3.0


class QueryWeights(NamedTuple):
    """Both are [query]."""

    weights: Array  # the inverse of a row's variance, times Huber's weight
    failing: Array

    @property
    def kept(self) -> Array:
        """The weights, with zero for the queries that fail."""
        return np.asarray(self.weights * ~self.failing)


def query_weights(fit: MapFit) -> QueryWeights:
    """The weights that this fit's residuals call for in the next."""
    rows, b = fit.design.rows, fit.design.constants.values[-1]
    usable = rows.usable
    energies = (b**2).sum(axis=0)
    if not energies[usable].any():  # b is zero, so no query fits worse than another
        return QueryWeights(usable * 1.0, np.zeros_like(usable))

    energies = energies + ENERGY_FLOOR * energies[usable].mean()
    usual_ratio = np.median(quotient(fit.residuals, fit.expected, 1)[usable])
    noise = fit.expected * min(2 * usual_ratio, 1)
    shares = ((fit.residuals - noise) / energies)[usable]
    share = np.quantile(shares, 1 / 2, weights=np.sqrt(energies[usable]), method="inverted_cdf")
    variances = noise + max(share, (MAP_MISFIT / 4) ** 2) * energies
    variances += JUMP_MISFIT**2 * fit.unevenness

    count = rows.count - fit.design.tangent_basis.shape[-1]
    projected = fit.projected_residuals * rows.count / count
    ratios = np.maximum(projected / variances, 1)
    # The patterns' noise is not quite alike, so they count for fewer. The spread of the better half
    # of the queries shows it: a sponge layer may hold most of the others.
    low, usual = np.quantile((projected / variances)[usable], [1 / 4, 1 / 2]).clip(1 / 2)
    count = min(count, CELL_EQUATIONS, quotient(1, np.log(usual / low) ** 2, np.inf))
    is_large = projected - noise > UNEXPLAINED**2 * energies
    failing = usable & is_large & (variance_gain(count, ratios) > CELL_PENALTY)

    # The fit takes `overlap` queries to share their noise, but fewer may as b sees it.
    local = fit.local_weights
    typical = np.sqrt(np.mean(local**2, axis=1)) * np.sign(local.sum(axis=1))
    sharing = rows.sharing(combined(fit.design.sums, typical), b * usable / np.sqrt(variances))
    variances -= noise * (1 - sharing / rows.overlap)
    return QueryWeights(usable * rows.count / variances * huber_weights(ratios, OUTLYING), failing)


def has_signal(fit: MapFit) -> Array:
    """[query]: whether any map multiplies more than noise there."""
    design = fit.design
    noise = np.diag(design.noise)[: len(design.maps), None]
    return np.asarray((design.twin_energies > 2 * noise).any(axis=0))


def errors_and_known(fit: MapFit, weights: Array) -> tuple[Array, Array]:
    """[map, function] each: the standard error at each knot, and whether the map is known there.

    A prior carries a map smoothly into places that the field never reached, so a small error is not
    enough: the queries near a knot must tell its value from zero themselves. At the rim of those
    the error grows fast and is itself unsure, so there it must be half as large as elsewhere.
    """
    design = fit.design
    if not design.maps:
        return fit.coefficients, fit.coefficients
    errors = fit.errors()
    from_smooth, unaccounted = fit.distances_from_smooth()
    near = design.splines.from_queries
    reach = near(np.ones(weights.size))
    is_covered = near((weights > 0) * 1.0) > reach / 2
    is_known = np.zeros(errors.shape, bool)
    for m, error in enumerate(errors):
        information = weights * (design.twin_energies[m] - design.noise[m, m]).clip(0)
        if not information.any():
            continue
        low, high = np.quantile(
            fit.local_weights[m],
            [RANGE_QUANTILE, 1 - RANGE_QUANTILE],
            weights=np.sqrt(information),
            method="inverted_cdf",
        )
        size = max(-low, high)
        is_seen = is_covered & (near(information) / reach.max() * size**2 > ZERO_WITHIN**2)
        limit = VAGUE_SHARE * max(high - low, size / SIZE_OVER_LEAST_RANGE)
        usual = np.median(error[is_seen]) if is_seen.any() else 0
        is_rim = error > max(RIM_ERROR * usual, limit / 2)
        is_known[m] = is_seen & ~is_rim & (np.hypot(error, unaccounted[m]) < limit)
    return np.hypot(errors, from_smooth), is_known
