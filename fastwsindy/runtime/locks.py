"""A lock between processes, where the file system has locks."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock


def _has_locks(folder: Path) -> bool:
    """Lustre without its flock option, and NFS without its lock daemon, refuse every lock."""
    if os.name != "posix":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


@contextmanager
def exclusive(path: Path, timeout: float) -> Iterator[None]:
    """Hold the lock file `path`, or raise `TimeoutError`.

    Without locks it keeps nobody out. A marker file would, but it would also outlive a killed
    job and keep out the job that resumes it.
    """
    if not _has_locks(path.parent):
        path.touch()
        yield
        return
    with filelock.FileLock(path, timeout=timeout):
        yield
