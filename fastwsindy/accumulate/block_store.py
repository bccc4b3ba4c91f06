"""Keeps the evidence: the record's sums, by scale, over a bounded number of blocks of time.

When there are too many blocks, two neighbours merge. That keeps all evidence on the constants.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..constants import BLOCKS, LEAST_EQUATIONS, PARTS, UNDERFLOW
from ..regression.block_moments import BlockMoments, Overlaps
from ..regression.linear_kernels import scratch
from ..regression.stepwise import Total
from ..runtime.arrays import Array
from ..runtime.jit import bound
from ..weakform.basis import Projection
from . import block_kernels as kernels
from .levelling_kernels import level_next_pair


class Windows(NamedTuple):
    """What the evidence must know of the test functions."""

    lengths: list[int]  # [scale]: snapshots in a window
    stride: int  # snapshots between the samples of scale 0
    overlaps: list[list[Overlaps]]  # [equation][scale]


class Blocks:
    """The system gives `sums` memory only where it is written, so a scale or a block that the
    record never reaches takes none. `end` is the tick of the latest window of scale 0."""

    def __init__(self, terms: int, windows: Windows) -> None:
        self._terms, self.windows, self.end = terms, windows, 0.0
        equations, cells = len(windows.overlaps), (len(windows.lengths), BLOCKS)
        gram, noise = (np.zeros((*cells, terms + equations, terms + equations)) for _ in range(2))
        rows, samples, start, contrast = *np.zeros((2, *cells)), *np.zeros((2, BLOCKS))
        order, size = np.arange(BLOCKS), np.zeros(1, np.int64)
        self.sums = kernels.Slots(gram, noise, rows, samples, start, contrast, order, size)
        self._on = kernels.Comparison(
            columns=np.repeat(terms + np.arange(equations)[:, None], terms + 1, axis=1),
            weights=np.zeros((equations, terms + 1)),
            counts=np.ones(equations, np.int64),
            changing=np.zeros(equations, np.int64),
            scales=np.zeros(equations, np.int64),
            corrections=np.zeros(equations),
            settled=np.zeros(1),
            overlap=float(windows.overlaps[0][0].rows * windows.overlaps[0][0].samples),
            work=scratch(3, terms + 1),
        )
        then = 0, 0.0, gram[0, 0], gram[0, 0], 0
        self._add = bound(kernels.add_sample, self.sums, self._on, then=then)
        self._level: Callable[[float], None] | None = None  # not compiled until a term changes

    def add(self, scale: int, tick: float, gram: Array, noise: Array, usable: int) -> None:
        if self._level and not scale:
            self._level(tick)
        self._add(scale, tick, gram, noise, usable)
        if not scale:
            self.end = tick

    def compare_on(self, chosen: list[dict[str, Any]], settled: float) -> None:
        """From now on, compare and level blocks by what is `follower.chosen` for each equation."""
        on = self._on
        for equation, own in enumerate(chosen):
            terms, weights, changing = (own["fitted"][k] for k in ("terms", "weights", "changing"))
            on.counts[equation], on.changing[equation] = len(terms) + 1, changing
            on.columns[equation, : len(terms) + 1] = *terms, self._terms + equation
            on.weights[equation, : len(terms) + 1] = *weights, -1
            on.scales[equation], on.corrections[equation] = own["scale"], own["correction"]
        on.settled[0] = settled
        if on.changing.any() and not self._level:
            self._level = bound(level_next_pair, self.sums, on, then=(0.0,))
        kernels.compare_all(self.sums, on)

    def record(self) -> dict[str, Any]:
        """Views of the blocks in order of time, which hold until the next sample.

        A merge frees a slot that is used again at once, so the slots in use are always the first.
        """
        sums, count = self.sums, self.sums.size[0]
        order, used = sums.order[:count], range(np.flatnonzero(np.r_[1, sums.samples.any(1)])[-1])
        parts = {"gram": sums.gram, "noise": sums.noise, "rows": sums.rows, "samples": sums.samples}
        if (order != np.arange(count)).any():
            for array in sums.start, sums.contrast, *(p[s] for p in parts.values() for s in used):
                array[:count] = array[order]
            order[:] = np.arange(count)
        return {
            "scales": [{key: part[s, :count] for key, part in parts.items()} for s in used],
            "start": sums.start[:count],  # ticks
            "contrast": sums.contrast[:count],
            "end": self.end,
        }

    def restore(self, record: dict[str, Any]) -> None:
        sums, count = self.sums, len(record["start"])
        sums.size[0], sums.start[:count], self.end = count, record["start"], record["end"]
        sums.contrast[:count] = record["contrast"]
        for s, own in enumerate(record["scales"]):
            sums.gram[s, :count], sums.noise[s, :count] = own["gram"], own["noise"]
            sums.rows[s, :count], sums.samples[s, :count] = own["rows"], own["samples"]

    def inherit(self, older: "Blocks", convert: Array, factors: list[float], end: float) -> None:
        """Copy the blocks that start before the tick `end`. Our columns are theirs times
        `convert`, and each scale is multiplied by its entry in `factors`."""
        record = older.record()
        count = int(np.sum(record["start"] < end - 0.5))

        def converted(sums: dict[str, Array], factor: float) -> dict[str, Array]:
            ours = {key: values[:count] for key, values in sums.items()}
            ours |= {k: convert.T @ ours[k] @ convert * factor for k in ("gram", "noise")}
            # If the field has grown, its past powers may underflow; see `kernels.add_sample`.
            is_kept = np.einsum("bjj->bj", ours["gram"]) > UNDERFLOW
            ours["gram"] *= is_kept[:, None] & is_kept[..., None]
            return ours

        scales = map(converted, record["scales"], factors)
        by_block = {key: record[key][:count] for key in ("start", "contrast")}
        self.restore({"scales": scales, "end": self.end, **by_block})

    def edges(self) -> Array:
        """[block + 1]: ticks."""
        sums, stride = self.sums, self.windows.stride
        return np.append(sums.start[sums.order[: sums.size[0]]], self.end + stride) - stride / 2

    def _usable_scales(self, equation: int) -> int:
        """The shortest, and each after it that holds enough independent equations."""
        sums, count = self.sums, self.sums.size[0]
        for scale, overlaps in enumerate(self.windows.overlaps[equation]):
            rows, samples = sums.rows[scale, :count].sum(), sums.samples[scale, :count].sum()
            if scale and overlaps.equations(rows, samples) < LEAST_EQUATIONS:
                return scale
        return len(self.windows.lengths)

    def evidence(self, equation: int, whole: Array, projection: Projection) -> list[BlockMoments]:
        """[scale], on the columns that the `projection` gives."""
        sums, windows, edges, found = self.sums, self.windows, self.edges(), []
        order = sums.order[: sums.size[0]]
        for scale in range(self._usable_scales(equation)):
            gram, noise = (projection.of_grams(own[scale, : order.size])[order] for own in sums[:2])
            rows, samples = sums.rows[scale, order], sums.samples[scale, order]
            overlaps, length = windows.overlaps[equation][scale], windows.lengths[scale]
            found.append(BlockMoments(gram, noise, rows, whole, samples, edges, length, overlaps))
        return found

    def totals(self, convert: Array | None) -> tuple[list[Total], list[Total]]:
        """For `screening`, on all columns or on those times `convert`: the whole record in a short
        window and in a longer one; and its parts."""
        sums, count = self.sums, self.sums.size[0]
        parts = np.zeros((min(PARTS, count) + 1, count))  # the last is the whole
        parts[np.arange(count) * (len(parts) - 1) // count, sums.order[:count]] = parts[-1] = 1

        def summed(scale: int, weights: Array) -> list[Total]:
            gram, noise, rows, samples = (
                np.tensordot(weights, own[scale, :count], 1) for own in sums[:4]
            )
            if convert is not None:
                gram, noise = (convert.T @ own @ convert for own in (gram, noise))
            equations = self.windows.overlaps[0][scale].equations(rows, samples)
            return list(map(Total.of, gram, noise, equations))

        # A noisy record needs a longer window, but the longest has too few rows.
        (*stretches, whole), longer = summed(0, parts), self._usable_scales(0) // 2
        return [whole, *(summed(longer, parts[-1:]) if longer else [])], stretches
