"""Where compiled kernels and FFTW wisdom are kept between runs."""

import getpass
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import filelock


def _candidates() -> Iterator[Path]:
    if chosen := os.environ.get("FASTWSINDY_CACHE_DIR"):
        yield Path(chosen)
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "fastwsindy")
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    with suppress(OSError):
        yield Path(tempfile.gettempdir(), f"fastwsindy-{user}")


@cache
def cache_directory() -> Path | None:
    """The first writable folder that is ours alone (it holds code that we will run), if any."""
    for folder in _candidates():
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            if not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid():
                return folder
    return None


@contextmanager
def writing_cache(folder: Path) -> Iterator[None]:
    """Serialise writers, for when many jobs start at once. Raises OSError if it cannot."""
    with filelock.FileLock(folder / "lock", timeout=20):
        yield
