"""The adaptive method: evidence from every window, a choice now and then, a follower between.

    sample -> `Blocks` -> `choose` -> `Trajectory` -> `RecursiveEstimator` -> coefficients
                             ^--------------- alarm -------'

A choice, which is the `Judge`'s, takes milliseconds of NumPy. Everything else is compiled, and
takes microseconds. Times are in *ticks*: time over dt.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import constants
from ..accumulate.accumulator import Method
from ..accumulate.block_kernels import noise_gram
from ..accumulate.block_store import Blocks, Windows
from ..accumulate.exclusion import Sifter
from ..constants import ROUND_OFF
from ..noise.cells import CellNoise
from ..noise.score_covariance import ScoreCovariance
from ..regression.block_moments import Overlaps
from ..results.estimate import Context
from ..results.rows import EXTRAS
from ..runtime.arrays import Array
from ..select.adaptive import Judge, Record
from ..select.cell_sums import BufferedRows
from ..select.change_log import Chronicle, with_present
from ..select.choice import choose
from ..select.conversion import as_sums, refitted
from ..select.recursive import RecursiveEstimator, chosen
from ..select.residual_diagnostics import Excluding
from ..select.trajectory import trajectory
from ..terms.problem import FORCED
from ..weakform.basis import Basis, Units
from ..weakform.budget import scale_limit
from ..weakform.grid import overlap
from ..weakform.lattice import Lattice
from ..weakform.row_buffer import RowBuffer
from ..weakform.row_mask import gram_of
from ..weakform.scales import Scales, ScaleSample, longer_windows
from ..weakform.specification import Specification
from ..weakform.window import NO_COPY, Part
from .schedule import Schedule


class AdaptiveMethod(Method):
    def _prepare(self) -> None:
        spec, noise, window = self._spec, self._noise, self._window
        assert noise
        self._terms, columns = len(spec.problem.terms), len(window.gram)
        stride, weights = longer_windows(window.weights, constants.MOST_SCALES)
        lattice = Lattice(spec.grid, self._integrator.stencils)
        smoothed = (noise.form.temporal(own)[0] for own in weights)
        in_time = [Overlaps(samples=overlap(own, stride << s)) for s, own in enumerate(smoothed)]
        self.tape = tape = RowBuffer(columns, window.rows, len(noise.covariance))
        cell_noise = CellNoise(noise, spec.features, self._units, lattice, window.shared)
        self.sifter = Sifter(
            BufferedRows(tape, lattice, cell_noise, weights, in_time), len(self._bases)
        )
        self.schedule, self.followers = Schedule(window.memory), list[RecursiveEstimator]()
        self.chronicle = Chronicle(spec.settings.dt)
        self._chosen_columns: Part | None = None
        self._rows = NO_COPY  # the present window's, in the columns of `_part`, if there is a sieve
        self._part = window.everything
        self._begin()

    def _begin(self) -> None:
        """Make the evidence, with nothing in it, for the rows that pass the sieve."""
        spec, noise, window, sieve = self._spec, self._noise, self._window, self.sifter.sieve
        assert noise
        columns, cell_noise = len(window.gram), self.sifter.taped.noise
        count, shape, form = scale_limit(spec, window.rows), (columns, window.rows), noise.form
        self.scales = scales = Scales(
            window.weights,
            count,
            shape,
            len(noise.covariance),
            keeps_total=bool(form.pattern_in_rows),
        )
        if noise.gains:
            scales.follow(spec.features.plain_columns.get(int(np.argmax(form.pixel_gains))))
        self._in_space = in_space = cell_noise.in_space(sieve)
        self._products = [in_space * noise.time_products(weights) for weights in scales.weights]
        self._noise_gram = np.zeros_like(self._products[0])
        self._gram = np.zeros_like(window.gram) if sieve else window.gram
        self._usable, self._noise_sizes = 0, np.ones(columns)
        score_covariance = ScoreCovariance(
            scales, spec.grid, self._integrator.stencils, spec.features, noise, self._units.mixing
        )
        shared, smoothed = cell_noise.space_overlap(sieve), list(map(form.temporal, scales.weights))

        def at(scale: int, order: int, basis: Basis) -> Overlaps:
            jump = scales.jump_covariance(scale, smoothed[scale][order])
            rows = shared * spec.features.height / basis.rows_a_query
            samples = self.sifter.taped.overlaps[scale].samples
            return Overlaps(rows, samples, jump, form.pattern_in_rows, form.flicker)

        orders = spec.features.time_orders[self._terms : columns]
        pairs = zip(orders, self._bases, strict=True)
        overlaps = [[at(scale, *pair) for scale in range(count)] for pair in pairs]
        windows = Windows([weights.shape[1] for weights in scales.weights], scales.stride, overlaps)
        self.blocks = Blocks(self._terms, windows)
        self._record = Record(self.blocks, scales, noise, score_covariance, self.sifter)
        self._judge = Judge(self._record, spec, self._bases)

    def wants(self) -> tuple[Part | None, Array]:
        """Between samples only the chosen terms are needed, unless all must say what is missing."""
        window = self._window
        if not self.scales.wait:
            return window.everything, self.sifter.tape.next_rows()
        part = self._chosen_columns if window.usable == window.rows else None
        if not self.sifter.sieve:
            return part or window.everything, NO_COPY
        self._part = part or window.everything
        self._rows = np.empty((self._part.columns.places.size, window.rows), np.float32)
        return self._part, self._rows

    def interrupt(self) -> None:
        self.scales.interrupt()
        self.sifter.tape.interrupt()

    def pass_over(self, time: float) -> Array | None:
        self.interrupt()
        self.schedule.windows += 1
        return self._report() if self.followers else None

    def _sift(self, rows: Array, part: Part) -> Array:
        """Pass a window's rows through the sieve, and put their products in `_gram`."""
        passed, places = self.sifter.sieve.apply(rows), part.columns.places
        self._gram[places[:, None], places], self._usable = gram_of(passed)
        return passed

    def _sample(self, rows: Array, tick: float, covariance: Array) -> ScaleSample:
        """Give `scales` one of scale 0. Without a sieve, `_gram` must be that of its rows."""
        if self.sifter.sieve:
            self.scales.next_rows()[:] = passed = self._sift(rows, self._window.everything)
            self._noise_sizes = self.sifter.noise_sizes(rows, passed)
        else:
            self.scales.next_rows()[:] = rows
        self.scales.add(tick, covariance)
        return ScaleSample(0, tick, self._gram, self._usable, covariance)

    def step(self, time: float) -> Array | None:
        scales, schedule, sample = self.scales, self.schedule, None
        schedule.windows += 1
        self._usable = self._window.usable
        if not scales.wait:
            assert self._noise
            tick, covariance = float(time / self._spec.settings.dt), self._noise.covariance
            sample = self._sample(self.sifter.tape.next_rows(), tick, covariance)
            self.sifter.tape.add(tick, covariance)
        elif self.sifter.sieve:
            self._sift(self._rows, self._part)
        for follower in self.followers:
            follower.take_window(self._gram, self._usable)
        self._take(sample)
        if scales.wait != scales.stride or scales.stride == 1:  # spread the work over the steps
            self._take(scales.lengthen())
        scales.wait -= 1
        if schedule.windows >= schedule.due and self.is_watched:
            self._choose(time)
        if not self.followers:
            return None
        rows = self._report()
        if self.context.varying and not schedule.alarmed:
            self._cover(rows)
        return rows

    def _complete(self) -> None:
        """Compute all of `_gram` for the present window."""
        window = self._window
        rows = (
            np.full((len(window.gram), window.rows), np.nan, np.float32)
            if self.sifter.sieve
            else NO_COPY
        )
        window.complete(rows)
        self._usable = window.usable
        if self.sifter.sieve:
            self._sift(rows, window.everything)

    def _replay(self) -> None:
        """The sieve has changed: make the evidence again from the tape."""
        wait, tape, records = self.scales.wait, self.sifter.tape, self._chosen()
        events = self.chronicle.reopen(self.context.events, tape.ticks[tape.slots[0]])
        self.context, self.followers = replace(self.context, events=events), []
        self._begin()
        self.blocks.compare_on(records, self.chronicle.settled)
        for rows, tick, covariance in tape:
            if np.isnan(rows[-1]).all():
                self.scales.interrupt()
            else:
                if not self.sifter.sieve:
                    self._sift(rows, self._window.everything)
                self._take(self._sample(rows, tick, covariance))
            while sample := self.scales.lengthen():
                self._take(sample)
        self.scales.wait = wait

    def _cover(self, rows: Array) -> None:
        """Keep the latest coefficients within `varying` until a choice finds them in the blocks."""
        context = self.context
        ranges = context.varying
        for lhs, own in context.varying.items():
            for term in own:
                j = self._bases[row := context.lhs.index(lhs)].terms.index(term)
                value, stderr = rows.item(row, j), rows.item(row, self._terms + j)
                ranges = with_present(ranges, lhs, term, value, stderr)
        if ranges is not context.varying:
            self.context = replace(context, varying=ranges)

    def expedite(self) -> None:
        self.schedule.due = 0

    def finish(self, first_time: float, last_time: float) -> tuple[Array, float]:
        """Choose once more, with every window that the data allow.

        Coefficients that this only confirms stay as the stream gave them.
        """
        self._complete()
        terms, streamed, before = self._terms, self._report(), self.followers
        while sample := self.scales.lengthen():
            self._take(sample)
        self._choose(last_time, is_last=True)
        rows = self._report()
        for row, old, then, now in zip(rows, streamed, before, self.followers, strict=False):
            is_close = np.abs(row[:terms] - old[:terms]) <= row[terms : 2 * terms] / 2
            if is_close.all() and then.scale == now.scale and not now.plan.changing:
                row[:terms] = old[:terms]
        return rows, last_time

    def _report(self) -> Array:
        rows = np.empty((len(self._bases), 2 * self._terms + EXTRAS))
        for equation, follower in enumerate(self.followers):
            follower.report(self._gram, self.schedule.windows, rows[equation])
        return rows

    def _take(self, sample: ScaleSample | None) -> None:
        if sample and sample.usable:
            scale, tick, gram, usable, covariance = sample
            rows = self._spec.features.column_rows
            noise_gram(covariance, rows, self._products[scale], usable, self._noise_gram)
            if self._noise and self._noise.gains:
                from_gains = self._noise.from_gains(covariance, np.arange(rows.size))
                self._noise_gram += usable * self._in_space * from_gains
            noise = self._window.filtered(self._units.by_column(self._noise_gram))
            if self.sifter.sieve:
                noise = noise * self._noise_sizes * self._noise_sizes[:, None]
            self.blocks.add(scale, tick, gram, noise, usable)
            for follower in self.followers:
                if follower.take_sample(scale, gram, noise, usable):
                    self.schedule.alarm()

    def _chosen(self) -> list[dict[str, Any]]:
        return [follower.record() for follower in self.followers]

    def _follow(self, records: list[dict[str, Any]]) -> None:
        """Go on from what is `chosen` for each equation."""
        windows, size = self.blocks.windows, len(self._window.gram)
        self.followers = [
            RecursiveEstimator(r, windows, b, size) for b, r in enumerate(records, self._terms)
        ]
        if columns := [follower.plan.columns for follower in self.followers]:
            self.blocks.compare_on(records, self.chronicle.settled)
            self._chosen_columns = self._window.part(np.unique(np.concatenate(columns)))

    def _choose(self, time: float, is_last: bool = False) -> None:
        """Choose every equation anew."""
        chronicle, supports = self.chronicle, [own.plan.columns[:-1] for own in self.followers]
        for sifting in Excluding:
            before = [own.sieve for own in self.sifter.asides]
            outcomes = self._judge.outcomes(self.context, chronicle, time, supports, sifting)
            if self.sifter.adopt([own.aside for own in outcomes]):
                self._replay()
            if before == [own.sieve for own in self.sifter.asides]:
                break
        ruling = self._judge.rule(outcomes, chronicle)
        self._complete()
        self._follow([own.chosen for own in outcomes])
        self.schedule.note_choice(
            [[f.plan.columns.tolist(), f.plan.changing] for f in self.followers],
            is_settled=all(own.verdict.is_settled for own in outcomes),
            is_brief=any(own.verdict.is_brief for own in outcomes),
            is_upset=any(own.is_upset for own in outcomes),
            span=self.blocks.end - chronicle.settled,
        )
        for follower, own in zip(self.followers, outcomes, strict=True):
            if own.is_upset and not is_last:
                follower.loosen()
            follower.take_window(self._gram, self._usable)
        self.context = replace(
            self.context, events=ruling.events, varying=ruling.varying, minor=ruling.minor
        )
        self._conclude(ruling.settings, ruling.doubts)

    def inherit(self, older: Method, first_time: float) -> None:
        """Rows of any test function are equations for the same coefficients, so evidence pools.

        It is converted to this discretisation's columns, and weighted to have its noise a row.
        """
        assert isinstance(older, AdaptiveMethod)
        self.sifter.inherit(older.sifter)
        self._begin()
        convert = older._units.conversion(self._units)
        b, tick = len(convert) - 1, first_time / self._spec.settings.dt
        pairs = zip(self._products, older._products, strict=False)
        # A field that was at rest had no scale. If it has turned out smaller than the round-off
        # that was allowed for then, the old sums of its noise would drown it.
        fields = len(self._spec.problem.symbols.fields)
        shrinkage = np.divide(older._integrator.factors[:fields], self._integrator.factors[:fields])
        end = tick if shrinkage.min() > ROUND_OFF else -np.inf
        self.blocks.inherit(older.blocks, convert, [p[b, b] / q[b, b] for p, q in pairs], end)
        self.schedule.windows = max(
            round(older.schedule.windows - 1 - (older.blocks.end - tick)), 0
        )

    def carry_on(self, older: Method) -> None:
        assert isinstance(older, AdaptiveMethod)
        super().carry_on(older)
        self.chronicle = older.chronicle

    def evidence(self) -> dict[str, Any]:
        window = {"gram": self._gram, "usable": self._usable}
        return self.record() | {"chosen": [], "window": window}

    def refit(
        self,
        evidence: dict[str, Any],
        spec: Specification,
        units: Units,
        told: Context,
        time: float,
    ) -> tuple[Context, Array]:
        self.restore(evidence)
        sums = as_sums(spec.problem, self._spec.problem)
        convert = self._units.conversion(units, sums)
        gram, usable = evidence["window"]["gram"], evidence["window"]["usable"]
        window = gram, usable, self.schedule.windows, time
        return refitted(self._record, self.chronicle, spec, units, convert, told, window)

    def record(self) -> dict[str, Any]:
        return {
            "evidence": self.blocks.record(),
            "samples": self.scales.record(),
            "chosen": self._chosen(),
            "schedule": self.schedule.record(),
            "chronicle": self.chronicle.record(),
            "cells": self.sifter.record(),
        }

    def restore(self, record: dict[str, Any]) -> None:
        self.sifter.restore(record.get("cells"))
        if self.sifter.sieve:
            self._begin()
        if "stretches" in record:
            return self._adopt(record)
        self.blocks.restore(record["evidence"])
        self.scales.restore(record["samples"])
        self.schedule.restore(record["schedule"])
        self.chronicle.restore(record["chronicle"])
        self._follow(record["chosen"])

    def _adopt(self, record: dict[str, Any]) -> None:
        """Evidence that comes without its rows, with its `supports` and their `stderr`; see
        `storage.format_1`. The next choice waits for enough rows to compute V from."""
        if not (stretches := record["stretches"]):
            return
        stride, in_space = self.scales.stride, self.blocks.windows.overlaps[0][0].rows
        # It is summed over every window, where a block has every `stride`-th.
        sums = {key: stretches[key] / stride for key in ("gram", "noise", "samples")}
        sums["rows"] = stretches["equations"] * in_space / stride
        times = {"start": stretches["start"], "end": record["end"]}
        self.blocks.restore({"scales": [sums], "contrast": 0.0, **times})
        records = []
        for equation, basis in enumerate(self._bases):
            evidence = self.blocks.evidence(equation, basis.whole, self._judge.projection(equation))
            offered = self._judge.candidates[equation]
            choice = choose(evidence, replace(offered, roles=FORCED * record["supports"][equation]))
            own = chosen(choice, trajectory(choice.trial, basis), evidence[0])
            if record["stderr"] is not None:
                variances = record["stderr"][equation] ** 2
                own |= {"noise_variance": variances, "misfit_variance": 0 * variances}
            records.append(own | {"watched": np.flatnonzero(offered.roles)})
        self._follow(records)
        self.schedule.windows = record["windows"]
        self.schedule.due = record["windows"] + constants.SETTLED_GROWTH * self._window.memory
