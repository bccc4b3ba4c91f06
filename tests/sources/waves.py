"""A small travelling wave, by which a test sees that each value has its own time and place."""

import warnings

import numpy as np

import fastwsindy as fw

TIMES, X = 0.125 * np.arange(12), 0.25 * np.arange(16)


def wave(t, x=X):
    return 3 + np.sin(x - t)


def opened(data, **options):
    """The loaded record, and its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        dataset = fw.open_dataset(data, **options)
    ours = (str(w.message) for w in caught if w.category is fw.IdentificationWarning)
    with dataset:
        return dataset.load(), " ".join(ours)


def assert_is_wave(field, times):
    assert field.time.shape == times.shape and np.allclose(field.time, times)
    assert np.allclose(field, wave(times[:, None], field[field.dims[1]].values), atol=1e-6)
