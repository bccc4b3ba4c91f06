"""Heat in round domains, as sums of the exact modes. Each maker gives the field [time, space...],
the options that a user would give, and the diffusivity."""

import numpy as np
from scipy import special

EARTH = 6_371_000.0


def _harmonic(degree: int, order: int, colatitude, azimuth):
    """Of root mean square near 1."""
    ratio = special.factorial(degree - order) / special.factorial(degree + order)
    legendre = special.lpmv(order, degree, np.cos(colatitude))
    return np.sqrt((2 * degree + 1) * ratio) * legendre * np.cos(order * azimuth)


def _decaying(rng, modes: list, dx: list, rest: dict):
    """`modes` are pairs of a pattern and minus its eigenvalue. The middle one lasts the record."""
    steps, dt = int(rng.integers(60, 200)), 10 ** rng.uniform(-2, 3)
    patterns, rates = zip(*modes, strict=True)
    diffusivity = rng.uniform(1, 3) / (np.median(rates) * steps * dt)
    courses = np.exp(-diffusivity * dt * np.outer(np.arange(steps), rates))
    u = np.tensordot(courses * rng.standard_normal(len(modes)), np.array(patterns), 1)
    u += rng.choice([0, 3, 300]) * u.std()
    return u, {"dx": dx, "dt": dt, "time_axis": 0, **rest}, diffusivity


def _polar(rng, inner: float, angles: int):
    r = np.linspace(inner, 1, rng.integers(48, 80)) * (size := 10 ** rng.uniform(-2, 2))
    angle, modes = np.arange(angles) * 2 * np.pi / angles, []
    for _ in range(10):
        m, k = rng.integers(5) * (angles > 1), rng.uniform(4, 16) / size
        pattern = special.jv(m, k * r)[:, None] * np.cos(m * angle + rng.uniform(0, 1))
        modes.append((pattern.squeeze(), k**2))
    dx, count = [r[1] - r[0], 2 * np.pi / angles], 1 + (angles > 1)
    return _decaying(rng, modes, dx[:count], {"geometry": "polar", "origin": [r[0], 0][:count]})


def annulus(rng):
    return _polar(rng, rng.uniform(0.2, 0.5), rng.choice([48, 64, 96]))


def disc(rng):
    return _polar(rng, 0, rng.choice([48, 64, 96]))


def cylinder(rng):
    """A radius alone."""
    return _polar(rng, 0, 1)


def sphere(rng):
    """A radius alone."""
    r = np.linspace(0, size := 10 ** rng.uniform(-2, 2), rng.integers(48, 128))
    modes = [(k * size * np.sinc(k * r / np.pi), k**2) for k in rng.uniform(3, 20, 8) / size]
    return _decaying(rng, modes, [r[1]], {"geometry": "spherical"})


def ball(rng):
    """With its centre and its poles."""
    r, colatitude = np.linspace(0, 1, 32), np.linspace(0, np.pi, 33)
    azimuth, modes = np.arange(40) * np.pi / 20, []
    for k, degree in zip(rng.uniform(4, 10, 10), rng.integers(4, size=10), strict=True):
        turned = azimuth + rng.uniform(0, 6)
        shell = _harmonic(degree, rng.integers(degree + 1), colatitude[:, None], turned)
        modes.append((np.multiply.outer(special.spherical_jn(degree, k * r), shell), k**2))
    return _decaying(rng, modes, [r[1], np.pi / 32, np.pi / 20], {"geometry": "spherical"})


def globe(rng):
    """Half of them have points at the poles."""
    step, is_centred = rng.choice([2, 2.5, 3.75]), rng.integers(2)
    latitude = np.arange(-90 + is_centred * step / 2, 90.1, step)
    longitude, modes = np.radians(np.arange(0, 360, step)), []
    for degree in rng.integers(1, 10, 12):
        colatitude, turned = np.radians(90 - latitude)[:, None], longitude + rng.uniform(0, 6)
        pattern = _harmonic(degree, rng.integers(degree + 1), colatitude, turned)
        modes.append((pattern, degree * (degree + 1) / EARTH**2))
    return _decaying(rng, modes, [step, step], {"geometry": "latlon", "origin": [latitude[0], 0]})


DOMAINS = {own.__name__: own for own in (annulus, disc, cylinder, sphere, ball, globe)}


def make_round(seed: int, domain: str, noise: float):
    rng = np.random.default_rng([seed, 200 + list(DOMAINS).index(domain)])
    u, options, diffusivity = DOMAINS[domain](rng)
    return u + noise * u.std() * rng.standard_normal(u.shape), options, diffusivity
