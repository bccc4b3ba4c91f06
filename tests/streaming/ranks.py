"""Run under mpiexec by test_mpi.py. Every rank checks its own results."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import fastwsindy as fw
import fastwsindy.identification
from fastwsindy.examples import EXAMPLES

from ..records import PLUME_STEPS, noisy, plume
from ..support import stream

WORLD, FOLDER = MPI.COMM_WORLD, Path(sys.argv[1])
STEPS = {2: {"dx": 0.0156, "dt": 0.0122}, 3: {"dx": 0.0491, "dt": 0.0122}}
PAPER = {"method": "paper", "half_width": 8, "degree": 7, "stride": 3}


def cuts(size, parts):
    """Uneven, and the first part is thinner than any test function."""
    return [0, *np.linspace(3, size, parts).astype(int)] if parts > 1 else [0, size]


def check(found, expected):
    assert found.equations["u_tt"] == pytest.approx(expected.equations["u_tt"], rel=1e-9, abs=0)
    assert all(other == found.equations for other in WORLD.allgather(found.equations))


def agreement(ndim, options):
    data = np.load(FOLDER / f"{ndim}.npy")
    options = STEPS[ndim] | options | {"lhs": "u_tt", "threads": 1}
    expected = fw.identify(data, **options)
    check(fw.identify(FOLDER / f"{ndim}.npy", comm=WORLD, **options), expected)
    expected = stream(fw.OnlineWSINDy(**options), data)[-1]
    dims = MPI.Compute_dims(WORLD.size, ndim)[::-1]
    grid = WORLD.Create_cart(dims)
    edges = [
        cuts(n, d)[c : c + 2] for n, d, c in zip(data.shape[1:], dims, grid.coords, strict=True)
    ]
    block = data[(slice(None), *(slice(*pair) for pair in edges))]
    check(stream(fw.OnlineWSINDy(comm=grid, **options), block)[-1], expected)
    model = fw.OnlineWSINDy(comm=WORLD, offset=[pair[0] for pair in edges], **options)
    stream(model, block[:20])
    model.save(FOLDER / f"rank{WORLD.rank}")
    check(
        stream(fw.OnlineWSINDy.load(FOLDER / f"rank{WORLD.rank}", comm=WORLD), block[20:])[-1],
        expected,
    )
    model.save(FOLDER / "all")  # the ranks keep their offsets
    check(stream(fw.OnlineWSINDy.load(FOLDER / "all", comm=WORLD), block[20:])[-1], expected)


def mending():
    """Mended points at a block's edge can differ a little; all else is the same on every rank."""
    rng, data = np.random.default_rng(0), np.load(FOLDER / "2.npy")
    data += 8 * (rng.random(data.shape) < 0.005) + 0.02 * rng.standard_normal((len(data), 1, 1))
    data[rng.random(data.shape) < 0.02], data[30] = np.nan, 0
    options = STEPS[2] | {"lhs": "u_tt", "threads": 1}
    expected, found = fw.identify(data, **options), fw.identify(data, comm=WORLD, **options)
    assert found.equations["u_tt"] == pytest.approx(expected.equations["u_tt"], rel=2e-3)
    assert all(other == found.settings for other in WORLD.allgather(found.settings))
    for key in "outliers", "missing", "frames":
        assert found.settings["mended"][key] == pytest.approx(
            expected.settings["mended"][key], 0.02
        )
    assert found.settings["noise_form"].keys() == {"frame_offset"}


def functions():
    """The root has no value near one corner alone, which not every rank holds."""
    data = np.load(FOLDER / "2.npy")
    terms = ["u_xx", "u_yy", "u^3", "tanh(u_x*u_y)", "sqrt(x + y - 0.1 + 0.01*u)"]
    options = STEPS[2] | {"lhs": "u_tt", "threads": 1, "library": fw.Library([], force=terms)}
    expected, found = fw.identify(data, **options), fw.identify(data, comm=WORLD, **options)
    assert found.equations["u_tt"] == pytest.approx(expected.equations["u_tt"], rel=1e-6)
    assert found.settings["mended"]["undefined"] == terms[-1:]


def a_region():
    data = noisy(plume(), 0.02, 0)
    expected, found = (fw.identify(data, comm=own, **PLUME_STEPS) for own in (None, WORLD))
    assert found.equations["u_t"] == pytest.approx(expected.equations["u_t"], rel=1e-5)
    assert found.settings["set_aside"] == expected.settings["set_aside"] != {}


def a_flow():
    flow = EXAMPLES["navier-stokes"].variant(pressure=False)
    snapshots = list(flow.snapshots(24, noise=0.02, shape=(24, 24, 24)))
    data = {name: np.array([own[name] for own in snapshots]) for name in "uvw"}
    options = {"dx": flow.dx, "dt": flow.dt, "periodic": True, "threads": 1}
    expected, found = (fw.identify(data, comm=own, **options) for own in (None, WORLD))
    assert found.vector_equations["U_t"] == pytest.approx(
        expected.vector_equations["U_t"], rel=1e-5
    )
    assert found.hidden
    with pytest.raises(fw.InputError, match="whole snapshots"):
        fw.identify({"rot": data["u"][:, 0]}, comm=WORLD, vorticity="rot", **options)


def errors():
    """What goes wrong on the last rank is raised on all, and the model goes on."""
    last, good = WORLD.rank == WORLD.size - 1, np.ones((30, 40))
    for options in {}, PAPER:
        model = fw.OnlineWSINDy(1, 1, comm=WORLD, **options)
        model.update(good)
        for bad, message in (good[:5], "shape"), (good * np.inf, "infinite"):
            with pytest.raises(fw.InputError, match=f"rank {WORLD.size - 1}.*{message}"):
                model.update(bad if last else good)
        assert model.update(good) is None
    with pytest.raises(fw.InputError, match="overlap"):
        fw.OnlineWSINDy(1, 1, comm=WORLD, offset=(0, 0)).update(good)
    with pytest.raises(fw.InputError, match="differ"):
        fw.OnlineWSINDy(1, 1 + last, comm=WORLD).update(good)
    with pytest.raises(fw.InputError, match="dt"):
        fw.OnlineWSINDy(1, -1 if last else 1, comm=WORLD)


def one_rank_warns():
    model, steady = fw.OnlineWSINDy(1, 1, comm=WORLD), np.random.default_rng(0).random((80, 64))
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert stream(model, steady)[-1].warnings
        assert fw.identify(steady, dx=1, dt=1, comm=WORLD).warnings
    assert len(caught) == (0 if WORLD.rank else 2)


warnings.simplefilter("ignore", fw.IdentificationWarning)
fastwsindy.identification.what_would_help = lambda *_, **__: ""
# More ranks than cores spend most of their time waiting, so four get only the blocks in 2D.
if WORLD.size == 4:
    agreement(2, {"periodic": "y", "library": fw.Library([], force=["lap(u)", "u^3", "u_x*u_y"])})
else:
    agreement(3, {"periodic": "y"})
    agreement(2, PAPER)
    mending()
    a_region()
    functions()
    a_flow()
    errors()
    one_rank_warns()
print("checked")
