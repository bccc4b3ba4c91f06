"""The FFT engine: one transform per feature, then folded spectra and small inverse transforms."""

from collections.abc import Iterator
from math import prod

import numpy as np
import pyfftw

from ....runtime.arrays import Array
from ....runtime.threads import Team
from ...features import Branch, Features
from ...grid import Reach, Stencil
from ..workspace import Workspace
from . import kernels
from .wisdom import planning

_THREADED_POINTS = 20_000


def _smooth_length(least: int) -> int:
    """The first length from `least` on with no prime factor above 7."""
    return next(n for n in range(least, 2 * least + 1) if pow(210, n.bit_length(), n) == 0)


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
        self._features, self._stencils, self._workspace = features, stencils, workspace
        self._counts = tuple(reach.queries.size for reach in reaches)
        pairs = list(zip(stencils, reaches, strict=True))
        self._short = tuple(_smooth_length(-(-r.points.size // s.stride)) for s, r in pairs)
        self._full = tuple(n * s.stride for n, s in zip(self._short, stencils, strict=True))
        self._team = team if prod(self._full) > _THREADED_POINTS else Team(1)
        self._tree = features.tree(list(range(len(shape))))
        self._children = [dict(branches) for branches in self._tree]
        *leading, self._points = (
            np.pad(reach.points, (0, n - reach.points.size), constant_values=-1)
            for reach, n in zip(reaches, self._full, strict=True)
        )
        self._starts, self._mirror = np.zeros(1, np.int64), np.zeros(1, np.int64)
        for axis, points in enumerate(leading):
            starts, short = self._starts[:, None], self._short[axis]
            inside = (starts >= 0) & (points >= 0)
            self._starts = np.where(inside, starts + points * prod(shape[axis + 1 :]), -1).ravel()
            self._mirror = (self._mirror[:, None] * short + -np.arange(short) % short).ravel()
        spectral = np.result_type(workspace.dtype, np.complex64)
        self._spectra = [
            (np.fft.fft(stencil.weights, n).conj() / n).astype(spectral)
            for stencil, n in zip(stencils, self._full, strict=True)
        ]

    def run(self, planes: Array, scaling: Array, out: Array) -> int:
        """Fill `out`, and return how many values of the planes were infinite."""
        channels = out[:, : prod(self._counts)].reshape(-1, *self._counts)
        queue, features, infinite = iter(self._tree[0]), self._features, []

        def work(worker: int) -> None:
            for branch in queue:
                own = self._workspace.keep(
                    (worker, self._full, self._short),
                    lambda: _Transforms(self._full, self._short, self._workspace.dtype),
                )
                rows = self._workspace.get(f"rows {worker}", (features.rows, self._points.size))
                lines = (-1, self._points.size)
                holes, found = kernels.fill(
                    planes, scaling, features.program, rows, self._starts, self._points,
                    branch.source, own.field.reshape(lines), own.missing.reshape(lines),
                )  # fmt: skip
                infinite.append(found)
                own.forward.execute()
                touched = self._touched(own.missing) if holes else None
                for channel in self._descend(own, branch, 0):
                    channels[channel] = own.result[tuple(map(slice, self._counts))]
                    if touched is not None:
                        channels[channel][touched] = np.nan

        self._team.run(work)
        return sum(infinite)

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
