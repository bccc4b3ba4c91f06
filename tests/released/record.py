"""Records what a release stores and offers, for test_stored.py and test_interface.py.

Run it once for each release, in a checkout of that release, and commit what it writes:

    python -m tests.released.record tests/data/release_VERSION

Names of records after the path make an archive of just those, which keeps each small. An archive
holds the inputs too, so that the tests need no solver to give the same bits again.
"""

import json
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import fastwsindy as fw
from benchmarks.switching import KS, forced_ks

from ..checking.support import flow
from ..maps.media import carried
from .surface import describe, surface, whole

RING = np.arange(96) * 2 * np.pi / 96
FEW = ["1", "u", "u_x", "u_xx", "u_xxx", "u_xxxx", "u^2", "(u^2)_x"]
PAIR = ["u", "v", "u_x", "v_x", "u_xx", "v_xx", "u*v"]


def _noisy(u, ratio):
    """Rounded to float16, which halves the archive and is far below the noise."""
    noise = np.random.default_rng(u.size).standard_normal(u.shape)
    return (u + ratio * u.std() * noise).astype("f2")


def _waves(rate, steps, dt):
    k, t = np.arange(1, 7)[:, None, None], (dt * np.arange(steps))[:, None]
    return np.exp(rate(1j * k) * t + 1j * k * (RING + k)).sum(axis=0)


def records():
    """By name: the fields, and the settings that a user would give."""
    rest = 1e-4 * np.random.default_rng(0).standard_normal(256)
    event = forced_ks(320, lambda step: {3: 0.3 * (step > 240)}, rest)
    pair = _waves(lambda ik: -ik + 0.02 * ik**2 + 2j, 150, 0.02)
    u, v = _noisy(pair.real, 0.02), _noisy(pair.imag, 0.02)
    u[:, 40:43] = np.nan
    plain = _waves(lambda ik: -ik + 0.05 * ik**2, 150, 0.02).real
    slow = _waves(lambda ik: -ik + 0.05 * ik**2, 520, 1e-4).real
    ring = {"dx": RING[1], "dt": 0.02, "stride": 4}
    blank, times = _noisy(plain, 0.02), 0.02 * np.arange(150) + 0.006 * np.sin(np.arange(150) ** 2)
    blank[[97, 98]] = 0
    uneven = _waves(
        lambda ik: -ik + 0.05 * ik**2, 150, times / np.maximum(np.arange(150), 1e-9)
    ).real
    t, rng = 0.02 * np.arange(150)[:, None], np.random.default_rng(0)
    puffs = np.exp(-8 * (RING - 4) ** 2) * np.sin(5 * t)
    gains = (1 + 0.03 * rng.standard_normal(96)) * (1 + 0.03 * rng.standard_normal(t.shape))
    velocity = {name: _noisy(flow(120)[name][:, ::2, ::2], 0.01) for name in "uv"}
    return {
        "flow": (velocity, {"dx": np.pi / 12, "dt": 0.04, "periodic": True, "stride": 4}),
        "source": ({"u": _noisy(plain + puffs, 0.02)}, {"dx": RING[1], "dt": 0.02, "library": FEW}),
        "sensors": ({"u": _noisy(plain * gains, 0.005)}, ring | {"library": FEW}),
        "medium": (
            {"u": _noisy(carried(), 0.02)},
            {"dx": np.pi / 64, "dt": 0.02, "maps": True, "library": FEW[1:4]},
        ),
        "doubtful": ({"u": _noisy(plain, 0.02)}, ring | {"library": ["u_x"]}),
        "known": ({"u": _noisy(plain, 0.02)}, ring | {"library": FEW, "known": {"u_x": -1.0}}),
        "far": ({"u": 300 + _noisy(plain, 0.02).astype("f4")}, ring | {"library": [*FEW, "x*u"]}),
        "bad frames": ({"u": blank}, ring | {"library": FEW}),
        "uneven": ({"u": _noisy(uneven, 0.02), "t": times}, {"dx": RING[1], "library": FEW}),
        "single": ({"u": _noisy(plain, 0.02)}, ring),
        "offset": ({"u": 30 + _noisy(plain, 0.02).astype("f4")}, ring | {"library": FEW}),
        "masked system": ({"u": u, "v": v}, ring | {"library": PAIR, "half_width": 10}),
        "event": ({"u": _noisy(event, 0.05)}, {"dx": KS.dx, "dt": KS.dt, "library": FEW}),
        "slow": ({"u": _noisy(slow, 0.05)}, ring | {"dt": 1e-4, "library": FEW[1:4]}),
    }


