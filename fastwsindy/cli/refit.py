"""`fastwsindy refit` chooses the terms again from a stored run, with a changed library."""

import argparse
from dataclasses import replace
from typing import Any

from .. import Library, Result
from .identify import library_changes, show


def _changed(library: Any, changes: dict[str, Any], only_terms: bool) -> Any:
    """The run's library, with the flags added to those that made it."""
    if not isinstance(library, Library):
        return {lhs: _changed(part, changes, only_terms) for lhs, part in library.equations.items()}
    if only_terms:
        return Library([], **changes)
    lists = {k: (*getattr(library, k), *changes.get(k, ())) for k in ("add", "drop", "force")}
    known = {**library.known, **changes.get("known", {})}
    merged: dict[str, Any] = {**changes, **lists, "known": known}
    return replace(library, **merged)


def run(arguments: argparse.Namespace) -> None:
    result = Result.open(arguments.run)
    library = _changed(result._library(), library_changes(arguments), arguments.only_terms)
    show(result.refit(library), arguments.json)
