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


def gathered(snapshots: Iterable[Any], axes: Sequence[str], most: int) -> Any:
    """As a Dataset, of up to so many bytes. A simulation reads them more than once."""
    kept, size = list[dict[str, Array]](), 0
    for snapshot in snapshots:
        named = snapshot if isinstance(snapshot, Mapping) else {"u": snapshot}
        kept.append({name: np.array(values) for name, values in named.items()})
        if len({tuple((k, v.shape) for k, v in sorted(own.items())) for own in kept[-2:]}) > 1:
            raise InputError(
                f"snapshot {len(kept) - 1} has other fields or another shape than the one before; "
                "keep one grid for all"
            )
        if (size := size + sum(own.nbytes for own in kept[-1].values())) > most:
            raise InputError(
                f"simulate must hold an iterable's snapshots, and these pass {megabytes(most)}; "
                f"give fewer, a file, or more {flag('max_memory')}"
            )
    arrays = {name: np.array([own.pop(name) for own in kept]) for name in list(kept[0])}
    return xarray.Dataset({k: (("time", *axes)[: own.ndim], own) for k, own in arrays.items()})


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
    is_moved = [given.get("dt"), *[any(given.get(k) is not None for k in ("dx", "origin"))] * 3]
    coordinates = {}
    for i, (name, stored) in enumerate(source.coordinates()):
        own = computed[i] if stored is None or is_moved[i] else stored
        coordinates[name or ("time", *axes)[i]] = own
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
    more = {"time": (dims[0], coordinates[dims[0]])} if "time" not in dims else {}
    more |= {} if lines.free.all() else {"from_data": variable(~lines.free)}
    turned = (dim for dim, own in zip(dims, source.spacings, strict=True) if own.descending)
    return xarray.Dataset(variables, coordinates | more).isel(
        dict.fromkeys(turned, slice(None, None, -1))
    )
