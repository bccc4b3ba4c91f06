"""Whether a periodic axis repeats its first point as its last, which noise may hide.

If it does, u[0] - u[-1] is nothing but noise. If not, it is one step's change, like those on either
side of it. So it is compared with half of theirs, in the direction of the slope across the seam.
The three take different points, so their noises are independent.
"""

import numpy as np

from .field import Field

_REACH = 4  # points on each side of the seam
_SAMPLES = 2**12
_MOST_SNAPSHOTS = 64
_SURE = 3  # standard errors


def repeats_its_end(fields: list[Field], axis: int, middle: tuple[slice, ...]) -> bool:
    """`axis` counts from 0 among the spatial ones. `middle` is a box of space that is quick."""
    scores = []
    for field in fields:
        sizes = [len(pick[part]) for pick, part in zip(field.picks[1:], middle, strict=True)]
        if len(field.picks[1 + axis]) < 4 * _REACH:
            return False
        count = int(np.clip(_SAMPLES * sizes[axis] // np.prod(sizes), 2, _MOST_SNAPSHOTS))
        ends = [
            field.read((slice(count), *middle[:axis], part, *middle[axis + 1 :]))
            for part in (slice(_REACH), slice(-_REACH, None))
        ]
        u = np.moveaxis(np.concatenate(ends, 1 + axis).real.astype(float), 1 + axis, 0)
        slope, beside = u[3] - u[-4], (u[2] - u[1] + u[-2] - u[-3]) / 2
        score = (beside / 2 - (u[0] - u[-1])) * slope
        if (score := score[np.isfinite(score)]).any():
            scores.append(score / np.abs(score).mean())
    every = np.concatenate([*scores, []])
    return bool(every.size and every.mean() > _SURE * every.std() / np.sqrt(every.size))
