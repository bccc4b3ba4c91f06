"""The command's peak memory beside what `inspect` foretells, as the library grows.

The records are long enough to fill the evidence, and one speed drifts, so that the search for
change runs too.
"""

import json
import os
import subprocess
import sys
import tempfile

import numpy as np

from .tables import table

# Fields, equations, highest degree and highest derivative.
LIBRARIES = [(1, 1, 4, 4), (2, 1, 4, 4), (2, 2, 4, 4), (3, 1, 4, 4), (3, 3, 4, 4), (4, 1, 4, 6)]


def _waves(seed: int, steps: int = 1500) -> np.ndarray:
    rng, k, x = np.random.default_rng(seed), np.arange(1, 9), np.arange(128) * np.pi / 64
    t = 0.02 * np.arange(steps)[:, None, None]
    distance = (1 + 0.37 * seed) * t + (seed == 0) * np.sin(t / 5)
    u = (np.cos(k * (x[:, None] - distance) + rng.uniform(0, 7, 8)) / k**0.5).sum(axis=-1)
    return u + 0.02 * rng.standard_normal(u.shape)


def _command(*arguments: str) -> tuple[str, float]:
    """Its output, and its peak memory in bytes."""
    with tempfile.TemporaryFile("w+") as out:
        child = subprocess.Popen([sys.executable, "-m", "fastwsindy", *arguments], stdout=out)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            raise RuntimeError(f"fastwsindy {arguments[0]} failed")
        out.seek(0)
        return out.read(), usage.ru_maxrss * 1024


def _row(fields: int, equations: int, degree: int, order: int) -> list:
    names = "abcd"[:fields]
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/u.npz"
        np.savez(path, dx=np.pi / 64, dt=0.02, **{n: _waves(i) for i, n in enumerate(names)})
        flags = [path, "--json", "--quiet", f"--var={','.join(names)}", "--threads=1"]
        flags += [f"--lhs={name}_t" for name in names[:equations]]
        flags += [f"--max-degree={degree}", f"--max-derivative={order}"]
        said = json.loads(_command("inspect", *flags)[0])
        peak = _command("identify", *flags, "--out", f"{folder}/run.zarr")[1]
    foretold = sum(said["memory_bytes"].values())
    return [
        said["terms"],
        equations,
        round(foretold / 1e6),
        round(peak / 1e6),
        f"{peak / foretold:.2f}",
    ]


if __name__ == "__main__":
    _row(*LIBRARIES[0])  # compiling takes memory of its own
    table(
        ["terms", "equations", "inspect, MB", "peak, MB", "ratio"],
        (_row(*own) for own in LIBRARIES),
    )
