"""The entry point: turns errors, warnings and signals into one line each and an exit status."""

import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from .. import IdentificationWarning, InputError
from .arguments import build_parser


def _say(kind: str, message: object) -> None:
    text = "".join(c if c.isprintable() else " " for c in str(message))
    print(f"fastwsindy: {kind}: {text}", file=sys.stderr, flush=True)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    _say("warning", message)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", IdentificationWarning)
            warnings.showwarning = _show_warning
            import_module(f".{arguments.command}", __package__).run(arguments)
    except InputError as error:
        _say("error", error)
        return 2
    except BrokenPipeError:
        return 128 + signal.SIGPIPE
    except OSError as error:
        _say("error", f"{error}; check the path, its permissions and the free space")
        return 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    return 0
