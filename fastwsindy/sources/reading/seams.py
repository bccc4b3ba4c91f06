"""Whether a periodic axis repeats its first point as its last, which noise may hide.

The points on both sides of the seam are fitted by a polynomial twice: with u[-1] one step before
u[0], and with the two in one place. The wrong placing puts a kink in the field, and so leaves more
unexplained. Noise adds as much to either, so each line's

    (apart - together) / (apart + together),

of the two squared residuals, is as often positive as negative until the field decides.
"""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.scaling import quotient
from .field import Field

_REACH = 6  # points on each side of the seam
_DEGREES = range(1, 2 * _REACH - 2)
_NEAR_NOISE = 1.1  # a degree is enough if it leaves at most this times what the best one does
_SAMPLES = 2**12  # lines across the seam that are aimed at, for each field
_MOST_SNAPSHOTS = 256
_SURE = 3  # standard errors by which the lines' mean must favour a repeated point
_ORDER = 3  # of the differences that show a break
_BREAK = 9  # the factor by which their squares at the seam must exceed all others


def _variances(lines: Array, degree: int) -> Array:
    """[apart or together, line]: the residual variance of a polynomial fit to `lines[point, line]`,
    per degree of freedom."""
    steps = np.arange(_REACH)
    variances = []
    for gap in 0.5, 0.0:
        places = np.append(-gap - steps[::-1], gap + steps) / _REACH
        basis = np.linalg.qr(np.vander(places, degree + 1), mode="complete")[0]
        variances.append(np.mean((basis[:, degree + 1 :].T @ lines) ** 2, axis=0))
    return np.array(variances)


def _votes(lines: Array) -> Array:
    """Each line's (apart - together) / (apart + together), at the lowest degree that follows the
    field, since a higher one would follow the kink."""
    lines = lines[:, np.isfinite(lines).all(axis=0)]
    lines = lines[:, np.ptp(lines, axis=0) > 0]
    lines = lines - lines.mean(axis=0)
    fits = [_variances(lines, degree) for degree in _DEGREES]
    residuals = np.array([fit.sum(axis=1).min() for fit in fits])
    apart, together = fits[np.argmax(residuals <= _NEAR_NOISE * residuals.min())]
    return np.asarray(quotient(apart - together, apart + together))


def repeats_its_end(fields: list[Field], axis: int, middle: tuple[slice, ...]) -> bool:
    """Whether the last point along `axis`, which counts from 0 among the spatial ones, repeats the
    first. `middle` is a box of space that is quick to read."""
    votes = []
    for field in fields:
        sizes = [len(pick[part]) for pick, part in zip(field.picks[1:], middle, strict=True)]
        if len(field.picks[1 + axis]) < 2 * _REACH:
            return False
        count = int(np.clip(_SAMPLES * sizes[axis] // np.prod(sizes), 2, _MOST_SNAPSHOTS))
        ends = [
            field.read((slice(count), *middle[:axis], part, *middle[axis + 1 :]))
            for part in (slice(-_REACH, None), slice(_REACH))
        ]
        u = np.moveaxis(np.concatenate(ends, 1 + axis).real.astype(float), 1 + axis, 0)
        votes.append(_votes(u.reshape(2 * _REACH, -1)))
    all_votes = np.concatenate(votes)
    return bool(
        all_votes.size and all_votes.mean() > _SURE * all_votes.std() / np.sqrt(all_votes.size)
    )


def breaks_at_its_end(field: Field, axis: int, size: int, middle: tuple[slice, ...]) -> bool:
    """Whether the first `size` points along an axis, closed into a ring, are far rougher where they
    meet than anywhere else, in the first snapshot and the last."""
    box = (*middle[:axis], slice(size), *middle[axis + 1 :])
    u = np.concatenate([field.read((part, *box)) for part in (slice(1), slice(-1, None))])
    lines = np.moveaxis(u, 1 + axis, 0).reshape(size, -1)
    lines = np.pad(lines.astype(np.result_type(lines, float)), [(0, _ORDER), (0, 0)], "wrap")
    roughness = np.nan_to_num(np.abs(np.diff(lines, _ORDER, axis=0)) ** 2).sum(axis=1)
    return bool(roughness[-_ORDER:].max() > _BREAK * roughness[:-_ORDER].max(initial=0))
