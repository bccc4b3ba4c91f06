"""The first stage: from a snapshot to the little that is kept of it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..errors import InfiniteValues
from ..noise.model import NoiseModel
from ..runtime.arrays import Array
from ..weakform.discretisation import Discretisation, make_integrator
from ..weakform.features import FACTOR, VARIANCE
from ..weakform.givens import Givens
from ..weakform.grid import Piece


class Snapshot(NamedTuple):
    """It has either `pieces`, which may be iterated more than once, or what they reduce to."""

    time: float
    after_gap: bool
    pieces: Iterable[Piece] = ()
    integrals: Array | None = None  # [channel, query]
    samples: Array | None = None  # [field, point of the noise model's probe]


class Reducer:
    """Reduces a snapshot to its spatial integrals, and to sampled lines for the noise model.

    Both add over pieces and over ranks. This is the only stage that sees the grid itself, or that
    communicates: after it, every rank holds the same numbers.
    """

    def __init__(
        self, givens: Givens, discretisation: Discretisation, variances: Array | None = None
    ) -> None:
        """`variances[field]` is a first guess at the noise, in the fields' own units."""
        self.discretisation, self._group = discretisation, givens.group
        self.integrator = make_integrator(givens, discretisation)
        self.noise = self._noise_model(givens, variances) if givens.kind.is_tuned else None

    def _noise_model(self, givens: Givens, variances: Array | None) -> NoiseModel:
        # The model writes the noise level into `scaling`, and the integrator corrects for what it
        # finds there. A copy keeps it from doing so.
        scaling = self.integrator.scaling
        scaling = scaling if givens.kind.is_corrected else scaling.copy()
        if variances is not None:
            fields = scaling[: len(variances)]
            fields[:, VARIANCE] = variances * fields[:, FACTOR] ** 2
        stencils, learn = self.integrator.stencils, np.isnan(givens.noise)
        return NoiseModel(givens.features, givens.grid, stencils, scaling, learn, givens.dtype)

    def reduce(self, snapshot: Snapshot) -> Array:
        """The integrals, valid until the next call. The samples go to `noise.samples`."""
        integrator, noise = self.integrator, self.noise
        if snapshot.integrals is not None:
            if noise:
                noise.samples[:] = snapshot.samples
            return snapshot.integrals
        look = noise.sample if noise else None
        if not self._group.comm:
            if integrator.run(snapshot.pieces, look):
                raise InfiniteValues
            return integrator.latest
        sums = [integrator.latest, *([noise.samples] if noise else [])]
        for array in sums:
            array[:] = 0
        with self._group.together():
            if integrator.run(snapshot.pieces, look):
                raise InfiniteValues
        self._group.sum(*sums)
        return integrator.latest

    def reduced(self, snapshot: Snapshot) -> Snapshot:
        """The snapshot with copies of what it reduces to, in place of its pieces."""
        integrals = self.reduce(snapshot).copy()
        samples = self.noise.samples.copy() if self.noise else np.zeros(0)
        return Snapshot(snapshot.time, snapshot.after_gap, (), integrals, samples)
