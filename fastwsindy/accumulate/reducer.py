"""The first stage: from a snapshot to the little that is kept of it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..constants import LARGEST_ROW, UNDERFLOW
from ..errors import InfiniteValues, InputError
from ..mending.frame_kernels import GOOD, RESTART
from ..mending.frames import FrameInspector
from ..mending.points import Mender
from ..noise.model import NoiseModel
from ..runtime.arrays import Array
from ..terms.structure import Structure
from ..weakform.discretisation import Discretisation, make_integrator
from ..weakform.evaluation import Scalars
from ..weakform.features import FACTOR, VARIANCE
from ..weakform.grid import Piece
from ..weakform.magnitudes import Magnitudes
from ..weakform.specification import Specification
from .halos import Halos


class Snapshot(NamedTuple):
    """It has either `pieces`, which may be iterated more than once, or what they reduce to."""

    time: float
    after_gap: bool
    pieces: Iterable[Piece] | None = None
    integrals: Any = None  # [channel, query]
    samples: Array | None = None  # [field, point of the noise model's probe]
    verdict: int = GOOD  # see `mending.frame_kernels`
    mended: tuple[int, int] = (0, 0)  # outliers, and missing points
    scalars: Scalars | None = None  # its inputs and the time within its run, if any term needs them
    starts_run: bool = False
    is_uneven: bool = False  # whether the steps in time may be
    gain: float = 1.0  # on its noise's variance; see `timeline`

    @property
    def is_bad(self) -> bool:
        return self.verdict > RESTART

    def copy(self) -> "Snapshot":
        """Of a reduced one, whose arrays the reducer will overwrite."""
        integrals, samples = (a if a is None else a.copy() for a in (self.integrals, self.samples))
        return self._replace(integrals=integrals, samples=samples)

    def record(self) -> dict[str, Any]:
        return {
            "time": self.time,
            "after_gap": self.after_gap,
            "pieces": self.pieces,  # [(offset, an array for each field)]
            "integrals": self.integrals,
            "samples": self.samples,
            "verdict": self.verdict,
            "mended": self.mended,
            "scalars": self.scalars,
            "starts_run": self.starts_run,
            "is_uneven": self.is_uneven,
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Snapshot":
        pieces = record["pieces"]
        return cls(
            record["time"],
            record["after_gap"],
            pieces and [(tuple(offset), tuple(arrays)) for offset, arrays in pieces],
            record["integrals"],
            record["samples"],
            record["verdict"],
            tuple(record["mended"]),
            record["scalars"],
            record["starts_run"],
            record["is_uneven"],
        )


class Reducer:
    """Mends a snapshot, and reduces it to its spatial integrals and to a few sampled lines.

    Both add over pieces and over ranks. This is the only stage that sees the grid itself, or that
    communicates: after it, every rank holds the same numbers.
    """

    def __init__(
        self, spec: Specification, discretisation: Discretisation, variances: Array | None = None
    ) -> None:
        """`variances[field]` is a first guess at the noise, in the fields' own units."""
        Magnitudes(spec, discretisation.shift, discretisation.factor).check_range()
        self.spec = spec = spec.centred(
            discretisation.shift,
            discretisation.level,
            discretisation.lag,
            discretisation.centres_products,
        )
        self.discretisation, self._group = discretisation, spec.group
        self.integrator = make_integrator(spec, discretisation)
        self.noise = self._noise_model(spec, variances) if spec.kind.is_tuned else None
        # Without a warm-up the fields are not scaled, so the first snapshot's are looked at.
        self._checks_powers = not spec.kind.is_tuned
        self._halos: Halos | None = None
        if filters := self.integrator.filters:
            planes = spec.features.planes + len(spec.features.jets)
            self._halos = Halos(spec.grid, filters.halos, planes, spec.group)
        self.inspector: FrameInspector | None = None
        self.mender: Mender | None = None
        if self.noise and spec.settings.mend:
            self.inspector = FrameInspector(self.noise.probe, spec.has_equation)
            self.mender = Mender(spec.grid, self.inspector.state.bounds, spec.team)

    def _noise_model(self, spec: Specification, variances: Array | None) -> NoiseModel:
        # The model writes the noise level into `scaling`, and the integrator corrects for what it
        # finds there. A copy keeps it from doing so.
        scaling = self.integrator.scaling
        scaling = scaling if spec.kind.is_corrected else scaling.copy()
        if variances is not None:
            fields = scaling[: len(variances)]
            fields[:, VARIANCE] = variances * fields[:, FACTOR] ** 2
        stencils, learn = self.integrator.stencils, np.isnan(spec.noise)
        evaluator = self.integrator.evaluator
        evaluator.measured = scaling
        given = spec.features, spec.grid, stencils, scaling, learn, spec.dtype
        return NoiseModel(*given, evaluator, with_covariance=spec.row_sample is None)

    def reduce(self, snapshot: Snapshot) -> Snapshot:
        """Its arrays are valid until the next call. One that is already reduced passes as it is."""
        if snapshot.pieces is None:
            return snapshot
        time, after_gap, scalars = snapshot.time, snapshot.after_gap, snapshot.scalars
        noise, mender, verdict, mended = self.noise, self.mender, GOOD, (0, 0)
        if self._checks_powers:
            self._check_powers(snapshot.pieces)
        if mender:
            mender.outliers = mender.missing = 0
        if self._group.comm or self._halos:
            self._integrate_together(snapshot.pieces, scalars)
        elif self.integrator.run(snapshot.pieces, self._prepare if noise else None, scalars):
            raise InfiniteValues
        if mender and self.inspector and noise:
            verdict = self.inspector.inspect(noise.field_samples, after_gap)
            after_gap, mended = after_gap or verdict == RESTART, (mender.outliers, mender.missing)
        integrals, samples = self.integrator.latest, noise.samples if noise else None
        return Snapshot(
            time,
            after_gap,
            None,
            integrals,
            samples,
            verdict,
            mended,
            scalars,
            snapshot.starts_run,
            snapshot.is_uneven,
        )

    def _check_powers(self, pieces: Iterable[Piece]) -> None:
        """Refuses fields whose highest powers are out of the range of the integrals' precision."""
        degree, factors = max(map(sum, self.spec.features.monomials)), self.discretisation.factor
        largest = (LARGEST_ROW if self.spec.dtype == np.float32 else 1 / UNDERFLOW) ** (1 / degree)
        with self._group.together():
            for _, arrays in pieces:
                for u, factor in zip(arrays, factors, strict=True):
                    if float(np.abs(u).max(initial=0, where=np.isfinite(u))) * factor > largest:
                        raise InputError(
                            "method 'paper' works in the fields' own units, in which their powers "
                            "overflow; rescale the fields, or use the default method"
                        )
        self._checks_powers = False

    def _prepare(self, piece: Piece) -> Piece:
        """Sample a piece, and mend it."""
        assert self.noise
        if self.mender:
            return self.mender.mend(piece, self.noise.sample)
        self.noise.sample(piece)
        return piece

    def _with_jets(self, padded: Iterable[Piece]) -> Iterator[Piece]:
        assert self.integrator.filters
        for piece in map(self.integrator.filters.apply, padded):
            if self.noise:
                self.noise.sample_jets(piece)
            yield piece

    def _integrate(self, pieces: Iterable[Piece], scalars: Scalars | None) -> None:
        """Add more of a snapshot, which has been prepared."""
        with self._group.together(), np.errstate(invalid="ignore"):  # infinity is refused below
            pieces = self._with_jets(pieces) if self._halos else pieces
            if self.integrator.run(pieces, None, scalars, adds=True):
                raise InfiniteValues

    def _integrate_together(self, pieces: Iterable[Piece], scalars: Scalars | None) -> None:
        """When pieces need each other: for their halos, or as parts of a sum over ranks."""
        sums = [self.integrator.latest, *([self.noise.samples] if self.noise else [])]
        for array in sums:
            array[:] = 0
        pieces = map(self._prepare, pieces) if self.noise else pieces
        if self._halos:
            self._integrate(self._halos.local(pieces), scalars)
            self._halos.exchange()
            pieces = self._halos.rest()
        self._integrate(pieces, scalars)
        self._group.sum(*sums)
        if mender := self.mender:
            self._group.sum(counts := np.array([mender.outliers, mender.missing]))
            mender.outliers, mender.missing = counts.tolist()

    def narrowed(
        self, spec: Specification, lag: tuple[float, ...]
    ) -> tuple["Reducer", Callable[[Snapshot], Snapshot]]:
        """One that goes on from here with fewer channels; and what makes a snapshot of ours its."""
        other, fields = Reducer(spec, replace(self.discretisation, lag=lag)), len(spec.noise)
        assert self.noise and other.noise
        other.noise.adopt(self.noise.form)
        other.noise.scaling[:fields] = self.noise.scaling[:fields]
        if self.inspector and self.mender and other.inspector and other.mender:
            other.inspector.restore(self.inspector.record())
            other.mender.obstacles = self.mender.obstacles
        ours, theirs = self.spec.features, other.spec.features
        channels = theirs.channels_among(ours)
        lines = [*range(fields), *(fields + ours.jets.index(jet) for jet in theirs.jets)]

        def converted(own: Snapshot) -> Snapshot:
            assert own.samples is not None
            return own._replace(
                integrals=np.asarray(own.integrals)[channels], samples=own.samples[lines]
            )

        return other, converted

    def record(self) -> dict[str, Any]:
        structure = self.spec.structure
        return {
            "structure": structure and structure.record(),
            "is_open": self.spec.is_open,
            "discretisation": self.discretisation.record(),
            "noise": self.noise and self.noise.record(),
            "frames": self.inspector and self.inspector.record(),
            "obstacles": self.mender and self.mender.obstacles,
        }

    @classmethod
    def from_record(cls, spec: Specification, record: dict[str, Any]) -> "Reducer":
        """`spec` is as the user asked. Formats before 3 have no structure."""
        structure = Structure.from_record(stored) if (stored := record.get("structure")) else None
        spec = spec.opened(structure) if record.get("is_open") else spec.tied(structure)
        reducer = cls(spec, Discretisation.from_record(record["discretisation"]))
        if reducer.noise:
            reducer.noise.restore(record["noise"])
            # The stored integrals are in the units of the release that made them.
            reducer.integrator.scaling[:, FACTOR] = reducer.noise.scaling[:, FACTOR]
        if record["frames"] and reducer.inspector and reducer.mender:
            reducer.inspector.restore(record["frames"])
            reducer.mender.obstacles = record["obstacles"]
        else:  # a run that began without mending goes on so
            reducer.inspector = reducer.mender = None
        return reducer
