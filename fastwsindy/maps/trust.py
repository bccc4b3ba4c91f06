"""How much each query counts in a map's fit, and where the map is then known.

As in `select.cells`, a query's variance is its noise, plus a share of b that is the same
everywhere. One that leaves far more *fails*: a source or a sponge layer lies there.
"""

from typing import NamedTuple

import numpy as np

from ..regression.block_moments import PARTS
from ..regression.criterion import CELL_EQUATIONS, CELL_PENALTY, variance_gain
from ..regression.huber import OUTLYING, huber_weights
from ..regression.shares import LEAST_CHANGE, UNEXPLAINED, ZERO_WITHIN
from ..runtime.arrays import Array
from ..runtime.scaling import quotient
from .fitting import VAGUE_SHARE, MapFit
from .patterns import MAP_MISFIT
from .rows import combined

# And of what a jump adds to a row, since they cannot follow one exactly. Tuned.
JUMP_MISFIT = 0.1


class Trust(NamedTuple):
    """[query] each."""

    weights: Array  # the inverse of a row's variance, as a fit feels it; less for one far off
    failing: Array

    @property
    def kept(self) -> Array:
        """The weights, without those that fail."""
        return np.asarray(self.weights * ~self.failing)


def trust_in(fit: MapFit) -> Trust:
    rows, residuals = fit.design.rows, fit.residuals
    usable, energies = rows.usable, (fit.design.table.values[-1] ** 2).sum(axis=0)
    if not energies[usable].any():  # b is zero, so no query fits worse than another
        return Trust(usable * 1.0, usable & False)
    sizes = energies + LEAST_CHANGE * energies[usable].mean()
    noise = fit.expected * min(2 * np.median(quotient(residuals, fit.expected, 1)[usable]), 1)
    shares = ((residuals - noise) / sizes)[usable]
    share = np.quantile(shares, 1 / 2, weights=np.sqrt(sizes[usable]), method="inverted_cdf")
    variances = noise + max(share, (MAP_MISFIT / 4) ** 2) * sizes
    variances += JUMP_MISFIT**2 * fit.unevenness
    count = rows.count - fit.design.bends.shape[-1]
    stubborn = fit.stubborn * rows.count / count
    ratios = np.maximum(stubborn / variances, 1)
    # The patterns' noise is not quite alike, so they count for fewer. The spread of the better half
    # of the queries shows it: a sponge layer may hold most of the others.
    low, usual = np.quantile((stubborn / variances)[usable], [1 / 4, 1 / 2]).clip(1 / 2)
    count = min(count, CELL_EQUATIONS, quotient(1, np.log(usual / low) ** 2, np.inf))
    gains = variance_gain(count, ratios)
    is_felt = stubborn - noise > UNEXPLAINED**2 * sizes
    failing = usable & is_felt & (gains > CELL_PENALTY)
    typical = np.sqrt(np.mean(fit.local_weights**2, axis=1)) * np.sign(
        fit.local_weights.sum(axis=1)
    )
    b = fit.design.table.values[-1] * usable / np.sqrt(variances)
    variances -= noise * (1 - rows.sharing(combined(fit.design.sums, typical), b) / rows.overlap)
    weights = usable * rows.count / variances * huber_weights(ratios, OUTLYING)
    return Trust(weights, failing)


def has_signal(fit: MapFit) -> Array:
    """[query]: whether any map multiplies more than noise there."""
    design = fit.design
    return np.asarray(
        (design.strengths > 2 * np.diag(design.noise)[: len(design.maps), None]).any(axis=0)
    )


def errors_and_knowledge(fit: MapFit, weights: Array) -> tuple[Array, Array]:
    """[map, function] each: the standard error at each knot, and whether the map is known there.

    A prior carries a map smoothly into places that the field never reached, so a small error is not
    enough: the queries near a knot must tell its value from zero themselves. At the rim of those
    the error grows fast and is itself unsure, so there it must be half as large as elsewhere.
    """
    design, found = fit.design, []
    if not design.maps:
        return fit.coefficients, fit.coefficients
    errors, (apart, unaccounted) = fit.errors(), fit.doubts()
    near = design.splines.from_queries
    reach = near(np.ones(weights.size))
    is_covered = near((weights > 0) * 1.0) > reach / 2
    for m, error in enumerate(errors):
        information = weights * (design.strengths[m] - design.noise[m, m]).clip(0)
        if not information.any():
            found.append(is_covered & False)
            continue
        low, high = np.quantile(
            fit.local_weights[m],
            [LEAST_CHANGE, 1 - LEAST_CHANGE],
            weights=np.sqrt(information),
            method="inverted_cdf",
        )
        size = max(-low, high)
        is_seen = is_covered & (near(information) / reach.max() * size**2 > ZERO_WITHIN**2)
        most = VAGUE_SHARE * max(high - low, size / PARTS)
        usual = np.median(error[is_seen]) if is_seen.any() else 0
        is_rim = error > max(OUTLYING * usual, most / 2)
        found.append(is_seen & ~is_rim & (np.hypot(error, unaccounted[m]) < most))
    return np.hypot(errors, apart), np.array(found)
