"""The weak system of a whole record, for a regression of the user's own."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from numbers import Integral
from typing import Any

from .accumulate.row_sampler import RowSampler
from .driver.opening import Opening, open_data
from .errors import InputError, warn_of
from .findings import in_order
from .runtime.group import Group
from .weakform.row_sample import RowSample, as_dataset
from .weakform.specification import Purpose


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
    group, start = Group(comm), partial(RowSampler, sample=RowSample(int(max_rows)))
    with ExitStack() as stack:
        how = Opening(variables, time_axis, run_axis, select, runs, settings)
        stream, feed, _ = open_data(data, how, group, stack, start=start, purpose=Purpose.ROWS)
        plan, faults, rows, where = stream.run(filter(None, feed.snapshots(stream)))
        about_reading = [doubt for part in group.gather(feed.doubts()) for doubt in part]
    if not group.rank:
        about_data = in_order(faults.findings(plan))
        warn_of(dict.fromkeys([*about_data, *stream.clock.doubts(), *about_reading]))
    described = plan.described | faults.settings(plan)
    return as_dataset(plan.spec.problem, plan.units.users_rows(rows), where, described)
