"""MATLAB files up to v7, through SciPy. Version 7.3 is HDF5."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..catalog import Catalog, Variable


def _unpack(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    """The numeric arrays in a MATLAB value, through cells and structs."""
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names:
        for key in value.dtype.names:
            yield from _unpack(f"{name}/{key}", value[key])
    elif value.dtype.hasobject:
        for i, cell in enumerate(value.ravel(order="F")):
            yield from _unpack(name + (str(i + 1) if value.size > 1 else ""), cell)
    elif value.dtype.kind in "fiubc" and value.size:
        yield name, Variable.of(value)


def open_matlab(path: Path) -> Catalog:
    """Read the file whole: these versions cannot be read in part. An array is at most 2 GB."""
    from scipy.io import loadmat, matlab

    # MATLAB's own objects all go by one name, which is no concern of the user's.
    with warnings.catch_warnings(action="ignore", category=matlab.MatReadWarning):
        contents = loadmat(path, appendmat=False)
    variables: dict[str, Variable] = {}
    for name, stored in contents.items():
        variables.update(_unpack(name, stored))
    return Catalog(str(path), variables)
