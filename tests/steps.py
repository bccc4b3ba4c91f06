"""The first step, on arrays, for tests of the others."""

from fastwsindy.accumulate.snapshot import Snapshot
from fastwsindy.calibrate.sample import Sample
from fastwsindy.calibrate.step import calibrate
from fastwsindy.runtime.group import Group
from fastwsindy.runtime.threads import Team
from fastwsindy.settings import Settings
from fastwsindy.streaming.intake import Intake


def problem_for(shape, fields=("u",), **settings):
    settings = Settings(**settings)
    return Intake(dict.fromkeys(fields, False), len(shape)).problem(
        settings, shape, Team(1), Group()
    )


def snapshots_of(fields, times, starts=(), is_uneven=False):
    """From `{name: array[time, ...]}`. A new run begins at each index among the `starts`."""
    return [
        Snapshot(
            float(time),
            after_gap=i in starts,
            pieces=[((0,) * arrays[0].ndim, arrays)],
            scalars={"t": float(time)},
            starts_run=i in starts,
            is_uneven=is_uneven,
            run=sum(start <= i for start in starts),
        )
        for i, (time, arrays) in enumerate(
            zip(times, zip(*fields.values(), strict=True), strict=True)
        )
    ]


def plan_for(snapshots, fields=("u",), **settings):
    problem = problem_for(snapshots[0].pieces[0][1][0].shape, fields, **settings)
    sample = Sample(problem, None)
    for snapshot in snapshots:
        sample.take(snapshot)
        if sample.is_complete:
            break
    return calibrate(sample, problem)
