"""The stages that one discretisation needs, and a snapshot's one path through them."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..findings import Cause
from ..noise.offsets import offset_filter
from ..results.estimate import Context, Estimate
from ..results.spelling import spelling_of
from ..runtime.arrays import Array
from ..streaming.picture_sampler import PictureSampler
from ..terms.tied import TiedProblem
from ..weakform.basis import Units
from ..weakform.discretisation import make_window, time_degree
from ..weakform.intervals import interval_weights, warped
from ..weakform.magnitudes import Magnitudes
from ..weakform.row_sample import as_dataset, places
from ..weakform.shared import SharedParts
from ..weakform.specification import Specification
from .accumulator import Method
from .input_steps import InputSteps
from .mending_log import MendingLog
from .reducer import Reducer, Snapshot
from .row_sampler import Collector
from .timeline import Timeline


def _shared_parts(
    spec: Specification, gain_limits: list[float], steady: Array | None
) -> SharedParts | None:
    """`gain_limits` are by equation in components. A vector's rows are stacked, so theirs add."""
    features, first = spec.features, len(spec.problem.terms)
    if gain_limits and isinstance(spec.problem, TiedProblem):
        gain_limits = [sum(gain_limits[i] for i in side.equations) for side in spec.problem.sides]
    limits = {b: own for b, own in enumerate(gain_limits, first) if own}
    fields = {b: features.column_fields[b] for b in limits if features.column_degrees[b] == 1}
    plain = {b: features.plain_columns[f] for b, f in fields.items() if f in features.plain_columns}
    return SharedParts(steady, limits, plain) if limits or steady is not None else None


