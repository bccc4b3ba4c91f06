"""Decides which form a table has: by times, a logger's, long, in blocks, or a matrix."""

import re
from dataclasses import replace
from pathlib import Path

from ...errors import InputError
from ..catalog import Catalog, interpreting
from .lines import encoding_of
from .loggers import logger_table
from .long import long_table, names_of, table_by_times
from .matrices import is_even, matrix, stacked
from .scanning import WIDEST_LONG, Table, read_table
from .times import with_one_time

_FIELDS = "uvw"


def _without_headings(label: str, table: Table) -> Catalog | None:
    """A long table, whose fields are then u, v and w; or a profile, with its places first."""
    width = len(table.columns)
    first = table.columns[0]
    names = [(f"column{i + 1}", "") for i in range(width)]
    if table.time_unit:
        names[0] = "t", table.time_unit
    elif 1 < width <= 1 + len(_FIELDS) and first.dtype.kind == "f" and is_even(first):
        names[0] = "x", ""
    elif width + bool(table.blocks) < 3:
        return None
    catalog = long_table(label, table, names)
    if not catalog:
        return None
    fields = [name for name, v in catalog.variables.items() if v.dims != (name,)]
    fields.sort(key=lambda name: -catalog.variables[name].rank)
    renamed = dict(zip(fields, _FIELDS if len(fields) <= len(_FIELDS) else (), strict=False))
    variables = {renamed.get(k, k): v for k, v in catalog.variables.items()}
    return replace(catalog, variables=variables, is_bare=len(fields) == 1 and width == 2)


def open_table(path: Path) -> Catalog | None:
    """The arrays in a text table; None if the file is no text."""
    encoding = encoding_of(path)
    if not encoding:
        return None
    with interpreting(str(path)):
        return _catalog(str(path), with_one_time(read_table(path, encoding), str(path)))


def _catalog(label: str, table: Table) -> Catalog:
    names = names_of(table)
    width = len(table.columns)
    if catalog := table_by_times(label, table) or logger_table(label, table):
        return catalog
    stems = {re.sub(r"[-+\d.,]+", "", name) for name, _ in (names or [])[1:]}
    if names and (width <= WIDEST_LONG or len(stems) > 2):
        if catalog := long_table(label, table, names):
            return catalog
        raise InputError(
            f"the columns of {label} ({', '.join(name for name, _ in names)[:200]}) do not give "
            "each row a point of its own; it needs one for time and one for each axis: t, x, y, z"
        )
    if width <= WIDEST_LONG:
        catalog = _without_headings(label, table)
        if catalog:
            return catalog
    return stacked(label, table) if table.blocks else matrix(label, table)
