"""Calibration on its own, and a way to switch one of its rules off."""

import warnings
from unittest.mock import patch

import numpy as np

import fastwsindy as fw
from fastwsindy.calibrate.step import calibrate
from fastwsindy.runtime.group import Group
from fastwsindy.settings import Settings
from fastwsindy.streaming.stream import Stream

from ..switches import with_clause


def plan_of(data, dx, dt, **settings):
    """The plan that a record is given. `data` is an array for u, or a dict of arrays."""
    fields = data if isinstance(data, dict) else {"u": data}
    stream = Stream(Settings(dx, dt, **settings), Group())
    frames = (dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True))
    sample = stream.sample(stream.read(frame, None) for frame in frames)
    return calibrate(sample, stream.problem)


def replaced(name, value):
    """A context in which something of `calibrate`, such as "lags.MAIN_SHARE", has this value."""
    return patch(f"fastwsindy.calibrate.{name}", value)


def rewritten(name, old, new):
    """`with_clause`, for a function of `calibrate`."""
    return with_clause(f"calibrate.{name}", old, new)


def identified(data, **options):
    """The result, whatever it warns of: with a rule off, it often should."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fw.IdentificationWarning)
        return fw.identify(data, advice=False, **options)


def error(result, truth):
    """The largest relative error of a true coefficient in u_t. It is 1 for a missing term."""
    equation = result.equations["u_t"]
    return np.max([abs(equation.get(term, 0) / value - 1) for term, value in truth.items()])


def assert_needed(rule, off, data, truth, within, beyond, **options):
    """The equation has the true terms, `within` this error. With the `rule` replaced by `off`, its
    error is `beyond` the other."""
    result = identified(data, **options)
    assert result.equations["u_t"].keys() == truth.keys()
    assert error(result, truth) < within
    with replaced(rule, off):
        assert error(identified(data, **options), truth) > beyond
