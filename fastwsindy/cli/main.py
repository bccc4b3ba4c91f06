"""The entry point: turns errors, warnings and signals into one line each and an exit status."""

import io
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from .. import IdentificationWarning, InputError
from ..errors import printable
from ..runtime.launcher import mpi_world
from .arguments import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    comm: Any = None
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name in any script, on any terminal
        sys.stdout.reconfigure(errors="backslashreplace")

    def say(kind: str, message: object) -> None:
        if not (comm and comm.Get_rank()):
            print(f"fastwsindy: {kind}: {printable(message)}", file=sys.stderr, flush=True)

    try:
        if arguments.command in ("identify", "check"):
            arguments.comm = comm = None if arguments.no_mpi else mpi_world()
        with warnings.catch_warnings():
            warnings.simplefilter("always", IdentificationWarning)
            warnings.showwarning = lambda message, *_, **__: say("warning", message)
            import_module(f".{arguments.command}", __package__).run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader has had enough, as `head` has
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # for the flush at exit
        return 0
    except InputError as error:
        say("error", error)
        return 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except Exception as error:
        if comm:  # the other ranks know nothing of it, and would wait for ever
            traceback.print_exc()
            comm.Abort(1)
        if isinstance(error, MemoryError):
            say("error", "out of memory; give a budget with --max-memory, or --select less")
            return 2
        if not isinstance(error, OSError):
            raise
        say("error", f"{error}; check the path, its permissions and the free space")
        return 2
    return 0