class Pipeline:
    """Attributes:
    reducer, noise, timeline, window, method: in the order in which a snapshot meets them.
    input_steps: None unless a term has an input, and the method can do without some windows.
    lag: by how much the window's centre trails its newest snapshot, in time.
    first_time, last_time: the centres of the first window that had a system, and of the latest.
    unmasked: {field: value} of solid regions that were seen too late to be left out.
    """

    def __init__(
        self, reducer: Reducer, memory: int, steady: Array | None = None, is_brief: bool = False
    ) -> None:
        """`steady` is as in `SharedParts`. A record that `is_brief` comes by `take_whole`."""
        spec, integrator, noise = reducer.spec, reducer.integrator, reducer.noise
        self._symbols, self.reducer, self.noise = spec.problem.symbols, reducer, noise
        weight = noise.form.shared_weight if noise else 1.0
        self.discretisation = discretisation = replace(
            reducer.discretisation, memory=memory, time_degree=time_degree(spec)
        )
        self.units = units = Units(spec, integrator.factors, weight)
        window, stacking = make_window(spec, discretisation, integrator, units.mixing)
        self.window, self._spelling = window, spelling_of(spec.problem)
        window.shared = _shared_parts(spec, noise.form.gain_limits if noise else [], steady)
        offsets = offset_filter(weight, integrator.rows)
        self.timeline = Timeline(spec.settings.dt, offsets, window.newest, stacking)
        kind = spec.kind.load(is_brief) if spec.row_sample is None else Collector
        self.method: Method = kind(spec, discretisation, units, integrator, window, noise)
        self.input_steps: InputSteps | None = None
        if spec.kind.is_corrected and (inputs := spec.features.inputs):
            self.input_steps = InputSteps(inputs, window.weights[0], spec.settings.dt)
        self.lag = memory // 2 * spec.settings.dt
        self.first_time: float | None = None
        self.last_time = 0.0
        self.unmasked: dict[str, float] = {}

    def take(
        self, snapshot: Snapshot, journal: MendingLog, pictures: PictureSampler | None = None
    ) -> list[Estimate]:
        """One snapshot through every stage, as docs/architecture.md draws them.

        There is no estimate while the window fills, or while the method has nothing to say. After a
        bad frame there is none for a few snapshots, and then several.
        """
        # 1. Reduce: bad points are mended. The snapshot becomes its integrals and sampled lines.
        snapshot = self.reducer.reduce(snapshot)
        has_news = journal.count(snapshot)
        if (self.input_steps and self.input_steps.take(snapshot)) or has_news:
            self.report(journal)

        # 2. Noise: the sampled lines update its level.
        self._observe(snapshot, snapshot.after_gap or snapshot.is_uneven != self.timeline.is_uneven)

        # 3. Timeline: bad frames are bridged, and uneven times are carried onto even ones.
        return self._slide(self.timeline.take(snapshot), pictures)

    def _observe(self, snapshot: Snapshot, restarts: bool) -> None:
        if noise := self.noise:
            if snapshot.starts_run:
                noise.relearn()
            if snapshot.is_uneven:
                noise.note_time(snapshot.time, restarts)
            samples = None if snapshot.is_bad else snapshot.samples
            noise.observe(samples, restarts, self.window.memory, snapshot.scalars)

    def take_whole(
        self, snapshots: list[Snapshot], journal: MendingLog, pictures: PictureSampler | None
    ) -> None:
        """All of a brief record, reduced. It skips the timeline: the window holds every good
        snapshot, and takes each of the `weakform.intervals` in turn as its test function."""
        spec, window = self.reducer.spec, self.window
        good = [snapshot for snapshot in snapshots if not snapshot.is_bad]
        times = np.array([snapshot.time for snapshot in good])
        for snapshot in snapshots:
            journal.count(snapshot)
        for snapshot, time in zip(good, warped(times, times).tolist(), strict=True):
            self._observe(snapshot._replace(time=time), False)
        good = [self.timeline.prepared(snapshot).copy() for snapshot in good]
        tests = interval_weights(times / spec.settings.dt, order := spec.time_order)
        centres = np.convolve(times, np.ones(order + 1) / (order + 1), "valid").tolist()
        # The window skips both of its ends if the first has no weight, so they are made spare.
        spare, self.input_steps = window.memory - len(good) - 1, None
        for weights, centre in zip(tests, centres, strict=True):
            window.weights[:] = np.pad(weights, ((0, 0), (spare, 1)))
            window.restart()
            self.method.interrupt()
            for snapshot in good[:1] * spare + good:
                window.push(snapshot.integrals, window.everything)
            self._slide([good[-1]._replace(time=centre + self.lag, after_gap=False)], pictures)

    def flush(self, pictures: PictureSampler | None = None) -> list[Estimate]:
        """The record has ended: pass on what the timeline still holds."""
        return self._slide(self.timeline.release(is_last=True), pictures)

    def _slide(self, steps: Iterable[Snapshot], pictures: PictureSampler | None) -> list[Estimate]:
        window, method, noise, estimates = self.window, self.method, self.noise, []
        for step in steps:
            if noise and step.gain != noise.gain:
                noise.note_gain(step.gain, 1 if step.after_gap else window.memory)

            # 4. Window: the integrals replace the oldest in the ring, which gives a Gram matrix.
            if step.after_gap:
                window.restart()
            if not window.push(step.integrals, *method.wants()):
                method.interrupt()
                continue
            self.last_time = centre = step.time - self.lag
            if self.first_time is None:
                self.first_time = centre

            # 5. Method: the Gram matrix becomes coefficients, and those an estimate.
            is_unsure = self.input_steps and self.input_steps.touches(centre)
            rows = method.pass_over(centre) if is_unsure else method.step(centre)
            if pictures:
                stencils = self.reducer.integrator.stencils
                pictures.see_window(
                    window, self.reducer.spec, self.units, stencils, centre, method.tape
                )
            if rows is not None:
                estimates.append(self.estimate(rows, centre))
        return estimates

    def estimate(self, rows: Array, time: float) -> Estimate:
        """From the method's rows for the present window."""
        context, window = self.method.context, self.window
        if not self._spelling:
            return Estimate(context, rows, time, window.rows - window.usable)
        dropped = (window.rows - window.usable) // self.reducer.spec.features.height
        return Estimate(*self._spelling(context, rows), time, dropped)

    def asking(self, library: Any) -> tuple[Specification, Units]:
        """The same equations with another library, at this discretisation."""
        spec, own = self.reducer.spec, self.discretisation
        settings = replace(spec.settings, library=library)
        asked = spec.problem.base if isinstance(spec.problem, TiedProblem) else spec.problem
        other = spec.with_settings(settings, list(asked.lhs_names)).tied(spec.structure)
        other = other.centred(own.shift, own.level, own.lag, own.centres_products)
        factors = *own.factor, *Magnitudes(other, own.shift, own.factor).special_factors().tolist()
        return other, Units(other, factors, self.noise.form.shared_weight if self.noise else 1.0)

    def system(self) -> Any:
        """The present window's rows, as `weak_system` gives a record's."""
        spec, rows = self.reducer.spec, self.window.system()
        queries = np.flatnonzero(rows.any(axis=1))
        integrator = self.reducer.integrator
        where = places(spec.grid, integrator.stencils, queries % integrator.rows, self.last_time)
        rows, settings = self.units.users_rows(rows[queries]), self.method.context.settings
        found = as_dataset(spec.problem, rows, where, settings)
        if spec.features.height == 1:
            return found
        return found.assign_coords(component=("row", queries // integrator.rows))

    def report(self, journal: MendingLog) -> None:
        """Have the estimates say, from now on, what was mended and what the noise is like."""
        if not self.noise:
            self.method.note({}, journal.of_the_clock)
            return
        fields, mended, doubts = self._symbols.fields, journal.report(), journal.doubts()
        if mender := self.reducer.mender:
            values = zip(fields, mender.obstacles, strict=True)
            solid = {name: value for name, value in values if not math.isnan(value)}
            mended |= {"obstacle": solid} if solid else {}
        doubts += [Cause.OBSTACLE.finding(None, name, value=v) for name, v in self.unmasked.items()]
        doubts += journal.of_the_clock + (self.input_steps.doubts() if self.input_steps else [])
        form = self.noise.form.describe(fields, self._symbols.axes)
        self.method.note({"mended": mended, "noise_form": form}, doubts)

    def record(self) -> dict[str, Any]:
        return {
            "reducer": self.reducer.record(),
            "memory": self.discretisation.memory,
            "timeline": self.timeline.record(),
            "integrals": self.window.integrals(),  # [channel, snapshot number % memory, query]
            "filled": self.window.filled,
            "steady": self.window.shared and self.window.shared.steady,
            "first_time": self.first_time,
            "last_time": self.last_time,
            "unmasked": self.unmasked,
            "input_steps": self.input_steps and self.input_steps.record(),
            "context": self.method.context.record(),
            "method": self.method.record(),
        }

    @classmethod
    def from_record(cls, spec: Specification, record: dict[str, Any]) -> "Pipeline":
        reducer = Reducer.from_record(spec, record["reducer"])
        stages = cls(reducer, record["memory"], record.get("steady"))
        stages.timeline.restore(record["timeline"])
        stages.window.restore(record["integrals"], record["filled"])
        stages.first_time, stages.last_time = record["first_time"], record["last_time"]
        stages.unmasked, functions = record["unmasked"], spec.settings.library.functions
        if stages.input_steps and record["input_steps"]:
            stages.input_steps.restore(record["input_steps"])
        stages.method.context = Context.from_record(record["context"], functions)
        stages.method.restore(record["method"])
        return stages
