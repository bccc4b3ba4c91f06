"""`fastwsindy demo`."""

import argparse
import tempfile
from pathlib import Path

from .. import identify
from .identify import print_result
from .simulate import simulate


def run(arguments: argparse.Namespace) -> None:
    print("Kuramoto-Sivashinsky, u_t = -u_xx - u_xxxx - (u^2)_x, with 1% noise.\n", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        simulate("ks", Path(scratch, "ks.zarr"), 1000, 0.01, 0)
        print_result(identify(Path(scratch, "ks.zarr"), method="paper"))
