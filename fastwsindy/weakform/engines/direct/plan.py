"""The direct engine: a banded, strided contraction along each axis, last axis first.

The test function is separable, so in 3D the integral of a feature f is

    sum_i wx[i] (sum_j wy[j] (sum_k wz[k] f[a + i, b + j, c + k])),

at the queries (a, b, c) only. Each contraction shrinks the data by the stride, and channels share
the inner sums that they have in common (see `Features.tree`), which are called *nodes*.
"""

from math import prod

import numpy as np

from ....runtime.arrays import Array, round_up
from ....runtime.jit import bound
from ....runtime.simd import VECTOR_BYTES
from ....runtime.task_kernels import new_counter
from ....runtime.threads import Team
from ...features import Features, node_count
from ...grid import Stencil
from ..plan import Order
from . import kernels, tables

_TILE_BYTES, _SHEET_BYTES = 24_000, 600_000  # to stay in the first- and second-level caches
_THREADED_WORK = 2e6  # multiply-adds below which waking a thread costs more than it saves


def direct_work(features: Features, stencils: list[Stencil]) -> float:
    """Multiply-adds for one whole snapshot."""
    axes = list(range(len(stencils)))[::-1]
    work, size = 0.0, float(prod(stencil.size for stencil in stencils))
    for axis, branches in zip(axes, features.tree(axes), strict=True):
        size *= stencils[axis].count / stencils[axis].size
        work += node_count(branches) * size * stencils[axis].taps / 2
    return work


class DirectPlan:
    def __init__(self, order: Order) -> None:
        self._order, self._ndim = order, len(order.shape)
        is_large = direct_work(order.features, order.stencils) > _THREADED_WORK
        self._team = order.team if is_large else Team(1)
        self._lanes = lanes = VECTOR_BYTES // order.workspace.dtype.itemsize
        self._tree = order.features.tree(list(range(self._ndim))[::-1])  # last axis first

        # The last axis. Strips overlap if need be, so that all have one width.
        width, count = self._strip_width(), order.counts[-1]
        firsts = np.minimum(np.arange(0, count, width), count - width)
        points, taps = tables.line_points(
            order.stencils[-1], order.reaches[-1], firsts, width, lanes
        )
        tile = self._lines_in_a_tile(points.shape[1])
        starts = tables.line_starts(order.reaches, order.shape, tile)
        self._rows_shape = (order.features.rows, tile * points.shape[1])
        line_pitch = tables.odd_pitch(width, lanes)
        sheet_node = order.out_pitch if self._ndim == 1 else starts[0].size * line_pitch
        along = kernels.Contraction(
            *self._jobs(self._ndim - 1, (self._rows_shape[1], sheet_node)),
            tables.items(tile, round_up(width, lanes), (points.shape[1], line_pitch), lanes),
            taps,
        )
        flat = np.zeros(1, order.workspace.dtype)  # shows `bound` the types that it will be given
        if self._ndim == 1:
            rows = order.workspace.get("rows 0", self._rows_shape)
            fixed = order.planes, along, kernels.Tile(starts[0, 0], points[0], rows)
            self._line = bound(kernels.contract_lines, *fixed, then=(flat[None], 0))
            return

        # In 2D a task is a strip, and its results are final. In 3D it is a plane, and its results
        # go on a stack, which is then contracted along the first axis.
        self._tasks = max(len(starts), len(points))
        self._sheet_size, self._stack_size = node_count(self._tree[0]) * sheet_node, 0
        shifts, node = firsts, order.out_pitch
        if self._ndim == 3:
            plane_pitch = tables.odd_pitch(prod(order.counts[1:]), lanes)
            shifts, node = np.arange(self._tasks) * plane_pitch, self._tasks * plane_pitch
            first = self._across(0, prod(order.counts[1:]), plane_pitch, (node, order.out_pitch))
            self._stack_size, self._first_jobs = node_count(self._tree[1]) * node, len(first.jobs)
            self._first = bound(kernels.contract_first, first, then=(new_counter(), flat, flat))
        sheets = kernels.Sheets(
            starts=np.repeat(starts, self._tasks // len(starts), axis=0),
            points=np.repeat(points, self._tasks // len(points), axis=0),
            along=along,
            line_pitch=int(line_pitch),
            across=self._across(self._ndim - 2, width, line_pitch, (sheet_node, node)),
            shifts=shifts,
        )
        then = new_counter(), flat[None], flat, flat
        self._last_two = bound(kernels.contract_sheets, order.planes, sheets, then=then)

    def _strip_width(self) -> int:
        """Queries of the last axis in a task: all, but in 2D as many as let its sheet fit."""
        count, lanes = self._order.counts[-1], self._lanes
        if self._ndim != 2:
            return count
        lines = self._order.reaches[0].points.size
        vectors = max(_SHEET_BYTES // (node_count(self._tree[0]) * lines * VECTOR_BYTES), 1)
        strips = round_up(-(-count // (vectors * lanes)), 2)  # even, for two threads
        return min(round_up(-(-count // strips), lanes), count)

    def _lines_in_a_tile(self, points: int) -> int:
        line_bytes = self._order.features.rows * points * self._order.workspace.dtype.itemsize
        return 1 if self._ndim == 1 else 4 if 4 * line_bytes <= _TILE_BYTES else 2

    def _jobs(self, axis: int, node_pitches: tuple[int, int]) -> tuple[Array, Array]:
        stencil, dtype = self._order.stencils[axis], self._order.workspace.dtype
        return tables.jobs(self._tree[-1 - axis], stencil, node_pitches, dtype)

    def _across(
        self, axis: int, width: int, pitch: int, node_pitches: tuple[int, int]
    ) -> kernels.Contraction:
        """Along an axis whose points are runs of `width` values, `pitch` apart in the input."""
        stencil, counts = self._order.stencils[axis], self._order.counts
        pitches = stencil.stride * pitch, prod(counts[axis + 1 :])
        return kernels.Contraction(
            *self._jobs(axis, node_pitches),
            tables.items(counts[axis], width, pitches, self._lanes),
            np.arange(stencil.taps) * pitch,
        )

    def run(self, out: Array) -> int:
        if self._ndim == 1:
            return int(self._line(out, 0))
        workspace, team, results = self._order.workspace, self._team, out.reshape(-1)
        stack = workspace.get("stack", (self._stack_size,)) if self._ndim == 3 else results
        rows = workspace.get("rows", (team.size, *self._rows_shape))
        sheets = workspace.get("sheets", (team.size, self._sheet_size))
        infinite = team.share(
            self._tasks,
            lambda counter, worker: self._last_two(counter, rows[worker], sheets[worker], stack),
        )
        if self._ndim == 3:
            team.share(self._first_jobs, lambda counter, _: self._first(counter, stack, results))
        return infinite
