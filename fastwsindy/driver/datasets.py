"""Between a simulation and xarray: snapshots that are gathered, and solutions that are labelled."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray

from ..errors import InputError
from ..runtime.arrays import Array
from ..settings import flag
from ..solving.lines import Lines
from ..sources.limits import megabytes
from ..sources.reading.source import Source
from ..streaming.intake import Intake


def _shapes(snapshot: Mapping[str, Array]) -> dict[str, tuple[int, ...]]:
    return {name: values.shape for name, values in snapshot.items()}


def gathered(snapshots: Iterable[Any], axes: Sequence[str], most: int) -> Any:
    """As a Dataset, of up to so many bytes. A simulation reads them more than once."""
    kept: list[dict[str, Array]] = []
    size = 0
    for snapshot in snapshots:
        named = snapshot if isinstance(snapshot, Mapping) else {"u": snapshot}
        kept.append({name: np.array(values) for name, values in named.items()})
        if len(kept) > 1 and _shapes(kept[-1]) != _shapes(kept[-2]):
            raise InputError(
                f"snapshot {len(kept) - 1} has other fields or another shape than the one before; "
                "keep one grid for all"
            )
        size += sum(values.nbytes for values in kept[-1].values())
        if size > most:
            raise InputError(
                f"simulate must hold an iterable's snapshots, and these pass {megabytes(most)}; "
                f"give fewer, a file, or more {flag('max_memory')}"
            )
    variables = {}
    for name in list(kept[0]):
        stacked = np.array([arrays.pop(name) for arrays in kept])  # popped, to free the copies
        variables[name] = ("time", *axes)[: stacked.ndim], stacked
    return xarray.Dataset(variables)


def like_the_data(
    fields: Mapping[str, Array],
    lines: Lines,
    source: Source,
    intake: Intake,
    given: Mapping[str, Any],
) -> Any:
    """`fields[name][snapshot, point...]`, with the data's own names, coordinates and directions,
    and any end that they repeat. Where `given` options replace a coordinate, it is computed."""
    grid, axes = lines.grid, lines.system.symbols.axes
    counts = [size + (axis in source.repeated) for axis, size in enumerate(grid.shape)]
    computed = [lines.replay.times, *grid.coordinates(list(map(np.arange, counts)))]
    is_grid_given = any(given.get(option) is not None for option in ("dx", "origin"))
    coordinates: dict[str, Any] = {}
    for i, (name, stored) in enumerate(source.coordinates()):
        is_given = is_grid_given if i else given.get("dt")
        is_computed = stored is None or is_given
        coordinates[name or ("time", *axes)[i]] = computed[i] if is_computed else stored
    dims = tuple(coordinates)

    def variable(values: Array) -> Any:
        for axis in source.repeated:
            values = values.take(range(counts[axis]), axis - len(axes), mode="wrap")
        return dims[-values.ndim :], values

    variables = {}
    for name, is_complex in intake.inputs.items():
        if is_complex and {f"{name}re", f"{name}im"} <= set(fields):
            variables[name] = variable(fields[f"{name}re"] + 1j * fields[f"{name}im"])
        else:
            variables |= {
                n: variable(fields[n]) for n in (name, f"{name}re", f"{name}im") if n in fields
            }
    if "time" not in dims:
        coordinates["time"] = dims[0], coordinates[dims[0]]
    if not lines.free.all():
        coordinates["from_data"] = variable(~lines.free)
    spacings = zip(dims, source.spacings, strict=True)
    reversals = {dim: slice(None, None, -1) for dim, spacing in spacings if spacing.descending}
    return xarray.Dataset(variables, coordinates).isel(reversals)
