"""Step 1: from a sample of the first snapshots to a plan.

A `sample` holds copies of snapshots until the test function in space is chosen (`spatial_plan`, by
the `rules`), and from then on only their integrals. `step` then decides the rest: the noise's form,
the test function in time, lags and vectors (`lags` and `symmetry`, on a few `pilot` rows), and
whether the sensors' offsets are taken out (`steady`).
"""

from .step import calibrate

__all__ = ["calibrate"]
