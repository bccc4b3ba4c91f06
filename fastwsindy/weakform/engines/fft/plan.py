"""The FFT engine: one transform per feature, then folded spectra and small inverse transforms.

Correlating a feature with weights multiplies its spectrum F by conj(W). Only every s-th result is
wanted, where s is the stride, and that folds the spectrum. With n = s m points,

    folded[k] = sum over j < s of  F[k + j m] conj(W[k + j m]) / n,    k < m,

so the inverse transform has only m points. The axes are folded one after another, and channels
share the folds that they have in common.

The weights of a derivative of order d are even or odd about their centre. With that centre at
point 0, conj(W) / n = i^(d % 2) R for a real R, which halves the multiplications. The factors of i
wait until all three axes have been folded. The points are rotated so that every query's centre is
a multiple of s.

A volume does not fit in cache. So its planes are transformed and folded one at a time, and only the
small *stack* that is left is transformed along the first axis. Fewer axes count as one plane.
"""

from math import prod
from typing import Any, NamedTuple

import numpy as np
import pyfftw

from ....runtime.arrays import Array, aligned_zeros
from ....runtime.jit import bound
from ....runtime.simd import VECTOR_BYTES
from ....runtime.threads import Team
from ...grid import Stencil
from ..direct.tables import line_starts
from ..line_kernels import line_of
from ..plan import Order
from . import kernels
from .wisdom import planning

_THREADED_POINTS = 20_000  # a piece with no more points is left to one thread
_BATCH_POINTS = 2**15  # small planes are taken a few at a time, to spare calls
Shape = tuple[int, ...]


def _zeros(shape: Shape, dtype: np.dtype) -> Array:
    """Aligned, and followed by a vector of zeros that the kernels may read."""
    return aligned_zeros(prod(shape) + VECTOR_BYTES, dtype)[: prod(shape)].reshape(shape)


def _parts(spectrum: Array) -> Array:
    """A real view of a complex array, with real and imaginary parts side by side."""
    return spectrum.view(spectrum.real.dtype)


