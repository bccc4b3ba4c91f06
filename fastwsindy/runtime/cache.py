"""Where compiled kernels and FFTW wisdom are kept between runs."""

import getpass
import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path

from .locks import exclusive


def _candidates() -> Iterator[Path]:
    """Without a home, `~` stays as it is; such a path is passed over."""
    chosen = os.path.expanduser(os.environ.get("FASTWSINDY_CACHE_DIR", ""))
    if chosen and not chosen.startswith("~"):
        yield Path(chosen).absolute()
    for base in (os.environ.get("XDG_CACHE_HOME", ""), os.path.expanduser("~/.cache")):
        if os.path.isabs(base):
            yield Path(base, "fastwsindy")
            break
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    with suppress(OSError):
        yield Path(tempfile.gettempdir(), f"fastwsindy-{user}")


def _is_private(folder: Path) -> bool:
    """Whether no other user can put files in it, nor anyone at all swap it for another."""
    if not hasattr(os, "getuid"):
        return True
    status = folder.stat()
    parent_modes = (parent.stat().st_mode for parent in folder.resolve().parents)
    return (
        status.st_uid == os.getuid()
        and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
        and all(mode & stat.S_ISVTX or not mode & stat.S_IWOTH for mode in parent_modes)
    )


def private_folder(folder: Path) -> bool:
    """Make the folder if need be. True if it is writable and ours alone: we run what it holds."""
    with suppress(OSError):
        for missing in reversed([p for p in (folder, *folder.parents) if not p.exists()]):
            missing.mkdir(mode=0o700, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return _is_private(folder)
    return False


@cache
def cache_directory() -> Path | None:
    """The first private folder among the user's choice, their cache and the temporary folder."""
    return next(filter(private_folder, _candidates()), None)


def writing_cache(folder: Path) -> AbstractContextManager[None]:
    """Serialise writers, for when many jobs start at once. Raises OSError if it cannot."""
    return exclusive(folder / "lock", timeout=20)
