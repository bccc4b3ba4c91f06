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
_SAMPLES = 2**12
_MOST_SNAPSHOTS = 256
_SURE = 3  # standard errors
_ORDER = 3  # of the differences that show a break


def _variances(lines: Array, degree: int) -> Array:
    """[apart or together, line]: what a fit to `lines[point, line]` leaves, a degree of freedom."""
    steps, found = np.arange(_REACH), []
    for gap in 0.5, 0.0:
        places = np.append(-gap - steps[::-1], gap + steps) / _REACH
        basis = np.linalg.qr(np.vander(places, degree + 1), mode="complete")[0]
        found.append(np.mean((basis[:, degree + 1 :].T @ lines) ** 2, axis=0))
    return np.array(found)


def _votes(lines: Array) -> Array:
    """From the lowest degree that follows the field, since a higher one would follow the kink."""
    lines = lines[:, np.isfinite(lines).all(axis=0)]
    lines = lines[:, np.ptp(lines, axis=0) > 0]
    lines = lines - lines.mean(axis=0)
    fits = [_variances(lines, degree) for degree in _DEGREES]
    left = np.array([fit.sum(axis=1).min() for fit in fits])
    apart, together = fits[np.argmax(left <= _NEAR_NOISE * left.min())]
    return np.asarray(quotient(apart - together, apart + together))


def repeats_its_end(fields: list[Field], axis: int, middle: tuple[slice, ...]) -> bool:
    """`axis` counts from 0 among the spatial ones. `middle` is a box of space that is quick."""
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
    every = np.concatenate(votes)
    return bool(every.size and every.mean() > _SURE * every.std() / np.sqrt(every.size))


def breaks_at_its_end(field: Field, axis: int, size: int, middle: tuple[slice, ...]) -> bool:
    """Whether the first `size` points along an axis, closed into a ring, are far rougher where they
    meet than anywhere else, in the first snapshot and the last."""
    box = (*middle[:axis], slice(size), *middle[axis + 1 :])
    u = np.concatenate([field.read((part, *box)) for part in (slice(1), slice(-1, None))])
    lines = np.moveaxis(u, 1 + axis, 0).reshape(size, -1)
    lines = np.pad(lines.astype(np.result_type(lines, float)), [(0, _ORDER), (0, 0)], "wrap")
    roughness = np.nan_to_num(np.abs(np.diff(lines, _ORDER, axis=0)) ** 2).sum(axis=1)
    return bool(roughness[-_ORDER:].max() > _SURE**2 * roughness[:-_ORDER].max(initial=0))
