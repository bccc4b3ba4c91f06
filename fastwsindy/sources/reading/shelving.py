"""Keeps the files of only one of many runs open at a time, as a process may hold only so many."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from ..catalog import Index
from .source import Source

Opener = Callable[[], list[Source]]


class RunShelf:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._held: tuple[Opener, list[Source]] | None = None

    def close(self) -> None:
        if self._held:
            self._held[1][0].catalog.resources.close()
        self._held = None

    def put_away(self, sources: list[Source], again: Opener) -> None:
        """Close the sources' files. When one of their fields is read, `again` opens them anew."""
        sources[0].catalog.resources.close()
        for number, source in enumerate(sources):
            for name, field in source.fields.items():
                fetch = partial(self._fetch, again, number, name)
                field.variable = replace(field.variable, fetch=fetch)

    def _fetch(self, again: Opener, number: int, name: str, index: Index) -> Any:
        with self._lock:
            if not self._held or self._held[0] is not again:
                self.close()
                self._held = again, again()
            return self._held[1][number].fields[name].variable.fetch(index)
