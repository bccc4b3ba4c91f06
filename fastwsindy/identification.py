"""A whole run: from data to a result."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any

from .accumulate.step import accumulate
from .calibrate.step import calibrate
from .diagnose.step import diagnose
from .driver.advice.advisor import what_would_help
from .driver.naming import field_names
from .driver.opening import Opening, hint_at_runs, open_data
from .driver.run import Run
from .errors import InputError, warn_of
from .result import Result
from .results.estimate import Estimate
from .runtime.files import output_path
from .runtime.group import DIFFERENT_RUNS, Group
from .select.step import select
from .settings import flag
from .sources.reading.origins import input_files, named_paths
from .storage.outputs import check_output
from .storage.refit import StoredEvidence


def _check_output(data: Any, out: Path | None, resume: bool, overwrite: bool) -> None:
    if (resume or overwrite) and out is None:
        raise InputError(f"{flag('resume' if resume else 'overwrite')} needs {flag('out')}")
    if resume and overwrite:
        raise InputError(f"{flag('resume')} and {flag('overwrite')} contradict each other; use one")
    if out and out.parts[:1] == ("~",):
        raise InputError(f"{flag('out')} begins with ~, but there is no home folder; spell it out")
    if out:
        check_output(out, named_paths(data), is_folder=True)


def _check_seconds(**durations: float | None) -> None:
    for name, seconds in durations.items():
        if seconds is not None and not seconds >= 0:
            raise InputError(f"{flag(name)} must be zero or more seconds, not {seconds!r}")


def _four_steps(run: Run) -> StoredEvidence:
    """The method itself. Each step has a folder of its name. The `run` passes each snapshot to a
    stream, which gives the estimates on the way, and it keeps the answer."""
    sample = run.sample()
    plan = calibrate(sample, run.problem) if sample else run.plan
    evidence = accumulate(run.snapshots, plan, into=run)
    model = select(evidence)
    findings = diagnose(model, evidence)
    return run.answer(model, findings)


def identify(
    data: Any,
    *,
    variables: str | Sequence[str] | None = None,
    time_axis: int | str | None = None,
    select: Mapping[str, slice] | None = None,
    runs: bool = False,
    run_axis: int | str | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    checkpoint_every: float | None = None,
    follow: bool = False,
    idle_timeout: float = 60.0,
    callback: Callable[[Estimate], object] | None = None,
    progress: bool = False,
    advice: bool = True,
    comm: Any = None,
    **settings: Any,
) -> Result:
    """Identify the equations behind a whole record, in one pass.

    Args:
        data: a path, a pattern or a list of paths; the URL of a zarr store; a NumPy, xarray, Dask,
            zarr or h5py object; a dict of arrays; or an iterable of snapshots. Bare arrays have
            time first.
        variables, time_axis: the fields, inputs and time axis, where the source does not say.
        select: ranges of indices by axis, such as `{"t": slice(100, 500)}`.
        runs, run_axis: `data` is a list of separate runs of one equation, or has an axis that
            counts them. They pool their evidence, and may differ in length.
        out: a zarr store for the history and checkpoints. With it, SIGINT and SIGTERM make a
            checkpoint and then raise `KeyboardInterrupt` or `SystemExit`.
        resume, overwrite: carry on the run in `out`, or replace it.
        checkpoint_every: seconds; by default 10, or more if that would cost over 2% of the time.
        follow, idle_timeout: tail a growing store, file or folder, until quiet for so many seconds.
        callback: called with each estimate.
        progress: say on standard error what was read and how far the run is.
        advice: if the library does not explain the data, try wider ones on a sample of them.
        comm: an mpi4py communicator; each rank reads a slab, and all return the result.
        **settings: those of `OnlineWSINDy`. `method` may also be "batch", and `dx` and `dt`, which
            override the source's, are the steps of the data as stored. `axes` names the spatial
            axes in array order, and so says which of the source's x, y and z each one is.
    """
    group = Group(comm)
    with group.together(DIFFERENT_RUNS):
        store = None if out is None else output_path(out)
        _check_output(data, store, resume, overwrite)
        _check_seconds(idle_timeout=idle_timeout, checkpoint_every=checkpoint_every)
    how = Opening(variables, time_axis, run_axis, select, runs, settings)
    storing = {"out": store, "resume": resume, "overwrite": overwrite, "advice": advice}
    with ExitStack() as stack:
        stream, feed, source = open_data(
            data, how, group, stack, idle_timeout if follow else None, storing
        )
        if group.comm and store and not source:
            raise InputError("under MPI, out needs data in a file; in situ, use OnlineWSINDy.save")
        advisor = None
        if advice and source and not follow:
            names = field_names(source, stream.settings)
            advisor = partial(what_would_help, source=source, names=names)
        inputs = partial(input_files, data) if follow else cache(partial(input_files, data))
        recorder = None
        if store:
            from .driver.recorder import Recorder  # zarr is slow to import

            recorder = Recorder(store, stream, feed, resume, overwrite, checkpoint_every, inputs)
            stack.enter_context(recorder).resume()
        hint = None if runs else hint_at_runs(data)
        with ExitStack() as running:
            run = Run(stream, feed, recorder, callback, progress, running)
            outcome = run.outcome(_four_steps(run), advisor, hint)
    result = Result(*outcome, inputs=[*inputs(), store.absolute()] if store else inputs())
    if not group.rank:
        warn_of(finding for finding in result.findings if finding.is_doubt)
    return result