# (record, method, snapshots taken). "event" is in a second warm-up at 110, beside its first
# pipeline, and has had its event at 300. "slow" holds the integrals of a long warm-up at 150.
STORES = [
    *(
        (name, m, 100)
        for name in ("single", "masked system")
        for m in ("adaptive", "paper", "batch")
    ),
    ("doubtful", "adaptive", 100),
    *((name, "adaptive", 100) for name in ("uneven", "flow", "source", "medium")),
    ("single", "adaptive", 30),
    ("event", "adaptive", 300),
]
CHECKPOINTS = [
    *((name, "adaptive", n) for name in ("single", "masked system") for n in (20, 100)),
    *((name, "paper", n) for name in ("single", "masked system") for n in (10, 100)),
    *((name, "adaptive", 100) for name in ("doubtful", "known", "far", "bad frames")),
    *((name, "adaptive", 100) for name in ("source", "sensors")),
    ("flow", "adaptive", 20),
    ("single", "adaptive", 0),
    ("offset", "adaptive", 100),
    ("event", "adaptive", 110),
    ("event", "adaptive", 300),
    ("slow", "adaptive", 150),
]


def keywords(options):
    """From JSON values, among which `known` stands beside the library's terms."""
    rest = {key: value for key, value in options.items() if key != "known"}
    if "known" in options:
        rest["library"] = fw.Library(options["library"], known=options["known"])
    return rest


def _stream(model, fields, start, stop):
    estimate = None
    for i in range(start, stop):
        estimate = model.update({name: u[i] for name, u in fields.items()})
    return estimate


def record(folder, names):
    data, cases = {k: v for k, v in records().items() if k in names or not names}, {}
    for name, (fields, _) in data.items():
        np.savez(folder / f"{name}.npz", **fields)
    for name, method, count in (own for own in STORES if own[0] in data):
        fields, options = data[name][0], data[name][1] | {"method": method}
        path = f"{name}, {method}, {count}.zarr"
        saved = fw.identify(fields, select={"t": slice(count)}, out=folder / path, **options)
        cases[path] = {
            "record": name,
            "options": options,
            "count": count,
            "saved": describe(saved),
            "whole": whole(saved),
            "history": {key: saved.history[key].values.tolist() for key in ("time", "residual")},
            "final": describe(fw.identify(fields, **options)),
        }
    for name, method, count in (own for own in CHECKPOINTS if own[0] in data):
        fields, options = data[name][0], data[name][1] | {"method": method}
        path, model = f"{name}, {method}, {count}.npz", fw.OnlineWSINDy(**keywords(options))
        saved = _stream(model, fields, 0, count)
        model.save(folder / path)
        cases[path] = {
            "record": name,
            "options": options,
            "count": count,
            "saved": saved and describe(saved),
            "final": describe(_stream(model, fields, count, len(fields["u"]))),
        }
    (folder / "cases.json").write_text(json.dumps(cases))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fw.IdentificationWarning)
    with tempfile.TemporaryDirectory() as scratch:
        record(Path(scratch), sys.argv[2:])
        shutil.make_archive(sys.argv[1], "zip", scratch)
    if not sys.argv[2:]:
        Path(f"{sys.argv[1]}.json").write_text(json.dumps(surface(), indent=1) + "\n")
