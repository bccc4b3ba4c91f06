"""Writing a file so that a crash leaves the old one or the new one."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError

DRAFT = ".partial"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a draft's path; the draft becomes `path` if the block succeeds.

    The name is random, since processes on machines that share a folder may have one number.
    """
    if not path.parent.is_dir() or path.is_dir():
        raise InputError(f"cannot write {path}; name a file in a folder that exists")
    draft = path.with_name(f".{path.name}.{os.getpid()}{secrets.randbelow(10**9)}{DRAFT}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
