"""`fastwsindy demo` simulates a noisy example, identifies its equation and plots it."""

import argparse
import sys
import tempfile
from functools import partial
from pathlib import Path

from .. import identify
from ..examples import EXAMPLES
from ..runtime.files import output_path
from ..runtime.head_start import telling_of_compilation
from .identify import print_result
from .simulate import simulate


def run(arguments: argparse.Namespace) -> None:
    folder = output_path(arguments.dir)
    print("Kuramoto-Sivashinsky, u_t = -u_xx - u_xxxx - (u^2)_x, with 20% noise.\n", flush=True)
    with (
        tempfile.TemporaryDirectory() as scratch,
        telling_of_compilation(partial(print, file=sys.stderr)),
    ):
        simulate(EXAMPLES["ks"], Path(scratch, "ks.zarr"), steps=1000, noise=0.2, seed=0)
        result = identify(Path(scratch, "ks.zarr"))
    print_result(result)
    folder.mkdir(parents=True, exist_ok=True)
    result.plot(folder / "ks.png")
    result.report(folder / "ks.html")
    print(f"\nPlot: {folder / 'ks.png'}\nReport: {folder / 'ks.html'}")
