"""The streaming model."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .errors import InputError, warn_of
from .methods import METHODS
from .results.estimate import Estimate
from .runtime.files import output_path
from .runtime.group import Group
from .settings import Settings
from .storage import ranks
from .storage.checkpoint import as_bytes, read_checkpoint
from .storage.state import resume, state_of, stored_settings
from .streaming.stream import Stream
from .terms.library import Library

Functions = Mapping[str, Callable[..., Any]]
_NOT_SETTINGS = ("self", "uneven", "comm", "offset")


class OnlineWSINDy:
    """Identifies  D_t u = sum over k of  w_k(t) term_k  from one snapshot at a time.

    Snapshots lie on one even grid of 1 to 3 axes. A setting that is left out is chosen from the
    first snapshots, or is the paper's under `method="paper"`; `Estimate.settings` reports it.

    Args:
        dx: the grid spacing: one number, or one per axis.
        dt: the time between snapshots.
        uneven: the steps vary, as under a CFL limit. Give each `update` its `time`, and a typical
            step as `dt`: there is an estimate every `dt`, a few snapshots behind.
        method: "adaptive" or "paper".
        lhs: "u_t", "u_tt", "(rho*u)_t", "lap(p)" or a list; by default the first time derivative
            of every field.
        vectors: `{"U": ["u", "v", "w"]}`, with the components along x, y and z; or False. By
            default they are guessed from the names, and kept if the first snapshots agree.
        vorticity: the field that is one, in a periodic plane. Its velocity is added as u and v.
        geometry, radius: "polar", "spherical" or "latlon", for `lap` and `div` on a round domain;
            and the globe's radius, by default the Earth's in metres.
        maps: for `identify` only: find which terms need a function of position, and map it.
        library: a `Library`, a list of term names, or a dict of either by left-hand side.
        memory: snapshots in the time window; odd.
        half_width, degree, stride: the spatial test function `(1 - (i / half_width)^2)^degree`
            and the spacing of the query points, in grid points: one number or one per axis.
            `half_width="auto"` gives `method="paper"` the changepoint rule.
        time_degree: the degree of the test function in time.
        noise: the standard deviation of the measurement noise, or a dict of them by field. It
            is then taken to be white, as it is with "white", which leaves the level to be measured.
            By default its form is measured too.
        mend: replace outliers, scattered missing points and bad frames. Never under "paper".
        periodic: True, a truth value per axis, or the names of the periodic axes. The grid of a
            periodic axis omits its end point.
        axes, origin: the names of the axes (x, y, z) and the coordinates of the first point (0).
        step_size, threshold, uniform_thresholds, initial: the variants of `method="paper"`: a
            step of "optimal", "cheap" or a constant; a constant lambda; one threshold for all
            terms; and first coefficients `{term: value}` in place of least squares.
        engine: "auto", "direct" or "fft": how to convolve.
        precision: "float64" or "float32", for the convolutions and the ring buffer.
        threads: by default OMP_NUM_THREADS, or else this rank's share of the job's CPUs.
        max_memory: a budget in bytes, or such as "1GB"; settings that exceed it are refused.
        comm: an mpi4py communicator. Every rank then passes its own block, without ghost cells,
            to every `update`, and gets the same estimate.
        offset: the index of this rank's first point. By default blocks are placed by a Cartesian
            communicator's coordinates, or else along the first axis in the order of the ranks.
    """

    def __init__(
        self,
        dx: float | Sequence[float] | None = None,
        dt: float | None = None,
        *,
        uneven: bool = False,
        method: str = "adaptive",
        lhs: str | Sequence[str] | None = None,
        library: Library | Sequence[str] | Mapping[str, Library | Sequence[str]] | None = None,
        memory: int | None = None,
        half_width: int | Sequence[int] | str | None = None,
        degree: int | Sequence[int] | None = None,
        stride: int | Sequence[int] | None = None,
        time_degree: int | None = None,
        noise: float | Mapping[str, float] | str | None = None,
        mend: bool = True,
        periodic: bool | str | Sequence[bool] | Sequence[str] = False,
        axes: Sequence[str] | None = None,
        origin: float | Sequence[float] = 0.0,
        step_size: str | float | None = None,
        threshold: float | None = None,
        uniform_thresholds: bool = False,
        initial: Mapping[str, Any] | None = None,
        engine: str = "auto",
        precision: str = "float64",
        threads: int | None = None,
        max_memory: int | str | None = None,
        vectors: Mapping[str, Sequence[str]] | bool | None = None,
        vorticity: str | None = None,
        geometry: str | None = None,
        radius: float | None = None,
        maps: bool = False,
        comm: Any = None,
        offset: Sequence[int] | None = None,
    ) -> None:
        keywords = {name: value for name, value in locals().items() if name not in _NOT_SETTINGS}
        group = Group(comm)
        with group.together():
            if isinstance(method, str) and method in METHODS and not METHODS[method].streams:
                raise InputError(
                    f"method {method!r} has no estimate until the data end; pass the snapshots to "
                    f"identify(..., method={method!r})"
                )
            settings = Settings(**keywords, is_uneven=uneven)
            settings.refuse_maps("OnlineWSINDy")
        self._stream = Stream(settings, group, None if offset is None else tuple(offset))

    def update(self, snapshot: Any, *, time: float | None = None) -> Estimate | None:
        """Take the next snapshot and return the latest estimate: None until there is a first.

        `snapshot` is an array or `{"u": array, "v": array}`, which the caller may overwrite
        afterwards. A single number in that dict is an input, such as a forcing. NaN and masked
        values are missing data. `time` is by default `dt` after the last, from 0. Unless the model
        is `uneven`, a later one is a gap, which restarts the window and keeps what was learned.
        A snapshot that raises `InputError` leaves the model as it was.
        """
        stream = self._stream
        estimates = stream.update(snapshot, time)
        if (due := stream.due_warnings(len(estimates))) and not stream.group.rank:
            warn_of(due)
        return stream.estimate

    def new_run(self) -> None:
        """The next snapshot starts another run of the same equation, on the same grid.

        Its `time` starts afresh. The runs pool their evidence, and the times of estimates go on
        as if they were laid end to end.
        """
        self._stream.new_run()

    def system(self) -> Any:
        """The present window's G and b, as an `xarray.Dataset`; see `weak_system`."""
        pipeline = self._stream.pipeline
        if not (
            pipeline and pipeline.window.filled >= pipeline.window.memory and pipeline.window.usable
        ):
            raise InputError(
                "there is no window to give: the warm-up has not ended, or a gap or missing data "
                "have emptied it. Call system() after an update that brings a new estimate"
            )
        return pipeline.system()

    @property
    def time(self) -> float | None:
        """The time of the last snapshot that was taken, within its run; None before the first."""
        return self._stream.clock.time

    @property
    def count(self) -> int:
        """How many snapshots have been taken."""
        return self._stream.count

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to one file, replacing it in one step.

        Under MPI every rank calls it. If all give one path, the first rank writes the one file.
        """
        ranks.save(self._stream, output_path(path))

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        functions: Functions | None = None,
        comm: Any = None,
        offset: Sequence[int] | None = None,
    ) -> "OnlineWSINDy":
        """The model that `save` wrote, on any number of ranks.

        `functions` are the library's own, which no file holds. `comm` and `offset` are as for a new
        model, but as many ranks as saved, with blocks of the same shapes, keep their offsets.
        """
        group, model = Group(comm), cls.__new__(cls)
        model._restore(ranks.load(group, output_path(path)), functions or {}, group, offset)
        return model

    def _restore(
        self, record: dict[str, Any], functions: Functions, group: Group, offset: Any
    ) -> None:
        with group.together():
            settings = stored_settings(record, functions)
        self._stream = Stream(settings, group, None if offset is None else tuple(offset))
        resume(self._stream, record)

    def __getstate__(self) -> tuple[bytes, Functions]:
        """A pickle holds a checkpoint, and so comes back without a communicator."""
        record = state_of(self._stream)
        ranks.check_whole(record, Group(), "a pickle of this model")
        return as_bytes(record), dict(self._stream.settings.library.functions)

    def __setstate__(self, state: tuple[bytes, Functions]) -> None:
        self._restore(read_checkpoint(state[0]), state[1], Group(), None)
