"""The kernel that takes a derivative of the data along one axis; `filters` has its weights."""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array
from ..runtime.jit import kernel
from ..runtime.task_kernels import next_task, task_done


class Box(NamedTuple):
    """Where the points of a result lie in a flat source, as if on three axes. Along the last, they
    are neighbours."""

    first: int
    plane_pitch: int
    line_pitch: int


@kernel
def differentiate(
    source: Array, box: Box, axis: int, weights: Array, out: Array, counter: Array
) -> None:
    """out[p] = sum over taps t of  weights[t, p along the axis] (source[p + t] - source[p]),
    where t runs from -h to h along the axis. A task is a plane.

    A derivative's weights sum to zero. So taking off the centre changes nothing, but for keeping a
    constant's derivative at exactly zero.
    """
    planes, lines, length = out.shape
    half_width = len(weights) // 2
    tap_pitch = box.plane_pitch if axis == 0 else box.line_pitch if axis == 1 else 1
    for _ in range(planes):
        plane = next_task(counter)
        if plane >= planes:
            break
        for line in range(lines):
            start = box.first + plane * box.plane_pitch + line * box.line_pitch
            centre, total = source[start:], out[plane, line]
            for k in range(length):
                total[k] = 0.0
            for tap in range(1, half_width + 1):
                before, after = source[start - tap * tap_pitch :], source[start + tap * tap_pitch :]
                of_before, of_after = weights[half_width - tap], weights[half_width + tap]
                if axis == 2:
                    for k in range(length):
                        middle = np.float64(centre[k])
                        total[k] += of_before[k] * (before[k] - middle)
                        total[k] += of_after[k] * (after[k] - middle)
                else:
                    place = plane if axis == 0 else line
                    left, right = of_before[place], of_after[place]
                    for k in range(length):
                        middle = np.float64(centre[k])
                        total[k] += left * (before[k] - middle) + right * (after[k] - middle)
        task_done(counter, 0)
