"""Headers that claim more than can be read are refused, without allocating what they claim."""

import subprocess
import sys

import h5py
import numpy as np
import zarr

from ..support import ROOT

# Runs the command on each file in turn, in one process with 4 GB of address space.
CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
from fastwsindy.cli.main import main
for path in sys.argv[1:]:
    assert main(["identify", path, "--quiet", "--dt", "1", *["--dx", "1"] * ("bare" in path)]) == 2
"""


def write_claims(folder):
    """By file name, what the refusal must say."""

    def bare(name, shape, chunks, **options):
        zarr.create_array(
            folder / f"bare {name}", shape=shape, chunks=chunks, dtype="f8", **options
        )

    bare("axis", (100, 10**12), (1, 1000))
    bare("volume", (100, 10**5, 10**5, 10**5), (1, 10, 10, 10))
    bare("plane", (100, 10**5, 10**5), (1, 1000, 1000))
    bare("time", (10**15, 64), (1, 64))
    bare("chunk", (100, 64), (100, 10**10))
    bare("crumbs", (100, 3 * 10**6), (1, 1))
    bare("components", (100, 64, 10**7), (1, 64, 1), dimension_names=["t", "x", "component"])
    with h5py.File(folder / "bare.h5", "w") as file:
        file.create_dataset("u", (100, 10**5, 10**5, 10**3), "f8", chunks=(1, 10, 10, 10))
    with h5py.File(folder / "coordinate.h5", "w") as file:
        u = file.create_dataset("u", data=np.ones((100, 64)))
        u.dims[0].label, u.dims[1].label = "t", "x"
        file.create_dataset("x", (10**11,), "f8", chunks=(1000,))
    with open(folder / "bare.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (100, 10**12)}
        np.lib.format.write_array_header_1_0(file, header)
    return {
        "bare axis": "1,000,000,000,000 points along x, past the limit",
        "bare volume": "past the limit",
        "bare plane": "in slabs with max_memory",
        "bare time": "snapshots, past the limit",
        "bare chunk": "compressed chunks of 8,000,000 MB",
        "bare crumbs": "chunks for one read",
        "bare components": "10,000,000 components, past the limit of 64",
        "bare.h5": "past the limit",
        "coordinate.h5": "coordinate x",
        "bare.npy": "shorter than its header says",
    }


def test_huge_claims_are_refused(tmp_path):
    claims = write_claims(tmp_path)
    line = [sys.executable, "-c", CAPPED, *(str(tmp_path / name) for name in claims)]
    done = subprocess.run(line, capture_output=True, text=True, timeout=60, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    for message, expected in zip(done.stderr.splitlines(), claims.values(), strict=True):
        assert expected in message
