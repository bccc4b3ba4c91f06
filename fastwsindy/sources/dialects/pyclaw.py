"""PyClaw's HDF5, a file a step: `patchN/q` is [equation, x, y, z], at the centres of cells.

The patch's attributes give the time `t`, the names of its `dimensions`, and `x.lower`, `x.delta`
and so on for each.
"""

import re
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..catalog import Catalog, texts
from ..limits import MOST_POINTS, check_count
from ..views import vector


def describe(catalog: Catalog) -> Catalog | None:
    attrs = catalog.attrs
    patches = [key[:-2] for key in catalog.variables if re.fullmatch(r"patch\d+/q", key)]
    dims = texts(attrs.get(f"{patches[0]}/dimensions")) if patches else []
    if not dims:
        return None
    if len(patches) > 1:
        raise InputError(
            f"{catalog.label} holds {len(patches)} patches of a refined mesh; save one grid that "
            "covers the domain"
        )
    patch = patches[0]
    state = catalog.variables[f"{patch}/q"]
    described = {}
    for dim, size in zip(dims, state.shape[1:], strict=True):
        check_count(size, MOST_POINTS, f"points along {dim}")
        cells = attrs.get(f"{patch}/{dim}.num_cells", size)
        if cells != size:
            raise InputError(
                f"q in {catalog.label} has {size} points along {dim}, but its grid has {cells} "
                "cells; save it as [equation, x, y, z], without ghost cells"
            )
        low, step = (attrs[f"{patch}/{dim}.{key}"] for key in ("lower", "delta"))
        described[dim] = vector(low + step * (np.arange(size) + 0.5), dim)
    described[f"{patch}/q"] = replace(state, dims=("component", *dims))
    return replace(catalog, variables=described, attrs={"t": attrs[f"{patch}/t"]})
