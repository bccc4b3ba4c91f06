"""What the tests of readers share."""

import numpy as np
import xarray as xr

from fastwsindy.driver.opening import request_for
from fastwsindy.sources.reading.opening import open_sources

from ..support import assert_equation
from .saved_files import IN_A_LINE, IN_A_PLANE


def assert_true_equation(record):
    truth = IN_A_PLANE if len(record["settings"]["axes"]) == 2 else IN_A_LINE
    assert_equation(record["equations"]["u_t"], truth, 2e-3)


def read(data, variables=None, time_axis=None, select=None, **settings):
    """The fields and the coordinates that `identify` would be given."""
    (source,) = open_sources(data, request_for(variables, time_axis, None, select, settings))
    dims, box = ("t", *source.axes), (slice(None),) * len(source.shape)
    places = [
        own.origin + own.step * (np.arange(size) if own.ticks is None else own.ticks[:size])
        for own, size in zip(source.spacings, source.shape, strict=True)
    ]
    with source.catalog.resources:
        fields = {name: (dims, np.array(field.read(box))) for name, field in source.fields.items()}
    return xr.Dataset(fields, dict(zip(dims, places, strict=True)))
