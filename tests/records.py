"""Small exact solutions that are hard to judge. Each returns (data, options, true equations)."""

import numpy as np
from scipy.special import ndtr

RING = np.arange(128) * 2 * np.pi / 128


def noisy(u, level, seed):
    return u + level * u.std() * np.random.default_rng(seed).standard_normal(u.shape)


def waves(t, speed, diffusion, decay=0.0):
    return sum(
        np.exp(-(diffusion * k * k + decay) * t) * np.cos(k * (RING - speed * t) + k * k) / k
        for k in range(1, 7)
    )


def dies_away(seed=8):
    """A rod drains into the noise."""
    x, t = np.linspace(0, 1, 101), np.linspace(0, 3, 600)
    k = (2 * np.arange(400) + 1) * np.pi
    u = 100 * (np.exp(-0.5 * np.outer(t, k * k)) * 4 / k) @ np.sin(np.outer(k, x))
    u[0, 1:-1] = 100
    return noisy(u, 0.01, seed), {"dx": x[1], "dt": t[1]}, {"u_t": {"u_xx": 0.5}}


def faint_diffusion(seed=0):
    """u_xx is under 1% of u_t, and far above its own error."""
    u = waves(0.01 * np.arange(600)[:, None], 3, 0.008)
    return noisy(u, 0.1, seed), {"dx": RING[1], "dt": 0.01}, {"u_t": {"u_x": -3, "u_xx": 0.008}}


def ten_snapshots(seed=0):
    """Two windows in all."""
    u = waves(0.05 * np.arange(10)[:, None], 1, 0.1)
    return noisy(u, 0.02, seed), {"dx": RING[1], "dt": 0.05}, {"u_t": {"u_x": -1, "u_xx": 0.1}}


def tiny_grid(seed=0):
    """Clean data of 20 by 20 points, far from zero."""
    x, t = np.linspace(0, 1, 20), np.linspace(0, 1, 20)[:, None]
    rho, flux = 0.1, 0.03 + 0.01 * np.sin(2 * t)
    for size, k, w, phase in (0.008, 4, 3, 0.3), (0.005, 7, -4, 1.7), (0.003, 10, 6.5, 4):
        ripple = size * np.cos(k * x - w * t + phase)
        rho, flux = rho + ripple, flux + ripple * w / k
    options = {"dx": x[1], "dt": x[1], "lhs": "rho_t"}
    return {"rho": rho, "v": flux / rho}, options, {"rho_t": {"(rho*v)_x": -1}}


def rotating_blob(seed=0):
    """Its terms are outside the default library, and drifting ones imitate them."""
    x, t = np.linspace(-3, 3, 64), np.linspace(0, 3, 120)[:, None, None]
    u = np.exp(-((x[:, None] - 1.2 * np.cos(t)) ** 2 + (x - 1.2 * np.sin(t)) ** 2) / 0.4)
    options = {"dx": x[1] - x[0], "dt": 3 / 119, "origin": -3.0}
    return noisy(u, 0.02, seed), options, {"u_t": {"y*u_x": 1, "x*u_y": -1}}


def option_price(seed=0):
    """Black-Scholes, clean; its terms are outside the default library."""
    x, left = np.linspace(50, 150, 400), 1 - np.arange(400)[:, None] / 400
    d = (np.log(x / 100) + 0.055 * left) / (0.3 * np.sqrt(left))
    u = x * ndtr(d) - 100 * np.exp(-0.01 * left) * ndtr(d - 0.3 * np.sqrt(left))
    options = {"dx": x[1] - x[0], "dt": 1 / 400, "origin": 50.0}
    return u, options, {"u_t": {"x^2*u_xx": -0.045, "x*u_x": -0.01, "u": 0.01}}


