"""What instruments do to data. Each spoiler takes a clean field [time, space...] and gives it 5%
noise, as a share of its standard deviation, and one fault."""

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

RATIO = 0.05


def _scaled(u, noise):
    return u + RATIO * u.std() * noise / np.sqrt(np.mean(noise**2))


def white(rng, u):
    return _scaled(u, rng.standard_normal(u.shape))


def outliers(rng, u):
    """1 point in 200 is off by 5 to 10 standard deviations."""
    sizes = rng.choice([-1, 1], u.shape) * rng.uniform(5, 10, u.shape) * u.std()
    return white(rng, u) + sizes * (rng.random(u.shape) < 1 / 200)


def missing(rng, u):
    """3% of the points."""
    return np.where(rng.random(u.shape) < 0.03, np.nan, white(rng, u))


def bad_frames(rng, u):
    """One frame in 25, and the last, is blank, saturated or a repeat."""
    u = white(rng, u)
    for i in [*np.flatnonzero(rng.random(len(u) - 2) < 0.04) + 1, -1]:
        u[i] = [0, u.max(), u[i - 1]][rng.integers(3)]
    return u


def smooth_in_space(rng, u):
    """By a Gaussian of 1.5 points."""
    widths = (0, *[1.5] * (u.ndim - 1))
    return _scaled(u, gaussian_filter(rng.standard_normal(u.shape), widths, mode="wrap"))


def smooth_in_time(rng, u):
    """AR(1) with 0.7."""
    noise = rng.standard_normal((len(u) + 20, *u.shape[1:]))
    return _scaled(u, lfilter([1], [1, -0.7], noise, axis=0)[20:])


def frame_offset(rng, u):
    """Of a quarter of the noise."""
    offsets = rng.standard_normal((len(u), *[1] * (u.ndim - 1)))
    return white(rng, u) + RATIO / 4 * u.std() * offsets


def pixel_offset(rng, u):
    """As large as the noise."""
    return white(rng, u) + RATIO * u.std() * rng.standard_normal(u.shape[1:])


def proportional(rng, u):
    return _scaled(u, u * rng.standard_normal(u.shape))


def counted(rng, u):
    """Poisson, with no counts at the field's least value."""
    above = u - u.min()
    quantum = (RATIO * u.std()) ** 2 / above.mean()
    return u.min() + quantum * rng.poisson(above / quantum)


def eight_bits(rng, u):
    u = white(rng, u)
    step = np.ptp(u) / 255
    return u.min() + step * np.rint((u - u.min()) / step)


def pixel_gain(rng, u):
    """Off by 5%."""
    return white(rng, u * (1 + RATIO * rng.standard_normal(u.shape[1:])))


def frame_gain(rng, u):
    """Off by 1%."""
    return white(rng, u * (1 + RATIO / 5 * rng.standard_normal((len(u), *[1] * (u.ndim - 1)))))


def a_third_of_the_value(rng, u):
    """30% of it, in place of the usual noise."""
    return u * (1 + 0.3 * rng.standard_normal(u.shape))


SPOILERS = {
    spoiler.__name__: spoiler
    for spoiler in (
        *(white, outliers, missing, bad_frames, smooth_in_space, smooth_in_time),
        *(frame_offset, pixel_offset, proportional, counted, eight_bits),
        *(pixel_gain, frame_gain, a_third_of_the_value),
    )
}


def spoiled(case, name: str) -> dict[str, np.ndarray]:
    rng = np.random.default_rng([case.seed, list(SPOILERS).index(name)])
    return {field: SPOILERS[name](rng, u) for field, u in case.fields.items()}
