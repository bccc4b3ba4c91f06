import json
import os
import pty
import subprocess
import sys
import termios
from contextlib import suppress
from itertools import islice

import numpy as np
import pytest
import xarray as xr

from fastwsindy.cli.main import main
from fastwsindy.examples import EXAMPLES
from fastwsindy.examples.spectral import to_grid, to_spectrum, wavenumber

from ..support import KS_TRUTH, assert_equation


@pytest.fixture
def run(capsys):
    def call(*arguments):
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("ks") / "ks.zarr"
    assert main(["simulate", "ks", str(path), "--steps", "400", "--noise", "0.01"]) == 0
    return path


@pytest.mark.parametrize("method", ["adaptive", "paper", "batch"])
def test_simulate_then_identify(run, store, method):
    status, out, err = run("identify", store, "--json", "--method", method)
    record = json.loads(out)
    assert status == 0 and "400 snapshots, step 0.586" in err
    assert_equation(record["equations"]["u_t"], KS_TRUTH, 1e-2)
    assert record["stderr"]["u_t"].keys() == KS_TRUTH.keys()


def test_a_simulated_wave_notes_its_left_hand_side(run, tmp_path):
    run("simulate", "wave2d", tmp_path / "w.zarr", "--steps", 30, "--noise", 0.01)
    assert xr.open_zarr(tmp_path / "w.zarr", consolidated=False).u.shape == (30, 129, 403)
    found = json.loads(run("identify", tmp_path / "w.zarr", "--json")[1])["equations"]["u_tt"]
    assert_equation(found, EXAMPLES["wave2d"].truth(0), 2e-2)


def test_flags_reach_the_model(run, store):
    out = run(
        "identify", store, "--json", "--periodic", "--select", "t=10:110", "--only-terms", "--term",
        "u_xx", "--term", "u_xxxx", "--force", "(u^2)_x", "--method", "paper", "--half-width", "15",
        "--step-size", "cheap", "--initial", "u_xx=-1", "--threshold", "0.01", "--stride", "2",
    )[1]  # fmt: skip
    record = json.loads(out)
    assert {"rows": 128, "columns": 3, "half_width": [15]}.items() <= record["settings"].items()
    assert record["time"] == pytest.approx(101 * 0.586)


@pytest.mark.parametrize(
    "flags",
    [["--memory", "4"], ["--dx", "wide"], ["--select", "t"], ["--term", "u*w_x"], ["--lhs", "u^2"],
     ["--var", "w"], ["--max-degree", "99"], ["--initial", "u"], ["--resume"], ["--what"]],
)  # fmt: skip
def test_bad_input_is_one_message_and_status_2(run, store, flags):
    status, out, err = run("identify", store, "--quiet", *flags)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("fastwsindy: error: ")


def test_simulate_does_not_overwrite(run, store):
    assert "already exists" in run("simulate", "ks", store)[2]
    assert run("simulate", "ks", store.parent / "new", "--steps", 0)[0] == 2


def test_demo(run, tmp_path):
    status, out, _ = run("demo", "--dir", tmp_path)
    assert status == 0 and "u_xxxx - " in out.split("\n\n")[1]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ks.html", "ks.png"]


def test_a_terminal_shows_the_rate_and_the_equation(store):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 120))
    line = [
        sys.executable,
        "-m",
        "fastwsindy",
        "identify",
        store,
        "--follow",
        "--idle-timeout",
        "0.3",
    ]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=theirs):
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while part := os.read(ours, 4096):
                shown += part
    assert b"snapshots/s" in shown and b"u_t = -" in shown


@pytest.mark.parametrize(
    ("name", "shape"), [("ks", (256,)), ("wave2d", (64, 96)), ("wave3d", (32,) * 3)]
)
def test_simulators_solve_their_equations(name, shape):
    """Against spectral derivatives in space and differences of order 16 in time."""
    example = EXAMPLES[name]
    u = np.array(list(islice(example.snapshots(shape=shape), 17)))
    order, k = example.lhs.count("t"), wavenumber(shape, example.dx)
    stencil = np.linalg.solve(np.vander(np.arange(-8, 9) / 8, increasing=True).T, np.eye(17)[order])
    left = np.tensordot(stencil, u, 1) * order / (8 * example.dt) ** order
    now, truth = to_spectrum(u[8]), example.truth(8 * example.dt)
    right = -truth["u_xx"] * k**2 * now + truth.get("u_xxxx", 0) * k**4 * now
    right += truth.get("(u^2)_x", 0) * 1j * k * to_spectrum(u[8] ** 2)
    right = to_grid(right, shape) + truth.get("u^3", 0) * u[8] ** 3
    assert np.linalg.norm(left - right) < 1e-4 * np.linalg.norm(left)


def test_a_reader_that_stops_early_is_no_error(tmp_path):
    np.save(tmp_path / "u.npy", np.ones((20, 64)))
    line = [sys.executable, "-m", "fastwsindy", "inspect", str(tmp_path / "u.npy")]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