def growing_surface(seed=0, ratio=0.05):
    """KPZ, by the Cole-Hopf transform."""
    t, k = 0.01 * np.arange(200)[:, None], np.arange(65)
    heat = np.fft.rfft(np.exp(waves(0, 0, 0) / 4)) * np.exp(-0.2 * k * k * t)
    options = {"dx": RING[1], "dt": 0.01, "periodic": True}
    u = 0.4 * np.log(np.fft.irfft(heat))
    return noisy(u, ratio, seed), options, {"u_t": {"u_xx": 0.2, "u_x^2": 0.5}}


def controlled(seed=0):
    """The input c(t) is one number a snapshot."""
    t = 0.02 * np.arange(200)[:, None]
    u = waves(t, 0, 0.1, 0.5) + (0.5 * np.sin(3 * t) - 3 * np.cos(3 * t)) / 9.25
    data = {"u": noisy(u, 0.02, seed), "c": np.sin(3 * t[:, 0])}
    options = {"dx": RING[1], "dt": 0.02, "lhs": "u_t", "variables": ["u", "c"]}
    return data, options, {"u_t": {"u_xx": 0.1, "u": -0.5, "c": 1}}


def modes(count, speed=1.0, diffusion=0.0, growth=0.0, dispersion=0.0, steps=0.02):
    """Exact and clean. Each argument may have a value for every step, the steps in time too."""
    k = np.arange(1, 9)
    speed, diffusion, growth, dispersion = (
        np.r_[0, np.broadcast_to(rate * steps, count)[:-1].cumsum()][:, None]
        for rate in (speed, diffusion, growth, dispersion)
    )
    exponents = growth - 1j * k * speed - diffusion * k * k - 1j * dispersion * k**3 + 1j * k * k
    return (np.exp(exponents) / k**0.5 @ np.exp(1j * k[:, None] * RING)).real


LINE = np.arange(256) * np.pi / 16
LINE_STEPS = {"dx": LINE[1], "dt": 0.25}
CHAOS = {"u_xx": -1, "u_xxxx": -1, "(u^2)_x": -0.5}


def bump(at, width=2.0):
    return np.exp(-(((LINE - at) / width) ** 2))


def chaos_with(extra, count=300, seed=0):
    """Kuramoto-Sivashinsky on `LINE`, with `extra(u, t)` added to u_t. By exponential steps."""
    k, h = np.arange(129) / 8, 0.25 / 8
    rate = (k**2 - k**4) * h + 1e-6 * (k**2 == k**4)
    decay, first, second = np.exp(rate), np.expm1(rate) / rate, (np.expm1(rate) - rate) / rate**2

    def rest(v, t):
        u = np.fft.irfft(v)
        return h * (np.fft.rfft(extra(u, t) + 0 * u) - 0.5j * k * np.fft.rfft(u * u))

    v, found = np.fft.rfft(np.random.default_rng(seed).standard_normal(256)), []
    for step in range(-8 * 120, 8 * count):
        if step >= 0 and step % 8 == 0:
            found.append(np.fft.irfft(v))
        guess = decay * v + first * (now := rest(v, step * h))
        v = guess + second * (rest(guess, (step + 1) * h) - now)
    return np.array(found)


def plume():
    """Waves that drift and spread on 96 by 96 points, and a chimney that puffs at (4, 2)."""
    k, x = np.fft.fftfreq(96, 1 / 96), np.arange(96) * np.pi / 48
    rate, t = (
        -0.02 * np.add.outer(k**2, k**2) - 1j * k[:, None],
        0.03 * np.arange(80)[:, None, None],
    )
    rough = np.fft.fft2(np.random.default_rng(0).standard_normal((96, 96)))
    source = np.fft.fft2(np.exp(-np.add.outer((x - 4) ** 2, (x - 2) ** 2) / 0.1))
    forced = 2 * source * (np.exp(3j * t) - np.exp(rate * t)) / (3j - rate)
    return np.fft.ifft2(rough * np.exp(rate * t + rate.real * 2) + forced).real


PLUME_STEPS = {"dx": np.pi / 48, "dt": 0.03, "advice": False}
