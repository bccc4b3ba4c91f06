"""A record that is sound, however awkward, gives finite coefficients or an `InputError`.

Each seed draws a record and options for it. NumPy's warnings are errors, as in all tests. For a
longer search, give a range of seeds:

    AWKWARD_SEEDS=1000:3000 pytest tests/test_awkward_records.py -m slow
"""

import os
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr

import fastwsindy as fw

pytestmark = pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")

QUICK_SEEDS = range(20)
SLOW_SEEDS = range(*map(int, os.environ.get("AWKWARD_SEEDS", "20:70").split(":")))
POINTS = {1: (5, 8, 13, 24, 48, 96), 2: (6, 9, 16, 24, 32), 3: (6, 10, 14)}  # along an axis
SNAPSHOTS = (5, 8, 12, 20, 30, 40, 40, 70, 70, 120)


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


# Fields of order 1, for times from 0 to 1 and coordinates from 0 to 2 pi.


def modes(rng, t, coordinates, count=5):
    """They are carried along and diffuse."""
    speed, diffusivity, total = pick(rng, 0, 1, 3), pick(rng, 0, 0.05, 0.3), 0
    for _ in range(count):
        k = [rng.integers(1, 4), *rng.integers(-2, 3, len(coordinates) - 1)]
        phase = sum(k_i * x for k_i, x in zip(k, coordinates, strict=True)) - k[0] * speed * t
        total = total + np.exp(-diffusivity * np.dot(k, k) * t) * np.cos(phase + rng.uniform(0, 6))
    return total


def one_mode(rng, t, coordinates):
    return modes(rng, t, coordinates, count=1)


def standing_waves(rng, t, coordinates):
    count = pick(rng, 1, 3)
    return sum(np.cos(4 * k * t + k) * np.sin(k * coordinates[-1]) for k in range(1, count + 1))


def spreading_drop(rng, t, coordinates):
    """Barenblatt's solution of u_t = lap(u^2), which is exactly zero outside the drop."""
    ndim, age, radius = len(coordinates), 1 + 3 * t, pick(rng, 0.3, 0.6, 1.2)
    squares = sum((x - np.pi) ** 2 for x in coordinates) / age ** (2 / (ndim + 2))
    return np.maximum(1 - squares / radius**2, 0) / age ** (ndim / (ndim + 2))


def narrow_pulse(rng, t, coordinates):
    """Its tails pass through every power of ten, down to zero."""
    squares = (coordinates[0] - 2 - 2 * t) ** 2 + sum((x - 3) ** 2 for x in coordinates[1:])
    return np.exp(-pick(rng, 3, 20, 100) * squares)


def front(rng, t, coordinates):
    return (1 + np.tanh(pick(rng, 2, 10, 1000) * (coordinates[0] - 1 - 3 * t))) / 2


def at_rest_for_a_time(rng, t, coordinates):
    switch = rng.uniform(0.2, 0.8)
    return modes(rng, t, coordinates) * np.maximum(pick(rng, 1, -1) * (t - switch), 0)


def growing_or_dying(rng, t, coordinates):
    return modes(rng, t, coordinates) * np.exp(pick(rng, -200, -30, 15) * t)


def steady(rng, t, coordinates):
    return modes(rng, 0 * t, coordinates)


def uniform(rng, t, coordinates):
    return pick(rng, np.exp(-t), t, np.sin(9 * t))


def constant(rng, t, coordinates):
    return pick(rng, 0.0, 1.0, -0.3)


def polynomial(rng, t, coordinates):
    return pick(rng, coordinates[0] - t, coordinates[0] ** 2 + 2 * t, coordinates[0] / (1 + t))


SHAPES = (
    *(modes, modes, modes, one_mode, standing_waves, spreading_drop, spreading_drop, narrow_pulse),
    *(front, at_rest_for_a_time, growing_or_dying, steady, uniform, constant, polynomial),
)


def unit(rng):
    """A power of ten: mostly 1, and at times far beyond what any physics has."""
    most = pick(rng, 0, 0, 0, 0, 0, 6, 12, 30, 30, 100)
    return 10.0 ** rng.integers(-most, most + 1)


def stored(rng, u, dtype, field_unit):
    """With any noise and offset, as an instrument or a solver would keep it."""
    noise = pick(rng, 0, 0, 0, 1e-9, 0.01, 0.01, 0.3) * u.std() * rng.standard_normal(u.shape)
    u = u + noise * pick(rng, 1, 1, u != 0) + pick(rng, 0, 0, 0, 0, 1, 300)
    if dtype == "int16":
        return np.rint(u / max(np.abs(u).max(), 1) * pick(rng, 3, 200, 30000)).astype(dtype)
    if dtype == "float32":
        field_unit = np.clip(field_unit, 1e-30, 1e25)
    return (u * field_unit).astype(dtype)


