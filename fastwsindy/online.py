"""The streaming model."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from .errors import IdentificationWarning, InputError
from .methods import METHODS
from .results.estimate import Estimate
from .runtime.group import Group
from .settings import Settings
from .storage.checkpoint import read_checkpoint, write_checkpoint
from .streaming.blocks import locate
from .streaming.identifier import Identifier
from .terms.library import Library

_NOT_SETTINGS = ("self", "comm", "offset")


class OnlineWSINDy:
    """Identifies  D_t u = sum over k of  w_k(t) term_k  from one snapshot at a time.

    Snapshots lie on one even grid of 1 to 3 axes. A setting that is left out is chosen from the
    first snapshots, or is the paper's under `method="paper"`; `Estimate.settings` reports it.

    Args:
        dx: the grid spacing: one number, or one per axis.
        dt: the time between snapshots.
        method: "adaptive" or "paper".
        lhs: "u_t", "u_tt" or a list; by default the first time derivative of every field.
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
        threads: by default OMP_NUM_THREADS, or else the CPUs that this process may use.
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
            settings = Settings(**keywords)
        self._identifier = Identifier(settings, group, None if offset is None else tuple(offset))

    def update(self, snapshot: Any, *, time: float | None = None) -> Estimate | None:
        """Take the next snapshot and return the latest estimate: None until there is a first.

        `snapshot` is an array or `{"u": array, "v": array}`, which the caller may overwrite
        afterwards. A single number in that dict is an input, such as a forcing. NaN and masked
        values are missing data. `time` is by default `dt` after the last, from 0; a later one is a
        gap, which restarts the window and keeps what was learned.
        A snapshot that raises `InputError` leaves the model as it was.
        """
        identifier = self._identifier
        estimates = identifier.take(snapshot, time)
        for doubt in identifier.due_warnings(len(estimates)):
            warnings.warn(doubt.text, IdentificationWarning, stacklevel=2)
        return identifier.estimate

    def new_run(self) -> None:
        """The next snapshot starts another run of the same equation, on the same grid.

        Its `time` starts afresh. The runs pool their evidence, and the times of estimates go on
        as if they were laid end to end.
        """
        self._identifier.new_run()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to one file, replacing it in one step. Under MPI, a file a rank."""
        write_checkpoint(Path(path), self._identifier.record())

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        functions: Mapping[str, Callable[..., Any]] | None = None,
        comm: Any = None,
    ) -> "OnlineWSINDy":
        """The model that `save` wrote. `functions` are the library's own, which no file holds."""
        group = Group(comm)
        with group.together():
            record = read_checkpoint(Path(path))
            settings = Settings.from_record(
                record["settings"] | record["resources"], functions or {}
            )
        model = cls.__new__(cls)
        model._identifier = Identifier(settings, group)
        model._identifier.restore(record)
        if record.get("block"):
            if len(set(group.gather(model._identifier.count))) > 1:
                raise InputError(
                    "the ranks' checkpoints are from different steps; save all together"
                )
            if locate(group, tuple(record["block"]), record["offset"])[1] != tuple(record["shape"]):
                raise InputError(
                    f"{path} holds one rank's block; load every rank's file with comm="
                )
        return model
