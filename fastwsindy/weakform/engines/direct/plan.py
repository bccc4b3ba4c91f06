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
from ..line_kernels import line_of
from ..plan import Order
from . import kernels, tables
from .loop_kernels import SLOTS, UNUSED

_SHEET_BYTES = 600_000  # to stay in the second-level cache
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
    """The direct engine's tables and bound kernels for one `Order`."""

    def __init__(self, order: Order) -> None:
        self._order = order
        self._ndim = len(order.shape)
        is_large = direct_work(order.features, order.stencils) > _THREADED_WORK
        self._team = order.team if is_large else Team(1)
        self._lanes = VECTOR_BYTES // order.workspace.dtype.itemsize
        self._tree = order.features.tree(list(range(self._ndim))[::-1])  # last axis first
        self._flat = np.zeros(1, order.workspace.dtype)  # shows `bound` the type of a buffer
        if self._ndim == 1:
            self._plan_line()
        else:
            self._plan_sheets()

    def _plan_line(self) -> None:
        """In 1D one kernel does all the work, on the calling thread."""
        order = self._order
        lanes = self._lanes
        points, taps = tables.sorted_points(order.stencils[0], order.reaches[0], lanes)
        rows = order.workspace.get("rows 0", (order.features.rows, points.size))
        items = tables.items(1, round_up(order.counts[0], lanes), (0, 0), lanes)
        jobs = self._jobs(0, (points.size, order.out_pitch))
        along = kernels.Contraction(*jobs, items, taps, period=0, wrapped=0, is_far=False)
        fixed = order.planes, along, line_of(points), rows
        self._line = bound(kernels.contract_line, *fixed, then=(self._flat[None],))

    def _plan_sheets(self) -> None:
        """Divide the last two axes into tasks, and bind the kernels for 2D or 3D.

        In 2D a task is a strip, and its results are final. In 3D it is a plane, and its results go
        on a stack, which is then contracted along the first axis.
        """
        order = self._order
        lanes = self._lanes
        flat = self._flat
        stencil = order.stencils[-1]
        count = order.counts[-1]
        width = self._strip_width()
        # Strips overlap if need be, so that all have one width.
        strip_starts = np.minimum(np.arange(0, count, width), count - width)
        length = (width - 1) * stencil.stride + stencil.taps
        steps = strip_starts[:, None] * stencil.stride + np.arange(min(length, stencil.size))
        points = order.reaches[-1].points[steps]
        lines = order.reaches[-2].points[: order.stencils[-2].size]  # the rest wrap
        planes = np.setdiff1d(order.reaches[0].points, -1)
        leading_points = [planes, lines] if self._ndim == 3 else [lines]
        starts = tables.line_starts(leading_points, order.shape, lanes)
        self._tasks = max(len(starts), len(points))

        row_pitch = tables.odd_pitch(length * lanes, lanes)
        line_pitch = tables.line_pitch(width, lanes)
        sums_pitch = round_up(width, lanes) * lanes
        sheet_node_pitch = round_up(order.reaches[-2].points.size, lanes) * line_pitch
        along = self._contraction(
            self._ndim - 1, width, lanes, (lanes, lanes), (row_pitch, sheet_node_pitch), length
        )
        program, places = tables.compact(order.features.program, order.features.rows)
        source_rows = along.sources // row_pitch
        nodes = along.targets
        along = along._replace(
            sources=places[source_rows] * row_pitch,
            targets=np.where(nodes == UNUSED, nodes, np.arange(SLOTS) * sums_pitch),
        )
        self._scratch_shapes = {
            "rows": (places.max() + 1, row_pitch),
            "sums": (SLOTS, sums_pitch),
            "sheet": (node_count(self._tree[0]) * sheet_node_pitch,),
        }

        shifts = strip_starts
        target_node_pitch = order.out_pitch
        self._stack_size = 0
        if self._ndim == 3:
            area = prod(order.counts[1:])
            pitch = tables.odd_pitch(round_up(area, 4 * lanes), lanes)
            along_first = self._tree[2], order.stencils[0], order.reaches[0], planes
            band = tables.band(*along_first, area, (pitch, order.out_pitch), flat.dtype)
            shifts = np.arange(self._tasks) * pitch
            target_node_pitch = band.node_pitch
            self._first_jobs = len(self._tree[2])
            self._stack_size = self._first_jobs * target_node_pitch
            self._first = bound(kernels.contract_first, band, then=(new_counter(), flat, flat))
        points = np.repeat(points, self._tasks // len(points), axis=0)
        sheets = kernels.Sheets(
            starts=np.repeat(starts, self._tasks // len(starts), axis=0),
            points=points,
            runs=np.array([tables.longest_run(task_points, lanes) for task_points in points]),
            along=along,
            steps=source_rows - order.features.planes,
            nodes=nodes,
            line_pitch=int(line_pitch),
            across=self._contraction(
                self._ndim - 2,
                order.counts[-2],
                width,
                (line_pitch, count),
                (sheet_node_pitch, target_node_pitch),
                order.reaches[-2].points.size,
            ),
            shifts=shifts,
        )
        then = new_counter(), kernels.Scratch(flat[None], flat[None], flat), flat
        self._last_two = bound(
            kernels.contract_sheets, order.planes._replace(program=program), sheets, then=then
        )

    def _strip_width(self) -> int:
        """Queries of the last axis in a task: all, but in 2D as many as let its sheet fit."""
        count = self._order.counts[-1]
        lanes = self._lanes
        if self._ndim != 2:
            return count
        lines = self._order.reaches[0].points.size
        vectors = max(_SHEET_BYTES // (node_count(self._tree[0]) * lines * VECTOR_BYTES), 1)
        strips = round_up(-(-count // (vectors * lanes)), 2)  # even, for two threads
        return min(round_up(-(-count // strips), lanes), count)

    def _jobs(self, axis: int, node_pitches: tuple[int, int]) -> tuple[Array, Array, Array, Array]:
        stencil = self._order.stencils[axis]
        dtype = self._order.workspace.dtype
        return tables.jobs(self._tree[-1 - axis], stencil, node_pitches, dtype)

    def _contraction(
        self,
        axis: int,
        queries: int,
        width: int,
        pitches: tuple[int, int],
        node_pitches: tuple[int, int],
        length: int,
    ) -> kernels.Contraction:
        """The contraction along an axis of `length` points, each a run of `width` values.

        The `pitches` are those of a point in the input, and of a query in the output.
        """
        stencil = self._order.stencils[axis]
        pitch = int(pitches[0])
        return kernels.Contraction(
            *self._jobs(axis, node_pitches),
            tables.items(queries, width, (stencil.stride * pitch, pitches[1]), self._lanes),
            np.arange(stencil.taps) * pitch,
            period=int(stencil.size) * pitch,
            wrapped=int(max(length - stencil.size, 0)) * pitch,
            is_far=self._ndim == 3 and axis == 1,
        )

    def run(self, out: Array) -> int:
        if self._ndim == 1:
            return int(self._line(out))
        workspace = self._order.workspace
        team = self._team
        results = out.reshape(-1)
        stack = workspace.get("stack", (self._stack_size,)) if self._ndim == 3 else results
        buffers = [
            workspace.get(name, (team.size, *shape)) for name, shape in self._scratch_shapes.items()
        ]
        scratch = [
            kernels.Scratch(*thread_buffers) for thread_buffers in zip(*buffers, strict=True)
        ]
        infinite = team.share(
            self._tasks, lambda counter, worker: self._last_two(counter, scratch[worker], stack)
        )
        if self._ndim == 3:
            team.share(self._first_jobs, lambda counter, _: self._first(counter, stack, results))
        return infinite
