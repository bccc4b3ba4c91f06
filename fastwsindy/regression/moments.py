"""The sums that every fit is made from.

For some rows of [G b], let A = [G b]^T [G b], and let N be what noise alone would make it. Weights
w, as the vector v = (w, -1), leave the squared residual v^T A v, of which noise gives v^T N v.
Any set of rows is evidence for the same coefficients, so A and N add over *cells* of rows: blocks
of time, tiles of places, or bands of wavenumber.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..runtime.arrays import Array, ReadOnlyArrays
from ..weakform.basis import Projection


def quadratic(matrices: Array, vectors: Array) -> Array:
    """[cell]: v^T M v."""
    return np.asarray((np.matmul(matrices, vectors[..., None])[..., 0] * vectors).sum(axis=-1))


@dataclass(frozen=True, eq=False)
class Moments(ReadOnlyArrays):
    """A subclass says what its cells are, and how many independent equations their rows make."""

    gram: Array  # [cell..., column, column]: A
    noise: Array  # the same: N
    rows: Any  # [cell...]

    def squares(self, vectors: Array) -> tuple[Array, Array]:
        """[cell...] each: v^T A v and v^T N v. There may be a vector for each cell."""
        return quadratic(self.gram, vectors), quadratic(self.noise, vectors)

    def projected(self, projection: Projection) -> Self:
        """On other columns."""
        gram, noise = map(projection.of_grams, (self.gram, self.noise))
        return replace(self, gram=gram, noise=noise)