def _real_spectra(stencil: Stencil, n: int) -> Array:
    """The real spectra R[order, wavenumber] of a stencil's weights, on n points."""
    padded = np.pad(stencil.weights, ((0, 0), (0, n - stencil.taps)))
    spectra = np.fft.fft(np.roll(padded, -(stencil.taps // 2), axis=1)).conj() / n
    return np.asarray(spectra.real + spectra.imag)  # one of the two is zero


class _Transforms:
    """One thread's plans and buffers, for three axes of these lengths before and after folding."""

    def __init__(self, full: Shape, short: Shape, nodes: int, dtype: np.dtype) -> None:
        spectral = np.result_type(dtype, np.complex64)
        batch = int(np.clip(_BATCH_POINTS // prod(full[1:]), 1, full[0]))
        # A real transform stores half of the last axis.
        stored = full[2] // 2 + 1
        kept = short[2] // 2 + 1
        self.field = _zeros((batch, *full[1:]), dtype)
        self.missing = np.zeros((full[0] + batch, *full[1:]), bool)
        self.spectra = _zeros((batch, full[1], stored), spectral)
        self.scratch = _zeros((short[1], 2 * full[2] + 2 + VECTOR_BYTES), dtype)
        self.stack = _zeros((nodes, full[0], short[1], kept), spectral)
        self.column = _zeros((full[0], short[1] * kept), spectral)
        self.folded = _zeros((short[0], short[1], kept), spectral)
        self.result = _zeros(short, dtype)
        options: dict[str, Any] = {
            "flags": ("FFTW_MEASURE", "FFTW_DESTROY_INPUT"),
            "planning_timelimit": 2.0,
        }
        with planning():
            self.forward = pyfftw.FFTW(self.field, self.spectra, (1, 2), **options)
            self.first = pyfftw.FFTW(self.column, self.column, (0,), **options)
            self.inverse = pyfftw.FFTW(
                self.folded, self.result, (0, 1, 2), "FFTW_BACKWARD", **options
            )


class _Task(NamedTuple):
    """One feature's kernels; and for each node, {order along the first axis: channel}."""

    fill: Any
    fold: Any
    nodes: list[dict[int, int]]


def _steps_for(program: Array, row: int) -> Array:
    """The part of a program that one row needs."""
    needed = {row}
    is_needed = np.zeros(len(program), bool)
    for i in reversed(range(len(program))):
        if program[i]["out"] in needed:
            needed |= {program[i]["lower"], program[i]["lowest"]}
            is_needed[i] = True
    return program[is_needed]


class FFTPlan:
    """The FFT engine's spectra and bound kernels for one `Order`."""

    def __init__(self, order: Order) -> None:
        self._order = order
        self._stencils = order.stencils
        self._counts = order.counts
        dtype = order.workspace.dtype
        absent = 3 - len(order.shape)  # leading axes of length 1 make the piece a volume
        points = [np.zeros(1, np.int64)] * absent
        spectra = [np.ones((1, 1), dtype)] * absent
        self._short: Shape = (1,) * absent  # m along each axis
        self._queries: tuple[int | slice, ...] = (0,) * absent  # among the m results
        for stencil, reach in zip(order.stencils, order.reaches, strict=True):
            self._short += (pyfftw.next_fast_len(-(-reach.points.size // stencil.stride)),)
            n = self._short[-1] * stencil.stride
            first, rotation = divmod(stencil.taps // 2, stencil.stride)
            padded = np.pad(reach.points, (0, n - reach.points.size), constant_values=-1)
            points.append(np.roll(padded, -rotation))
            spectra.append(_real_spectra(stencil, n).astype(dtype))
            self._queries += (slice(first, first + reach.queries.size),)
        self._full = tuple(axis_points.size for axis_points in points)  # n along each axis
        self._first_spectra = spectra[0]
        self._team = order.team if prod(self._full) > _THREADED_POINTS else Team(1)
        self._starts = line_starts(points[absent:-1] or points[:1], order.shape, 1)[..., 0]

        # For each feature: {orders along the last two axes: {order along the first: channel}}.
        trees: dict[int, dict[tuple[int, int], dict[int, int]]] = {}
        for channel, (row, *orders) in enumerate(order.features.channels):
            first, across, along = [0] * absent + orders
            trees.setdefault(row, {}).setdefault((across, along), {})[first] = channel
        self._nodes = max(map(len, trees.values()))
        self._tasks: list[_Task] = []
        along = np.pad(spectra[2].repeat(2, axis=1), ((0, 0), (0, VECTOR_BYTES)))
        along_sizes = 2 * self._short[2], 2 * self._full[2]
        # These show `bound` the types that it will be given.
        real = np.zeros((1, 1), dtype)
        flags = np.zeros((1, 1), bool)
        for row, tree in trees.items():
            planes = order.planes._replace(program=_steps_for(order.planes.program, row))
            folds = np.array([(*pair, i) for i, pair in enumerate(sorted(tree))], kernels.FOLD)
            feature = kernels.Feature(
                planes, line_of(points[2]), row, folds, spectra[1], along, *along_sizes
            )
            fill = bound(kernels.fill, feature, then=(points[2], real, real, flags))
            fold = bound(kernels.fold_planes, feature, then=(real[None], real, real[None, None], 0))
            self._tasks.append(_Task(fill, fold, [tree[pair] for pair in sorted(tree)]))

    def run(self, out: Array) -> int:
        channels = out[:, : prod(self._counts)].reshape(-1, *self._counts)
        queue = iter(self._tasks)  # shared by the threads
        infinite = []

        def work(worker: int) -> None:
            infinite.extend([self._integrate(task, worker, channels) for task in queue])

        self._team.run(work)
        return sum(infinite)

    def _integrate(self, task: _Task, worker: int, channels: Array) -> int:
        """Fill the channels of one feature. Returns how many values were infinite."""
        workspace = self._order.workspace
        full = self._full
        sizes = full, self._short, self._nodes
        transforms = workspace.keep((worker, *sizes), lambda: _Transforms(*sizes, workspace.dtype))
        rows = workspace.get(f"rows {worker}", (self._order.features.rows, full[2]))
        field = transforms.field.reshape(-1, full[2])
        holes = infinite = 0
        spectra, stack = _parts(transforms.spectra), _parts(transforms.stack)
        for first in range(0, full[0], len(transforms.field)):
            starts = self._starts[first : first + len(transforms.field)].ravel()
            missing = transforms.missing[first:].reshape(-1, full[2])
            new_holes, new_infinite = task.fill(starts, rows, field, missing)
            holes += new_holes
            infinite += new_infinite
            transforms.forward.execute()
            task.fold(spectra, transforms.scratch, stack, first)
        # NaN would spread through a transform to every query, so it is put back by hand.
        touched = None
        if holes:
            touched = self._touched(transforms.missing[: full[0]])
            transforms.missing[:] = False
        column = _parts(transforms.column)
        folded = _parts(transforms.folded).reshape(self._short[0], -1)
        for node, outputs in zip(transforms.stack, task.nodes, strict=False):
            transforms.column[:] = node.reshape(full[0], -1)
            if full[0] > 1:
                transforms.first.execute()
            for order, channel in outputs.items():
                kernels.fold(column, self._first_spectra[order], folded)
                if odd_orders := sum(d % 2 for d in self._order.features.channels[channel][1:]):
                    transforms.folded *= 1j**odd_orders
                transforms.inverse.execute()
                channels[channel] = transforms.result[self._queries]
                if touched is not None:
                    channels[channel][touched] = np.nan
        return infinite

    def _touched(self, missing: Array) -> Array:
        """Which queries have a missing point under their test function."""
        missing = missing[(0,) * (3 - len(self._counts))]
        for axis, (stencil, count) in enumerate(zip(self._stencils, self._counts, strict=True)):
            missing = np.roll(missing, stencil.taps // 2 % stencil.stride, axis)  # rotated back
            windows = np.lib.stride_tricks.sliding_window_view(missing, stencil.taps, axis)
            queries = slice(0, count * stencil.stride, stencil.stride)
            missing = np.asarray(windows[(slice(None),) * axis + (queries,)].any(axis=-1))
        return missing
