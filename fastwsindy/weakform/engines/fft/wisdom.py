"""FFTW's measured plans, kept between runs."""

import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pyfftw

from ....runtime.cache import cache_directory, writing_cache

_planning = threading.Lock()  # FFTW's planner is not thread-safe


@contextmanager
def planning() -> Iterator[None]:
    """Make plans with the stored wisdom, and store what they add. Damaged wisdom is ignored."""
    folder = cache_directory()
    with _planning:
        if folder:
            with suppress(OSError, ValueError, TypeError, IndexError, AttributeError):
                stored = json.loads((folder / "wisdom.json").read_text())
                pyfftw.import_wisdom([text.encode() for text in stored])
        known = pyfftw.export_wisdom()
        yield
        wisdom = pyfftw.export_wisdom()
        if folder and wisdom != known:
            with suppress(OSError), writing_cache(folder):
                draft = folder / "wisdom.draft"
                draft.write_text(json.dumps([text.decode() for text in wisdom]))
                draft.replace(folder / "wisdom.json")
