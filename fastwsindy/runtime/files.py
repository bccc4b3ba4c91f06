"""Paths and URLs, and writing a file so that a crash leaves the old one or the new one."""

import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from ..errors import InputError

DRAFT = ".partial"
_URL = re.compile(r"(?:\w+::)*[a-zA-Z][a-zA-Z0-9+.-]+://")  # as fsspec spells them, chains too


def is_url(name: Any) -> bool:
    return isinstance(name, str) and bool(_URL.match(name))


def local_path(name: Any) -> Path | None:
    """What a path or a `file://` URL names on this machine. None for anything else."""
    if not isinstance(name, str | os.PathLike):
        return None
    if not is_url(name):
        return Path(os.path.expanduser(name))
    url = urlsplit(str(name))
    is_local = url.scheme.lower() == "file" and url.netloc in ("", "localhost")
    return Path(unquote(url.path)) if is_local else None


def without_secrets(text: str) -> str:
    """The text without the password and the query of any URL in it, since either may be a key."""
    return re.sub(r"(://)(?:[^/\s]*@)?([^?\s]*)(?:\?\S*)?", r"\1\2", text)


def output_path(name: Any) -> Path:
    """The path of something that we write, or have written. A run store needs locks and renames,
    which only a file system has."""
    path = local_path(name)
    # Path("s3://bucket") has lost a slash, and would be a folder called "s3:".
    if path is None or re.fullmatch(r"[a-zA-Z][\w+.:-]+:", "".join(path.parts[:1])):
        what = without_secrets(str(name)) if path or is_url(name) else f"a {type(name).__name__}"
        raise InputError(
            f"{what} is not on a file system, and runs and reports are kept only there; give a "
            "local path, and copy to or from it"
        )
    return path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a draft's path; the draft becomes `path` if the block succeeds.

    The name is random, since processes on machines that share a folder may have the same id.
    """
    if not path.parent.is_dir() or path.is_dir():
        raise InputError(f"cannot write {path}; name a file in a folder that exists")
    draft = path.with_name(f".{path.name}.{os.getpid()}{secrets.randbelow(10**9)}{DRAFT}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
