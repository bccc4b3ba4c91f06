"""The first stage: from a snapshot to the little that is kept of it."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..errors import InfiniteValues, InputError
from ..mending.frame_kernels import GOOD, RESTART
from ..mending.frames import FrameInspector
from ..mending.points import Mender
from ..noise.tracker import NoiseTracker
from ..plan import Plan
from ..runtime.precision import LARGEST_ROW, UNDERFLOW
from ..runtime.serialise import Saved
from ..weakform.evaluation import Scalars
from ..weakform.grid import Piece
from ..weakform.integrator import Integrator
from .halos import Halos
from .snapshot import Snapshot


class Reducer:
    """Mends a snapshot, and reduces it to its spatial integrals and to a few sampled lines.

    Both add over pieces and over ranks. This is the only stage that sees the grid itself, or that
    communicates: after it, every rank holds the same numbers.
    """

    noise: Saved[NoiseTracker | None]
    inspector: Saved[FrameInspector | None]

    def __init__(self, plan: Plan, integrator: Integrator | None = None) -> None:
        """An `integrator` that was made for the plan's `space` saves planning its engine again."""
        space, spec = plan.space, plan.spec
        self._space, self._group = space, spec.group
        self.integrator = integrator or space.new_integrator()
        self._partial = spec.features.partial
        self.noise = None
        if plan.noise:
            # The tracker writes the noise level into `measured`, and the integrator corrects for
            # what it finds in `scaling`. A copy keeps it from doing so.
            evaluator, scaling = self.integrator.evaluator, self.integrator.scaling
            evaluator.measured = scaling if spec.method.corrects else scaling.copy()
            self.noise = NoiseTracker(space, plan.noise, evaluator)
        # Without calibration the fields are not scaled, so the first snapshot's are looked at.
        self._checks_powers = not spec.method.calibrates
        self._halos: Halos | None = None
        if space.filters:
            planes = spec.features.planes + len(spec.features.jets)
            self._halos = Halos(spec.grid, space.filters.halos, planes, spec.group)
        self.inspector = None
        self.mender: Mender | None = None
        if self.noise and plan.mending:
            self.inspector = FrameInspector(self.noise.probe, spec.has_equation)
            self.inspector.memory = plan.mending.frames
            self.mender = Mender(spec.grid, self.inspector.state.bounds, spec.team)
            self.mender.obstacles = list(plan.mending.obstacles)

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
        if self._partial:
            self.integrator.undefined[:] = 0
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
            snapshot.run,
            self._undefined() if self._partial else (),
        )

    def _undefined(self) -> tuple[str, ...]:
        """The functions that had no value at some point of the last snapshot."""
        return tuple(name for i, name in self._partial.items() if self.integrator.undefined[i])

    def _check_powers(self, pieces: Iterable[Piece]) -> None:
        """Refuses fields whose highest powers are out of the range of the integrals' precision."""
        spec, factors = self._space.spec, self._space.discretisation.factor
        degree = max(map(sum, spec.features.monomials))
        largest = (LARGEST_ROW if spec.dtype == np.float32 else 1 / UNDERFLOW) ** (1 / degree)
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
        if self._partial:
            self._group.sum(self.integrator.undefined)
        if mender := self.mender:
            self._group.sum(counts := np.array([mender.outliers, mender.missing]))
            mender.outliers, mender.missing = counts.tolist()
