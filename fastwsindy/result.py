"""The outcome of a whole run."""

import csv
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError, warn_of
from .findings import Kind
from .results.estimate import Estimate
from .results.history import as_dataset, last_estimate
from .results.maps import as_array
from .results.score import Score
from .runtime.files import output_path
from .storage.outputs import writing
from .storage.stored_run import StoredRun

_CSV_ROWS = 4096  # read from the history at a time


class Result(Estimate):
    """The last estimate of a run, with the history of all of them.

    Attributes:
        source: a line that says what was read.
    """

    def __init__(
        self,
        last: Estimate,
        source: str,
        history: Callable[[], Any],
        evidence: Any = None,
        inputs: Sequence[Path] = (),
    ) -> None:
        """`evidence` is as in `storage.stored_run`. `inputs` are the files and stores that it was
        read from, which nothing that it writes may replace."""
        super().__init__(last._context, last._rows, last.time, last.dropped)
        self.source, self._load_history, self._evidence = source, history, evidence
        self._inputs = inputs

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> "Result":
        """The run in a store that `identify(out=...)` wrote, as it is now.

        One that was stopped, or is still going, warns that it is unfinished.
        """
        stored = StoredRun(output_path(path))
        history = stored.history()
        last, inputs = last_estimate(history), [*stored.inputs(), stored.path]
        warn_of(doubt for doubt in last.findings if doubt.kind == Kind.UNFINISHED)
        return cls(last, history.attrs["source"], lambda: history, stored.evidence, inputs)

    @cached_property
    def history(self) -> Any:
        """An `xarray.Dataset` over time, equation and term; a term not in use has coefficient 0."""
        return self._load_history()

    @cached_property
    def maps(self) -> dict[str, Any]:
        """An `xarray.DataArray` on the data's grid for each unknown function of position. It is NaN
        where the data say nothing, and has its standard error as the coordinate `stderr`."""
        return {name: as_array(name, stored) for name, stored in self._context.maps.items()}

    def refit(self, library: Any) -> "Result":
        """Choose again from this run's evidence, without the data. Its history is one estimate.

        `library` is as for `identify`, and may have fewer terms, known ones or forced ones. Each
        must be one of the run's, or a sum of them such as `lap(u)`.
        """
        from .storage.refit import refit  # a report need not wait for the kernels

        last = refit(self._evidence, self, library)
        history = partial(as_dataset, [last], last._context, self.source, None)
        warn_of(last._context.doubts)
        return Result(last, self.source, history, self._evidence, self._inputs)

    def score(self, data: Any, **options: Any) -> Score:
        """Stream other data past the equations as they stand: `{"u_t": share left beyond noise}`.

        Args:
            data: as for `identify`, with the same fields and axes, on any grid. What it does not
                say of its steps is taken from this run.
            **options: those of `identify` that say how data are read and measured, and `progress`
                and `comm`. A result from a store needs the library's `functions` again.
        """
        from .driver.scoring import score

        shares, doubts = score(self, self.source, data, **options)
        warn_of(doubts)
        return shares

    def simulate(self, data: Any, **options: Any) -> Any:
        """Solve the equations from the first snapshot of `data`: a Dataset on its grid and times.

        Open boundaries, inputs and fields without an equation are taken from `data`. If the
        solution blows up, a warning says when, and it is NaN from then on.

        Args:
            data: one run, as for `score`.
            **options: those of `identify` that say how data are read, and `functions`.
        """
        from .driver.simulation import Simulation

        with ExitStack() as stack:
            simulation = Simulation(self, self.source, data, stack, **options)
            warn_of(simulation.doubts)
            return simulation.as_dataset()

    def _library(self) -> Any:
        from .storage.refit import stored_library

        return stored_library(self._evidence, self)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the history: a line for each time, equation and term in use."""
        lhs, terms = self._context.lhs, self._context.terms
        with (
            writing(output_path(path), self._inputs) as draft,
            draft.open("w", encoding="utf-8", newline="") as file,
        ):
            writer = csv.writer(file)
            writer.writerow(["time", "equation", "term", "coefficient", "stderr", "residual"])
            for start in range(0, self.history.sizes["time"], _CSV_ROWS):
                part = self.history.isel(time=slice(start, start + _CSV_ROWS))
                times, values, errors, residuals = (
                    part[name].values for name in ("time", "coefficient", "stderr", "residual")
                )
                writer.writerows(
                    (times[i], lhs[e], terms[j], values[i, e, j], errors[i, e, j], residuals[i, e])
                    for i, e, j in np.argwhere(values)
                )

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """A Matplotlib figure of the coefficients, terms and residual; saved if a path is given."""
        from .results.plot import draw, new_figure

        figure = draw(new_figure(shown=path is None), self, self.history)
        if path is not None:
            with writing(output_path(path), self._inputs) as draft:
                figure.savefig(draft, format=output_path(path).suffix[1:] or "png")
        return figure

    def report(self, path: str | os.PathLike[str], simulate: Any = None, **options: Any) -> None:
        """Write one self-contained HTML page about the run.

        With data to `simulate`, and any `options` of that method, it shows both, side by side.
        """
        from .results.report import render
        from .sources.reading.origins import input_files

        if options and simulate is None:
            raise InputError(
                f"{min(options)} is about data to simulate (--simulate); give them too"
            )
        with writing(output_path(path), [*self._inputs, *input_files(simulate)]) as draft:
            beside: tuple[Any, ...] = ()
            if simulate is not None:
                from .driver.simulation import Simulation

                with ExitStack() as stack:
                    simulation = Simulation(self, self.source, simulate, stack, **options)
                    beside = simulation.comparisons(), simulation.doubts
                warn_of(simulation.doubts)
            draft.write_text(render(self, self.history, self.source, *beside), encoding="utf-8")

    def __getstate__(self) -> Any:
        """Results cross between processes with their history in hand, and any evidence that is
        not in a store."""
        state = {"history": self.history, "source": self.source, "_evidence": self._evidence}
        state["_inputs"] = self._inputs
        return state, {name: getattr(self, name) for name in Estimate.__slots__}
