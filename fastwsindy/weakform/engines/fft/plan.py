"""The FFT engine: one transform per feature, then folded spectra and small inverse transforms.

Correlating a feature with weights multiplies its spectrum F by conj(W). Only every s-th result is
wanted, where s is the stride, and that folds the spectrum. With n = s m points,

    folded[k] = sum over j < s of  F[k + j m] conj(W[k + j m]) / n,    k < m,

so the inverse transform has only m points. The axes are folded one after another, and channels
share the folds that they have in common (see `Features.tree`).
"""

from collections.abc import Iterator
from math import prod

import numpy as np
import pyfftw

from ....runtime.arrays import Array
from ....runtime.threads import Team
from ...features import Branch
from ..line_kernels import line_of
from ..plan import Order
from . import kernels
from .wisdom import planning

_THREADED_POINTS = 20_000


class _Transforms:
    """One thread's plans and buffers for one padded shape."""

    def __init__(self, full: tuple[int, ...], short: tuple[int, ...], dtype: np.dtype) -> None:
        spectral = np.result_type(dtype, np.complex64)
        stored = full[-1] // 2 + 1
        self.field = pyfftw.empty_aligned(full, dtype)
        self.missing = np.zeros(full, bool)
        self.spectra = [
            pyfftw.empty_aligned((*short[:depth], *full[depth:-1], stored), spectral)
            for depth in range(len(full))
        ]
        self.folded = pyfftw.empty_aligned((*short[:-1], short[-1] // 2 + 1), spectral)
        self.result = pyfftw.empty_aligned(short, dtype)
        options = {
            "axes": tuple(range(len(full))),
            "flags": ("FFTW_MEASURE", "FFTW_DESTROY_INPUT"),
            "planning_timelimit": 2.0,
        }
        with planning():
            self.forward = pyfftw.FFTW(self.field, self.spectra[0], **options)
            self.inverse = pyfftw.FFTW(
                self.folded, self.result, direction="FFTW_BACKWARD", **options
            )


class FFTPlan:
    def __init__(self, order: Order) -> None:
        self._order, self._stencils, self._counts = order, order.stencils, order.counts
        pairs = list(zip(order.stencils, order.reaches, strict=True))
        # m and n along each axis
        self._short = tuple(pyfftw.next_fast_len(-(-r.points.size // s.stride)) for s, r in pairs)
        self._full = tuple(m * s.stride for m, s in zip(self._short, order.stencils, strict=True))
        self._team = order.team if prod(self._full) > _THREADED_POINTS else Team(1)
        self._tree = order.features.tree(list(range(len(order.shape))))
        self._children = [dict(branches) for branches in self._tree]

        *leading, last = (
            np.pad(reach.points, (0, n - reach.points.size), constant_values=-1)
            for reach, n in zip(order.reaches, self._full, strict=True)
        )
        # `_mirror[line]` is the line of a folded spectrum that has the opposite wavenumbers.
        starts, self._mirror = np.zeros(1, np.int64), np.zeros(1, np.int64)
        for axis, points in enumerate(leading):
            pitch, m = prod(order.shape[axis + 1 :]), self._short[axis]
            inside = (starts[:, None] >= 0) & (points >= 0)
            starts = np.where(inside, starts[:, None] + points * pitch, -1).ravel()
            self._mirror = (self._mirror[:, None] * m + -np.arange(m) % m).ravel()
        self._lines = kernels.Padded(starts, line_of(last))
        spectral = np.result_type(order.workspace.dtype, np.complex64)
        self._spectra = [
            (np.fft.fft(stencil.weights, n).conj() / n).astype(spectral)
            for stencil, n in zip(order.stencils, self._full, strict=True)
        ]

    def run(self, out: Array) -> int:
        channels = out[:, : prod(self._counts)].reshape(-1, *self._counts)
        queue, infinite = iter(self._tree[0]), []

        def work(worker: int) -> None:
            infinite.extend([self._integrate(branch, worker, channels) for branch in queue])

        self._team.run(work)
        return sum(infinite)

    def _integrate(self, branch: Branch, worker: int, channels: Array) -> int:
        """Fill the channels of one feature. Returns how many values were infinite."""
        order, workspace, length = self._order, self._order.workspace, self._full[-1]
        own = workspace.keep(
            (worker, self._full, self._short),
            lambda: _Transforms(self._full, self._short, workspace.dtype),
        )
        rows = workspace.get(f"rows {worker}", (order.features.rows, length))
        field, missing = own.field.reshape(-1, length), own.missing.reshape(-1, length)
        holes, infinite = kernels.fill(
            order.planes, self._lines, rows, branch.source, field, missing
        )
        own.forward.execute()
        # NaN would spread through a transform to every query, so it is put back by hand.
        touched = self._touched(own.missing) if holes else None
        for channel in self._descend(own, branch, 0):
            channels[channel] = own.result[tuple(map(slice, self._counts))]
            if touched is not None:
                channels[channel][touched] = np.nan
        return infinite

    def _descend(self, own: _Transforms, branch: Branch, axis: int) -> Iterator[int]:
        """Yield each channel under a branch while `own.result` holds it."""
        source = own.spectra[axis]
        for order, node in branch.outputs.items():
            spectrum = self._spectra[axis][order]
            if axis + 1 < len(self._full):
                target, before = own.spectra[axis + 1], prod(self._short[:axis])
                kernels.fold(
                    source.reshape(before, self._full[axis], -1),
                    spectrum,
                    target.reshape(before, self._short[axis], -1),
                )
                yield from self._descend(
                    own, Branch(node, self._children[axis + 1][node]), axis + 1
                )
            else:
                lines, short = (self._mirror.size, -1), self._short[-1]
                kernels.fold_last(
                    source.reshape(lines), spectrum, self._mirror, short, own.folded.reshape(lines)
                )
                own.inverse.execute()
                yield node

    def _touched(self, missing: Array) -> Array:
        """Which queries have a missing point under their test function."""
        for axis, (stencil, count) in enumerate(zip(self._stencils, self._counts, strict=True)):
            windows = np.lib.stride_tricks.sliding_window_view(missing, stencil.taps, axis)
            queries = slice(0, count * stencil.stride, stencil.stride)
            missing = np.asarray(windows[(slice(None),) * axis + (queries,)].any(axis=-1))
        return missing
