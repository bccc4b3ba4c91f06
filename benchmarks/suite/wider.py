"""What terms that are no monomials cost at 128^3, over the default library."""

import time
import warnings
from functools import cache

import numpy as np

import fastwsindy as fw

from . import steps

ADDED = ["exp(u)", "u_x*u_y", "u^2/(9 + u)", "sqrt(1 + u_x^2)"]
STEPS = 80  # past the warm-up


def added_term(term: str) -> float:
    """The median step with this term, over the default step."""
    data = steps.snapshots("wave3d")[:STEPS]
    usual, wider = (
        np.median(
            steps.step_times(steps.model("wave3d", "adaptive", False, **options).update, data)
        )
        for options in ({}, {"library": fw.Library(add=[term])})
    )
    return float(wider / usual)


@cache
def _four_fields(size: int = 128, count: int = 60) -> dict[str, np.ndarray]:
    """Each is carried along x at a speed of its own, and has 2% noise."""
    rng, k = np.random.default_rng(0), np.fft.fftfreq(size, 1 / size)
    envelope = np.exp(-(k[:, None, None] ** 2 + k[:, None] ** 2 + k**2) / 50)
    fields = {}
    for speed, name in enumerate("abcd", 1):
        start = np.fft.ifftn(envelope * np.fft.fftn(rng.standard_normal(envelope.shape))).real
        start = (start / start.std()).astype("f4")
        fields[name] = np.array([np.roll(start, speed * step, 0) for step in range(count)])
        for snapshot in fields[name]:
            snapshot += 0.02 * rng.standard_normal(snapshot.shape, "f4")
    return fields


def products() -> float:
    """A whole call on four fields of 60 snapshots with `products=True`, over the default call."""
    fields, seconds = _four_fields(), []
    for library in fw.Library(), fw.Library(), fw.Library(products=True):  # the first may compile
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=fw.IdentificationWarning):
            result = fw.identify(fields, dx=1, dt=1, periodic=True, library=library, advice=False)
        seconds.append(time.perf_counter() - start)
        assert result.equations["a_t"].keys() == {"a_x"}
    return seconds[2] / seconds[1]
