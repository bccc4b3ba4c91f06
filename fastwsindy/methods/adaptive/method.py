"""The adaptive method: evidence from every window, a choice now and then, a follower between.

    sample -> `Blocks` -> `choose` -> `Trajectory` -> `Follower` -> coefficients at every window
                             ^--------------- alarm -------'

A choice takes milliseconds of NumPy. Everything else is compiled, and takes microseconds. Times
are in *ticks*: time over dt.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ... import constants
from ...findings import Finding
from ...noise.score_covariance import Periods, ScoreCovariance
from ...results.estimate import Event
from ...results.rows import EXTRAS
from ...runtime.arrays import Array
from ...runtime.threads import serial_blas
from ...terms.problem import FORCED
from ...weakform.budget import kept_covariances, scale_limit
from ...weakform.grid import overlap
from ...weakform.scales import Sample, Scales
from ...weakform.window import NO_COPY, Part
from ..base import Method
from ..doubts import contradictions, doubts_about
from ..judgement.candidates import candidates
from ..judgement.choice import CovarianceByScale, choose
from ..judgement.evidence import Evidence, Overlaps, quadratic
from ..judgement.trajectory import Trajectory, trajectory
from ..judgement.verdict import Verdict
from .block_kernels import noise_gram
from .blocks import Blocks, Windows
from .chronicle import Chronicle, Times, with_present
from .follower import Follower, chosen
from .schedule import Schedule


class _Outcome(NamedTuple):
    """Of a choice, for one equation."""

    chosen: dict[str, Any]
    verdict: Verdict
    doubts: list[Finding]
    events: list[Event]
    course: Trajectory
    is_upset: bool  # a stretch that it does not explain reaches the present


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
        self._score_covariance = ScoreCovariance(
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
        self._candidates, self.followers = candidates(spec.problem), list[Follower]()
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

    def _covariance(self, equation: int, evidence: list[Evidence]) -> CovarianceByScale:
        """V, as `choose` takes it, from the rows that were sampled."""
        own, kept = np.append(np.arange(self._terms), self._terms + equation), dict[Any, Array]()

        def covariance(scale: int, vector: Array) -> Array | None:
            if not self.scales.counts[scale]:  # all its evidence is inherited
                return None
            if (key := (scale, (vector != 0).tobytes())) not in kept:  # the weights hardly matter
                if len(kept) == kept_covariances(own.size):
                    del kept[next(iter(kept))]
                blocks = evidence[scale]
                rows = np.maximum(blocks.rows, 1)
                squares = np.einsum("bjj->bj", blocks.gram).clip(0) / rows[:, None]
                noise = quadratic(blocks.noise, vector).clip(0) / rows
                periods = Periods(blocks.edges, blocks.rows, squares, noise)
                kept[key] = found = self._score_covariance.by_period(scale, vector, own, periods)
                # A gap, as between two runs, makes two more ends at which noise fails to cancel.
                gaps = np.bincount(periods.at(self.scales.unsampled_gaps(scale)))
                for block in np.flatnonzero(gaps):
                    found[block] += (
                        2 * gaps[block] * blocks.jump_variances[block] * blocks.gram[block]
                    )
            return kept[key]

        return covariance

    def _follow(self, records: list[dict[str, Any]]) -> None:
        """Go on from what is `chosen` for each equation."""
        windows, size = self.blocks.windows, len(self._window.gram)
        self.followers = [Follower(r, windows, b, size) for b, r in enumerate(records, self._terms)]
        if columns := [follower.plan.columns for follower in self.followers]:
            self.blocks.compare_on(records, self.chronicle.settled)
            self._chosen_columns = self._window.part(np.unique(np.concatenate(columns)))

    def _choose_one(self, equation: int, time: float) -> _Outcome:
        """The evidence may be large, so nothing that is returned refers to it."""
        assert self._noise
        basis, offered = self._bases[equation], self._candidates[equation]
        evidence = self.blocks.evidence(equation, basis.whole)
        covariance, doubts = self._covariance(equation, evidence), list[Finding]()
        if basis.known.any():
            doubts += contradictions(evidence, offered, basis, covariance)
        varied = tuple(map(basis.terms.index, self.context.varying.get(basis.lhs, ())))
        proven = tuple(j for j in varied if self.chronicle.is_proven((basis.lhs, basis.terms[j])))
        choice = choose(evidence, replace(offered, varied=varied, proven=proven), covariance)
        course, blocks = trajectory(choice.trial, basis), evidence[choice.scale]
        stretch, times = choice.verdict.set_aside, Times(blocks.edges, blocks.length)
        return _Outcome(
            chosen(choice, course, evidence[0]),
            choice.verdict,
            [*doubts, *doubts_about(self._spec, self._noise, equation, choice.verdict)],
            self.chronicle.events(self.context.events, course, times, time),
            course,
            is_upset=bool(stretch and stretch[1] > blocks.edges[-1] - self._window.memory),
        )

    def _choose(self, time: float, is_last: bool = False) -> None:
        """Choose every equation anew."""
        window, names = self._window, self._spec.problem.lhs_names
        window.complete()
        with serial_blas:
            outcomes = [self._choose_one(equation, time) for equation in range(len(names))]
        self._score_covariance.forget()
        courses, chronicle = [own.course for own in outcomes], self.chronicle
        is_brief = any(own.verdict.is_brief for own in outcomes)
        is_upset = any(own.is_upset for own in outcomes)
        varying = chronicle.take(
            courses, Times(self.blocks.edges(), window.memory), is_sure=not (is_brief or is_upset)
        )
        self._follow([own.chosen for own in outcomes])
        self.schedule.note_choice(
            [[f.plan.columns.tolist(), f.plan.changing] for f in self.followers],
            is_settled=all(own.verdict.is_settled for own in outcomes),
            is_brief=is_brief,
            is_upset=is_upset,
            span=self.blocks.end - chronicle.settled,
        )
        for follower, own in zip(self.followers, outcomes, strict=True):
            if own.is_upset and not is_last:
                follower.loosen()
            follower.take_window(window.gram, window.usable)
        by_name = dict(zip(names, outcomes, strict=True))
        events = sorted((e for own in outcomes for e in own.events), key=lambda event: event.time)
        self.context = replace(self.context, events=tuple(events), varying=varying)
        settings = {
            "window": self.blocks.windows.lengths[max(f.scale for f in self.followers)],
            "unexplained": {lhs: own.verdict.unexplained for lhs, own in by_name.items()},
        }
        self._conclude(settings, [doubt for own in outcomes for doubt in own.doubts])

    def inherit(self, older: Method, first_time: float) -> None:
        """Rows of any test function are equations for the same coefficients, so evidence pools.

        It is converted to this discretisation's columns, and weighted to have its noise a row. No
        choice is made until the windows since `first_time` have come in again.
        """
        assert isinstance(older, AdaptiveMethod)
        super().inherit(older, first_time)
        convert = np.linalg.solve(older._units.to_user, self._units.to_user)
        b, tick = len(convert) - 1, first_time / self._spec.settings.dt
        pairs = zip(self._products, older._products, strict=False)
        self.blocks.inherit(older.blocks, convert, [p[b, b] / q[b, b] for p, q in pairs], tick)
        self.chronicle = older.chronicle
        self.schedule.due = older.schedule.windows
        self.schedule.windows = max(round(self.schedule.due - 1 - (older.blocks.end - tick)), 0)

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
            evidence = self.blocks.evidence(equation, basis.whole)
            offered = self._candidates[equation]
            choice = choose(evidence, replace(offered, roles=FORCED * record["supports"][equation]))
            own = chosen(choice, trajectory(choice.trial, basis), evidence[0])
            if record["stderr"] is not None:
                variances = record["stderr"][equation] ** 2
                own |= {"noise_variance": variances, "misfit_variance": 0 * variances}
            records.append(own | {"watched": np.flatnonzero(offered.roles)})
        self._follow(records)
        self.schedule.windows = record["windows"]
        self.schedule.due = record["windows"] + constants.SETTLED_GROWTH * self._window.memory
