"""An axis of which one point is selected is no axis: the record is then a plane, or a line."""

from dataclasses import replace

from ..catalog import Catalog
from ..views import pick
from .axes import find_axes, labels
from .request import Request, selected


def selected_planes(catalog: Catalog, lead: str, request: Request) -> tuple[Catalog, Request]:
    """The catalog with each such axis cut to length 1, and the request without its selection."""
    if not request.select:
        return catalog, request
    select = dict(request.select)
    variables = dict(catalog.variables)
    shape = variables[lead].shape
    dims = labels(variables[lead])
    space = find_axes(catalog, lead, request).space
    for axis in (axis for axis in space if axis.name in select and len(space) > 1):
        wanted = selected(axis.name, select[axis.name], shape[axis.index])
        if len(wanted) > 1:
            continue
        del select[axis.name]
        for name, variable in variables.items():
            names = labels(variable) or ()
            if dims and dims[axis.index] in names:
                variables[name] = pick(variable, names.index(dims[axis.index]), wanted[0])
            elif not dims and catalog.variables[name].shape == shape:
                variables[name] = pick(variable, axis.index, wanted[0])
            elif name == axis.coordinate:
                variables[name] = pick(
                    variable, variable.shape.index(max(variable.shape)), wanted[0]
                )
    return replace(catalog, variables=variables), replace(request, select=select)
