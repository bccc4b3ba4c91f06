"""`fastwsindy simulate` writes an example problem to a zarr store."""

import argparse
import math
import sys
from pathlib import Path

from tqdm import tqdm

from .. import InputError
from ..examples import EXAMPLES
from ..examples.example import Example
from ..examples.writing import write_example
from ..runtime.files import output_path


def simulate(example: Example, out: Path, steps: int | None, noise: float, seed: int) -> None:
    steps = example.steps if steps is None else steps
    if steps < 1 or seed < 0 or not 0 <= noise < math.inf:
        raise InputError("--steps must be at least 1, and --noise and --seed must be 0 or more")
    snapshots = example.snapshots(steps, noise=noise, seed=seed)
    shown = tqdm(snapshots, total=steps, unit=" snapshots", disable=None, leave=False)
    write_example(out, example, shown, steps)
    grid = " x ".join(map(str, example.shape))
    print(f"wrote {steps} snapshots of {grid} points to {out}", file=sys.stderr)


def run(arguments: argparse.Namespace) -> None:
    options = {"stirred": arguments.stirred, "pressure": not arguments.no_pressure}
    example = EXAMPLES[arguments.problem].variant(**options)
    simulate(example, output_path(arguments.out), arguments.steps, arguments.noise, arguments.seed)