def draw_options(rng, names, axes, speed):
    u, x = names[0], axes[0]
    listed = [f"{u}_{x}", f"lap({u})", f"({u}^2)_{x}"]
    libraries = [
        fw.Library(listed),
        fw.Library(listed[:1]),
        fw.Library(mixed=True, max_degree=2, max_derivative=2),
        fw.Library(products=True),
        fw.Library(trig=1),
        fw.Library(known={listed[0]: -speed}),
        fw.Library(force=[listed[1], u]),
        fw.Library(add=[f"{x}*{u}", f"t*{u}", f"f({u})"], functions={"f": np.tanh}),
        fw.Library(add=[f"(k*{u}_{x})_{x}"], unknown=["k"]),
    ]
    choices = {  # option: its chance, and its values
        "method": (0.25, ["batch", "batch", "paper"]),
        "lhs": (0.35, [f"{u}_t", f"{u}_t", f"{u}_tt", f"lap({u})", f"({u}*{names[-1]})_t"]),
        "library": (0.35, libraries),
        "maps": (0.25, [True]),
        "periodic": (0.4, [True]),
        "geometry": (0.1, ["polar"] + ["spherical"] * (len(axes) == 1)),
        "vectors": (0.1, [False, {"U": names[: len(axes)]}]),
        "noise": (0.15, ["white", 0.0]),
        "mend": (0.15, [False]),
        "memory": (0.15, [3, 5, 11, 31]),
        "half_width": (0.1, [2, 4]),
        "engine": (0.15, ["direct", "fft"]),
        "precision": (0.1, ["float32"]),
        "advice": (0.6, [False]),
    }
    options = {}
    for name, (chance, values) in choices.items():
        if rng.random() < chance:
            options[name] = pick(rng, *values)
    if "method" in options:  # only the default one finds maps
        options.pop("maps", None)
    if "geometry" in options:
        options.pop("periodic", None)
    return options


class Case(NamedTuple):
    runs: list[xr.Dataset]
    options: dict


def draw_case(seed):
    rng = np.random.default_rng(seed)
    ndim = pick(rng, 1, 1, 1, 1, 2, 2, 3)
    axes, names = list("xyz"[:ndim]), list("uvw"[: pick(rng, 1, 1, 1, ndim, 2, 3)])
    time_unit, length_unit = unit(rng), unit(rng)
    options = draw_options(rng, names, axes, length_unit / time_unit)
    if "geometry" in options and ndim > 1:  # one axis is an angle
        time_unit, length_unit = time_unit / length_unit, 1
    sizes = [pick(rng, *POINTS[ndim]) for _ in axes]
    first = pick(rng, 0, 0, 0.5, 0.625, 1)  # in steps
    coordinates = [2 * np.pi * (np.arange(size) + first) / size for size in sizes]
    steps = np.ones(pick(rng, *SNAPSHOTS))
    if rng.random() < 0.15:
        steps = rng.uniform(0.5, 1.5, steps.size)
    times = (np.cumsum(steps) - steps[0]) / steps.sum()
    t, *grid = np.meshgrid(times, *coordinates, indexing="ij")
    labels = {"t": times * time_unit}
    labels |= {axis: x * length_unit for axis, x in zip(axes, coordinates, strict=True)}
    dtype = pick(rng, "float64", "float64", "float64", "float32", "int16")
    kinds = {name: (pick(rng, *SHAPES), unit(rng)) for name in names}

    def run():
        fields = {}
        for name, (shape, field_unit) in kinds.items():
            u = np.broadcast_to(shape(rng, t, grid), t.shape)
            fields[name] = ("t", *axes), stored(rng, u, dtype, field_unit)
        return xr.Dataset(fields, labels)

    return Case([run() for _ in range(pick(rng, *[1] * 9, 3))], options)


def assert_finite(estimate):
    coefficients = [c for terms in estimate.equations.values() for c in terms.values()]
    assert np.isfinite(coefficients).all(), estimate.equations
    assert str(estimate)


def identify_and_check(case, seed):
    record = case.runs[0]
    is_several = len(case.runs) > 1
    result = fw.identify(case.runs if is_several else record, runs=is_several, **case.options)
    assert_finite(result)
    if seed % 3 == 0:
        assert_finite(result.refit(["u_x", "u_xx"]))
    elif seed % 3 == 1:
        shares = np.array(list(result.score(case.runs[-1]).values()))
        assert shares.size and not (np.isinf(shares) | (shares < 0)).any()  # NaN: no verdict
    elif record["u"].size < 5000:
        start = record.isel(t=slice(5))
        assert result.simulate(start)["u"].shape == start["u"].shape


def stream_and_check(record, settings):
    steps = [float(record[axis][1] - record[axis][0]) for axis in record["u"].dims]
    model = fw.OnlineWSINDy(dx=steps[1:], dt=steps[0], **settings)
    for i in range(record.sizes["t"]):
        if estimate := model.update({name: u.values[i] for name, u in record.items()}):
            assert_finite(estimate)


def check(seed):
    case = draw_case(seed)
    settings = {name: value for name, value in case.options.items() if name != "advice"}
    with suppress(fw.InputError):
        identify_and_check(case, seed)
    with suppress(fw.InputError):
        if seed % 4 == 0:
            stream_and_check(case.runs[0], settings)
        elif seed % 4 == 1:
            system = fw.weak_system(case.runs[0], **settings)
            assert np.isfinite(system["G"]).all() and np.isfinite(system["b"]).all()


@pytest.mark.parametrize("seed", QUICK_SEEDS)
def test_a_result_or_a_refusal(seed):
    check(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SLOW_SEEDS)
def test_a_result_or_a_refusal_on_more_seeds(seed):
    check(seed)
