"""The direct engine: a banded, strided contraction along each axis, last axis first.

A line is gathered with its points sorted by their remainder modulo the stride. Tap i of
consecutive queries is then a run of consecutive elements, and one vector kernel serves all axes.
"""

from math import prod
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Array, round_up
from ..runtime.simd import VECTOR_BYTES
from ..runtime.threads import Team
from . import direct_kernels as kernels
from .features import Branch, Features, node_count
from .grid import Reach, Stencil
from .workspace import Workspace

_TILE_BYTES = 24_000  # of a first-level cache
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
        self._counter = np.zeros(1, np.int64)
        self._team = team if direct_work(features, stencils) > _THREADED_WORK else Team(1)
        dtype = workspace.dtype
        lanes = VECTOR_BYTES // dtype.itemsize
        tree = features.tree(list(range(len(shape)))[::-1])
        counts = [reach.queries.size for reach in reaches]

        last = stencils[-1]
        phase = round_up(counts[-1], lanes) + (last.taps - 1) // last.stride
        order = np.arange(min(last.stride, last.taps))[:, None] + np.arange(phase) * last.stride
        points = np.append(reaches[-1].points, -1)[np.minimum(order, reaches[-1].points.size)]
        self._points = np.pad(points.ravel(), (0, -points.size % lanes), constant_values=-1)
        fits = _TILE_BYTES // (features.rows * self._points.size * dtype.itemsize)
        tile = 1 if len(shape) == 1 else 4 if fits >= 4 else 2
        self._starts = self._line_starts(reaches, shape, tile)
        self._rows = (features.rows, tile * self._points.size)

        def across(axis: int, width: int, pitch: int, nodes: tuple[int, int]) -> _Stage:
            stencil = stencils[axis]
            return _Stage(
                *_jobs(tree[-1 - axis], stencil, nodes, dtype),
                _items(counts[axis], width, (stencil.stride * pitch, width), lanes),
                np.arange(stencil.taps) * pitch,
            )

        self._line_pitch = _odd_pitch(counts[-1], lanes)
        self._pitch = _odd_pitch(prod(counts[1:]), lanes)
        slices = len(self._starts) * (tile if len(shape) == 2 else 1)
        sheet_node, stack_node = self._starts[0].size * self._line_pitch, slices * self._pitch
        line_node = (out_pitch, stack_node, sheet_node)[len(shape) - 1]
        taps = np.arange(last.taps)
        self._lines = _Stage(
            *_jobs(tree[0], last, (self._rows[1], line_node), dtype),
            _items(tile, counts[-1], (self._points.size, self._line_pitch), lanes),
            taps % last.stride * phase + taps // last.stride,
        )
        self._middle = self._lines._replace(jobs=self._lines.jobs[:0])
        self._sheet = self._stack = 0
        if len(shape) == 3:
            self._middle = across(1, counts[2], self._line_pitch, (sheet_node, stack_node))
            self._sheet = node_count(tree[0]) * sheet_node
        if len(shape) > 1:
            self._first = across(0, prod(counts[1:]), self._pitch, (stack_node, out_pitch))
            self._stack = node_count(tree[-2]) * stack_node
        else:
            rows = workspace.get("rows 0", self._rows)
            self._line = (self._program, rows, self._starts[0, 0], self._points, *self._lines)

    @staticmethod
    def _line_starts(reaches: list[Reach], shape: tuple[int, ...], tile: int) -> Array:
        """Where each line starts in the block, as [task, tile, line]; -1 if outside it."""
        outer = reaches[0].points[:, None] if len(shape) == 3 else np.zeros((1, 1), np.int64)
        inner = reaches[-2].points if len(shape) > 1 else np.zeros(1, np.int64)
        inner = np.pad(inner, (0, -inner.size % tile), constant_values=-1)
        starts = outer * prod(shape[-2:]) + inner * shape[-1]
        starts[(outer < 0) | (inner < 0)] = -1
        return starts.reshape((-1, 1, tile) if len(shape) == 2 else (len(outer), -1, tile))

    def run(self, planes: Array, scaling: Array, out: Array) -> int:
        """Fill `out`, and return how many values of the planes were infinite."""
        if self._ndim == 1:
            return kernels.contract_lines(planes, scaling, *self._line, out, 0)
        counter, space, workers = self._counter, self._workspace, range(self._team.size)
        stack = space.get("stack", (self._stack,))
        rows = [space.get(f"rows {worker}", self._rows) for worker in workers]
        sheets = [space.get(f"sheet {worker}", (self._sheet,)) for worker in workers]
        infinite = []

        def inner(worker: int) -> None:
            found = kernels.contract_inner(
                counter, planes, scaling, self._program, rows[worker], self._starts, self._points,
                *self._lines, self._line_pitch, sheets[worker], *self._middle, stack, self._pitch,
            )  # fmt: skip
            infinite.append(found)

        counter[0] = 0
        self._team.run(inner)
        counter[0] = 0
        self._team.run(lambda _: kernels.contract_first(counter, stack, out, *self._first))
        return sum(infinite)


def direct_work(features: Features, stencils: list[Stencil]) -> float:
    """Multiply-adds for one whole snapshot."""
    axes = list(range(len(stencils)))[::-1]
    work, size = 0.0, float(prod(stencil.size for stencil in stencils))
    for axis, branches in zip(axes, features.tree(axes), strict=True):
        size *= stencils[axis].count / stencils[axis].size
        work += node_count(branches) * size * stencils[axis].taps / 2
    return work
