"""The direct engine: a banded, strided contraction along each axis, last axis first.

A line is gathered with its points sorted by their remainder modulo the stride. Tap i of
consecutive queries is then a run of consecutive elements, and one vector kernel serves all axes.
"""

from math import prod
from typing import NamedTuple

import numpy as np

from ....runtime.arrays import Array, round_up
from ....runtime.simd import VECTOR_BYTES
from ....runtime.threads import Team
from ...features import Branch, Features, node_count
from ...grid import Reach, Stencil
from ..workspace import Workspace
from . import kernels

_TILE_BYTES, _SHEET_BYTES = 24_000, 600_000  # to stay in the first- and second-level caches
_RUN = 8  # vectors side by side before moving on to the next query
_THREADED_WORK = 2e6  # multiply-adds below which waking a thread costs more than it saves


class _Stage(NamedTuple):
    jobs: Array
    weights: Array
    items: Array
    taps: Array


def _jobs(
    branches: list[Branch], stencil: Stencil, pitches: tuple[int, int], dtype: np.dtype
) -> tuple[Array, Array]:
    """Group each branch's derivatives into jobs. `pitches` separate input and output nodes."""
    halves = stencil.weights[:, : stencil.taps // 2 + 1].copy()
    halves[:, -1] /= 2  # the centre is its own mirror image
    jobs, weights = [], []
    for source, outputs in branches:
        even, odd = ([k for k in outputs if k % 2 == parity] for parity in (0, 1))
        while even or odd:
            job, weight = [source * pitches[0], 0, *[-1] * 5], np.zeros((halves.shape[1], 5))
            if len(even) + len(odd) == 1:
                slots = [(0, *even, *odd)]
                job[1] = weight[0, 1] = 1 if even else -1
            else:
                slots = [*enumerate(even[:3]), *enumerate(odd[:2], 3)]
            for slot, order in slots:
                job[2 + slot], weight[:, slot] = outputs[order] * pitches[1], halves[order]
            even, odd = even[3:], odd[2:]
            jobs.append(job)
            weights.append(weight)
    return np.array(jobs, np.int64), np.array(weights, dtype)


def _items(count: int, width: int, pitches: tuple[int, int], lanes: int) -> Array:
    """Vectors that cover `count` runs of `width` results, `pitches` apart in input and output."""
    column, run = (a.ravel() for a in np.mgrid[0:width:lanes, 0:count])
    order = np.lexsort((column, run, column // (_RUN * lanes)))
    column, run = column[order], run[order]
    items = np.stack([run * pitches[0] + column, run * pitches[1] + column, width - column], 1)
    idle = np.zeros((-len(items) % kernels.ITEM_GROUP, 3), np.int64)
    return np.concatenate([items, idle])


def _odd_pitch(count: int, lanes: int) -> int:
    """An odd number of vectors, so that successive taps fall in different cache sets."""
    return (round_up(count, lanes) // lanes | 1) * lanes


class DirectPlan:
    """Integrates one block of the grid into `[channel, query]` for the queries it reaches."""

    def __init__(
        self,
        features: Features,
        stencils: list[Stencil],
        reaches: list[Reach],
        shape: tuple[int, ...],
        out_pitch: int,
        workspace: Workspace,
        team: Team,
    ) -> None:
        self._workspace, self._program, self._ndim = workspace, features.program, len(shape)
        self._team = team if direct_work(features, stencils) > _THREADED_WORK else Team(1)
        dtype = workspace.dtype
        lanes = VECTOR_BYTES // dtype.itemsize
        tree = features.tree(list(range(len(shape)))[::-1])
        counts = [reach.queries.size for reach in reaches]

        # A task covers `width` queries of the last axis, from one of `firsts` on.
        last, width = stencils[-1], counts[-1]
        if len(shape) == 2:
            fits = _SHEET_BYTES // (node_count(tree[0]) * reaches[0].points.size * VECTOR_BYTES)
            strips = round_up(-(-width // (max(fits, 1) * lanes)), 2)
            width = min(round_up(-(-width // strips), lanes), width)
        firsts = np.minimum(np.arange(0, counts[-1], width), counts[-1] - width)
        phase = round_up(width, lanes) + (last.taps - 1) // last.stride
        order = np.arange(min(last.stride, last.taps))[:, None] + np.arange(phase) * last.stride
        order = np.minimum(order.ravel() + firsts[:, None] * last.stride, reaches[-1].points.size)
        points = np.append(reaches[-1].points, -1)[order]
        points = np.pad(points, [(0, 0), (0, -order.shape[1] % lanes)], constant_values=-1)
        fits = _TILE_BYTES // (features.rows * points.shape[1] * dtype.itemsize)
        tile = 1 if len(shape) == 1 else 4 if fits >= 4 else 2
        starts = self._line_starts(reaches, shape, tile)
        tasks = max(len(starts), len(points))
        self._starts = np.repeat(starts, tasks // len(starts), axis=0)
        self._points = np.repeat(points, tasks // len(points), axis=0)
        self._rows = (features.rows, tile * points.shape[1])

        self._line_pitch = _odd_pitch(width, lanes)
        sheet_node = out_pitch if len(shape) == 1 else starts[0].size * self._line_pitch
        taps, padded = np.arange(last.taps), round_up(width, lanes)
        self._lines = _Stage(
            *_jobs(tree[0], last, (self._rows[1], sheet_node), dtype),
            _items(tile, padded, (points.shape[1], self._line_pitch), lanes),
            taps % last.stride * phase + taps // last.stride,
        )
        if len(shape) == 1:
            rows = workspace.get("rows 0", self._rows)
            self._line = (self._program, rows, starts[0, 0], points[0], *self._lines)
            return

        def across(axis: int, width: int, pitch: int, nodes: tuple[int, int]) -> _Stage:
            stencil, out = stencils[axis], prod(counts[axis + 1 :])
            return _Stage(
                *_jobs(tree[-1 - axis], stencil, nodes, dtype),
                _items(counts[axis], width, (stencil.stride * pitch, out), lanes),
                np.arange(stencil.taps) * pitch,
            )

        self._sheet, self._stack = node_count(tree[0]) * sheet_node, 0
        self._shifts, node = firsts, out_pitch
        if len(shape) == 3:
            pitch = _odd_pitch(prod(counts[1:]), lanes)
            self._shifts, node = np.arange(tasks) * pitch, tasks * pitch
            self._first = across(0, prod(counts[1:]), pitch, (node, out_pitch))
            self._stack = node_count(tree[1]) * node
        self._second = across(len(shape) - 2, width, self._line_pitch, (sheet_node, node))

    @staticmethod
    def _line_starts(reaches: list[Reach], shape: tuple[int, ...], tile: int) -> Array:
        """Where each line starts in the block, as [plane, tile, line]; -1 if outside it."""
        outer = reaches[0].points[:, None] if len(shape) == 3 else np.zeros((1, 1), np.int64)
        inner = reaches[-2].points if len(shape) > 1 else np.zeros(1, np.int64)
        inner = np.pad(inner, (0, -inner.size % tile), constant_values=-1)
        starts = outer * prod(shape[-2:]) + inner * shape[-1]
        starts[(outer < 0) | (inner < 0)] = -1
        return starts.reshape(len(outer), -1, tile)

    def run(self, planes: Array, scaling: Array, out: Array) -> int:
        """Fill `out`, and return how many values of the planes were infinite."""
        if self._ndim == 1:
            return kernels.contract_lines(planes, scaling, *self._line, out, 0)
        space, team = self._workspace, self._team
        stack = space.get("stack", (self._stack,)) if self._stack else out.reshape(-1)
        rows = space.get("rows", (team.size, *self._rows))
        sheets = space.get("sheets", (team.size, self._sheet))

        def last_two(counter: Array, worker: int) -> None:
            kernels.contract_sheets(
                counter, planes, scaling, self._program, rows[worker], self._starts, self._points,
                *self._lines, self._line_pitch, sheets[worker], *self._second, stack, self._shifts,
            )  # fmt: skip

        def first(counter: Array, worker: int) -> None:
            kernels.contract_first(counter, stack, out, *self._first)

        infinite = team.share(len(self._starts), last_two)
        if self._stack:
            team.share(len(self._first.jobs), first)
        return infinite


def direct_work(features: Features, stencils: list[Stencil]) -> float:
    """Multiply-adds for one whole snapshot."""
    axes = list(range(len(stencils)))[::-1]
    work, size = 0.0, float(prod(stencil.size for stencil in stencils))
    for axis, branches in zip(axes, features.tree(axes), strict=True):
        size *= stencils[axis].count / stencils[axis].size
        work += node_count(branches) * size * stencils[axis].taps / 2
    return work
