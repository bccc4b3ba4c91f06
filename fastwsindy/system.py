"""The weak system of a whole record, for a regression of the user's own."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from numbers import Integral
from typing import Any

from .driver.opening import Opening, open_data
from .errors import InputError, warn_of
from .runtime.group import Group
from .weakform.row_sample import RowSample, as_dataset


def weak_system(
    data: Any,
    *,
    max_rows: int = 100_000,
    variables: str | Sequence[str] | None = None,
    time_axis: int | str | None = None,
    select: Mapping[str, slice] | None = None,
    runs: bool = False,
    run_axis: int | str | None = None,
    comm: Any = None,
    **settings: Any,
) -> Any:
    """The linear system  b = G w  that the methods solve, as an `xarray.Dataset`.

    `G[row, term]` and `b[row, equation]` are the means of each term and left-hand side under one
    test function, in the user's units, so w are the equation's own coefficients. The coordinates
    `time`, `x`, ... give each row's centre. Rows that touch missing data are left out.

    Args:
        max_rows: a record with more is sampled evenly, in memory that does not grow with it.
        data, and the rest: as for `identify`. `method` chooses whose test function is used.
    """
    if isinstance(max_rows, bool) or not isinstance(max_rows, Integral) or max_rows < 1:
        raise InputError(f"max_rows must be a whole number, 1 or more, not {max_rows!r}")
    group, sample = Group(comm), RowSample(int(max_rows))
    with ExitStack() as stack:
        how = Opening(variables, time_axis, run_axis, select, runs, settings)
        identifier, feed, _ = open_data(data, how, group, stack, row_sample=sample)
        for _ in feed.steps(identifier):
            pass
        identifier.drain()
        if not len(sample):
            raise identifier.refusal()
        doubts = [doubt for part in group.gather(feed.doubts()) for doubt in part]
    stages = identifier.stages
    assert stages and identifier.spec
    context, (rows, where) = stages.method.context, sample.arrays()
    if not group.rank:
        warn_of(dict.fromkeys([*context.doubts, *identifier.clock.doubts(), *doubts]))
    return as_dataset(
        identifier.spec.problem, stages.units.users_rows(rows), where, context.settings
    )
