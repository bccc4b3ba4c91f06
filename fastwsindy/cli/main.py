"""The entry point: turns errors, warnings and signals into one line each and an exit status."""

import os
import signal
import sys
import traceback
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from .. import IdentificationWarning, InputError
from .arguments import build_parser

_MPI_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")


def _communicator() -> Any:
    """MPI's world, if a launcher started several of us. Asking MPI itself would be slow."""
    if "PMIX_RANK" not in os.environ and all(os.environ.get(n, "1") == "1" for n in _MPI_SIZES):
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        raise InputError(
            "this is one of several MPI processes, but mpi4py cannot be loaded; install "
            "fastwsindy's mpi extra, or pass --no-mpi to let each process work alone"
        ) from None
    return MPI.COMM_WORLD


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    comm: Any = None

    def say(kind: str, message: object) -> None:
        if not (comm and comm.Get_rank()):
            text = "".join(c if c.isprintable() else " " for c in str(message))
            print(f"fastwsindy: {kind}: {text}", file=sys.stderr, flush=True)

    try:
        if arguments.command == "identify":
            arguments.comm = comm = None if arguments.no_mpi else _communicator()
        with warnings.catch_warnings():
            warnings.simplefilter("always", IdentificationWarning)
            warnings.showwarning = lambda message, *_, **__: say("warning", message)
            import_module(f".{arguments.command}", __package__).run(arguments)
    except InputError as error:
        say("error", error)
        return 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except Exception as error:
        if comm:  # the other ranks know nothing of it, and would wait for ever
            traceback.print_exc()
            comm.Abort(1)
        if not isinstance(error, OSError):
            raise
        say("error", f"{error}; check the path, its permissions and the free space")
        return 2
    return 0
