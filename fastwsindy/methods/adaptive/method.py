"""The adaptive method: evidence from every window, a choice now and then, a follower between.

    sample -> `Blocks` -> `choose` -> `Trajectory` -> `Follower` -> coefficients at every window
                             ^--------------- alarm -------'

A choice, which is the `Judge`'s, takes milliseconds of NumPy. Everything else is compiled, and
takes microseconds. Times are in *ticks*: time over dt.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ... import constants
from ...noise.score_covariance import ScoreCovariance
from ...results.estimate import Context
from ...results.rows import EXTRAS
from ...runtime.arrays import Array
from ...terms.problem import FORCED
from ...weakform.basis import Units
from ...weakform.budget import scale_limit
from ...weakform.grid import overlap
from ...weakform.scales import Sample, Scales
from ...weakform.specification import Specification
from ...weakform.window import NO_COPY, Part
from ..base import Method
from ..judgement.choice import choose
from ..judgement.evidence import Overlaps
from ..judgement.trajectory import trajectory
from .block_kernels import noise_gram
from .blocks import Blocks, Windows
from .chronicle import Chronicle, with_present
from .follower import Follower, chosen
from .judge import Judge, Record
from .refit import as_sums, refitted
from .schedule import Schedule


class AdaptiveMethod(Method):
    def _prepare(self) -> None:
        spec, noise, window = self._spec, self._noise, self._window
        assert noise
        self._terms, columns = len(spec.problem.terms), len(window.gram)
        count, shape, form = scale_limit(spec, window.rows), (columns, window.rows), noise.form
        self.scales = scales = Scales(
            window.weights, count, shape, len(noise.covariance), keeps_total=bool(form.pattern)
        )
        self._products = [noise.kernel_products(weights) for weights in scales.weights]
        self._noise_gram = np.zeros_like(self._products[0])
        score_covariance = ScoreCovariance(
            scales, spec.grid, self._integrator.stencils, spec.features, noise, self._units.mixing
        )
        in_space, smoothed = noise.space_overlap(), list(map(form.temporal, scales.weights))

        def at(scale: int, order: int) -> Overlaps:
            in_time = overlap(smoothed[scale][0], scales.spacing(scale))
            jump = scales.jump_covariance(scale, smoothed[scale][order])
            return Overlaps(in_space, in_time, jump, form.pattern)

        orders = spec.features.time_orders[self._terms : columns]
        overlaps = [[at(scale, order) for scale in range(count)] for order in orders]
        windows = Windows([weights.shape[1] for weights in scales.weights], scales.stride, overlaps)
        self.blocks, self.schedule = Blocks(self._terms, windows), Schedule(window.memory)
        self._record = Record(self.blocks, scales, noise, score_covariance)
        self._judge, self.followers = Judge(self._record, spec, self._bases), list[Follower]()
        self.chronicle = Chronicle(spec.settings.dt)
        self._chosen_columns: Part | None = None

    def wants(self) -> tuple[Part | None, Array]:
        """Between samples only the chosen terms are needed, unless all must say what is missing."""
        window = self._window
        if not self.scales.wait:
            return window.everything, self.scales.next_rows()
        part = self._chosen_columns if window.usable == window.rows else None
        return part or window.everything, NO_COPY

    def interrupt(self) -> None:
        self.scales.interrupt()

    def pass_over(self, time: float) -> Array | None:
        self.interrupt()
        self.schedule.windows += 1
        return self._report() if self.followers else None

    def step(self, time: float) -> Array | None:
        window, scales, schedule = self._window, self.scales, self.schedule
        schedule.windows += 1
        for follower in self.followers:
            follower.take_window(window.gram, window.usable)
        if not scales.wait:
            assert self._noise
            tick, covariance = float(time / self._spec.settings.dt), self._noise.covariance
            scales.add(tick, covariance)
            self._take(Sample(0, tick, window.gram, window.usable, covariance))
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

    def _cover(self, rows: Array) -> None:
        """Keep the latest coefficients within `varying` until a choice finds them in the blocks."""
        context = self.context
        ranges = context.varying
        for lhs, own in context.varying.items():
            for term in own:
                row, j = context.lhs.index(lhs), context.terms.index(term)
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
        self._window.complete()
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
            follower.report(self._window.gram, self.schedule.windows, rows[equation])
        return rows

    def _take(self, sample: Sample | None) -> None:
        if sample and sample.usable:
            scale, tick, gram, usable, covariance = sample
            rows = self._spec.features.column_rows
            noise_gram(covariance, rows, self._products[scale], usable, self._noise_gram)
            noise = self._units.by_column(self._noise_gram)
            self.blocks.add(scale, tick, gram, noise, usable)
            for follower in self.followers:
                if follower.take_sample(scale, gram, noise, usable):
                    self.schedule.alarm()

    def _follow(self, records: list[dict[str, Any]]) -> None:
        """Go on from what is `chosen` for each equation."""
        windows, size = self.blocks.windows, len(self._window.gram)
        self.followers = [Follower(r, windows, b, size) for b, r in enumerate(records, self._terms)]
        if columns := [follower.plan.columns for follower in self.followers]:
            self.blocks.compare_on(records, self.chronicle.settled)
            self._chosen_columns = self._window.part(np.unique(np.concatenate(columns)))

    def _choose(self, time: float, is_last: bool = False) -> None:
        """Choose every equation anew."""
        window, chronicle = self._window, self.chronicle
        window.complete()
        supports = [follower.plan.columns[:-1] for follower in self.followers]
        ruling = self._judge.rule(self.context, chronicle, time, supports)
        outcomes = ruling.outcomes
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
            follower.take_window(window.gram, window.usable)
        self.context = replace(self.context, events=ruling.events, varying=ruling.varying)
        self._conclude(ruling.settings, ruling.doubts)

    def inherit(self, older: Method, first_time: float) -> None:
        """Rows of any test function are equations for the same coefficients, so evidence pools.

        It is converted to this discretisation's columns, and weighted to have its noise a row.
        """
        assert isinstance(older, AdaptiveMethod)
        convert = older._units.conversion(self._units)
        b, tick = len(convert) - 1, first_time / self._spec.settings.dt
        pairs = zip(self._products, older._products, strict=False)
        self.blocks.inherit(older.blocks, convert, [p[b, b] / q[b, b] for p, q in pairs], tick)
        self.schedule.windows = max(
            round(older.schedule.windows - 1 - (older.blocks.end - tick)), 0
        )

    def carry_on(self, older: Method) -> None:
        assert isinstance(older, AdaptiveMethod)
        super().carry_on(older)
        self.chronicle = older.chronicle

    def evidence(self) -> dict[str, Any]:
        window = {"gram": self._window.gram, "usable": self._window.usable}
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
            "chosen": [follower.record() for follower in self.followers],
            "schedule": self.schedule.record(),
            "chronicle": self.chronicle.record(),
        }

    def restore(self, record: dict[str, Any]) -> None:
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
