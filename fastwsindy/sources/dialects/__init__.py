"""What a solver or an instrument means by the arrays in its HDF5 file or zarr store.

Each module's `describe` gives None for a catalog that is not of its kind. Otherwise it gives one
with named dimensions and a coordinate for each, from which `layout` needs to guess nothing.
"""

from collections.abc import Sequence

from ..catalog import Catalog
from ..names import short
from . import dedalus, fluidsim, ome_zarr, openpmd, pdebench, py_pde, pyclaw, the_well, vtkhdf

_DIALECTS = dedalus, the_well, pdebench, openpmd, py_pde, ome_zarr, pyclaw, fluidsim, vtkhdf


def described(catalog: Catalog, wanted: Sequence[str]) -> Catalog:
    """The catalog as the first dialect that knows it describes it. It is left as it is if none
    does, or if the user asks for an array that the description leaves out."""
    for dialect in _DIALECTS:
        if description := dialect.describe(catalog):
            known = set(map(short, description.variables))
            left_out = (name in catalog.variables and short(name) not in known for name in wanted)
            return catalog if any(left_out) else description
    return catalog
