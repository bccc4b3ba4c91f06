"""What openPMD's standard allows, as its own library writes it."""

import numpy as np
import openpmd_api as api
import pytest

import fastwsindy as fw

from .waves import TIMES, X, assert_is_wave, opened, wave

pytestmark = pytest.mark.usefixtures("in_a_folder")
ENCODINGS = [
    ("run_%T.h5", "file_based"),
    ("run.h5", "group_based"),
    ("run_%T.bp", "file_based"),
    ("run.bp", "group_based"),
    ("run.bp", "variable_based"),
]
in_every_encoding = pytest.mark.parametrize("encoding", ENCODINGS, ids=" ".join)


def write(records_at, encoding=ENCODINGS[1], options="{}", version="1.1.0"):
    """Each iteration is {name: values, or (values, the mesh's attributes)}. A number is a constant,
    and the values from the first NaN on are not written."""
    name, kind = encoding
    series = api.Series(name, api.Access.create, options)
    series.openPMD = version
    series.iteration_encoding = getattr(api.Iteration_Encoding, kind)
    for n, t in enumerate(TIMES):
        iteration = series.write_iterations()[10 * n]
        iteration.time, iteration.time_unit_SI = 1000 * t, 1e-3
        for label, record in records_at(n, t).items():
            values, attrs = record if isinstance(record, tuple) else (record, {})
            mesh, values = iteration.meshes[label], np.asarray(values)
            for key, value in ({"axis_labels": ["x"], "grid_spacing": [X[1]]} | attrs).items():
                setattr(mesh, key, value)
            mesh.reset_dataset(api.Dataset(values.dtype, values.shape or X.shape))
            if not values.ndim:
                mesh.make_constant(float(values))
            elif count := np.isnan(
                np.append(values[(..., *[0] * (values.ndim - 1))], np.nan)
            ).argmax():
                mesh.store_chunk(values[:count].copy())
        iteration.close()
    series.close()
    return "." if "%T" in name else name


@in_every_encoding
def test_records_in_only_some_iterations(encoding):
    def records(n, t):
        rare = {"rho": wave(t), "level": 2.0} if n % 3 == 1 else {}
        return rare | ({"phi": wave(t)} if n else {})

    path = write(records, encoding)
    data, said = opened(path)
    assert list(data) == ["phi"] and "rho was saved only 4 times" in said
    assert_is_wave(data.phi, TIMES[1:])
    assert_is_wave(opened(path, variables="rho")[0].rho, TIMES[1::3])
    data, said = opened(path, variables=["phi", "level"])
    assert_is_wave(data.phi, TIMES[1::3])
    assert (data.level == 2).all() and "7 of the 11 snapshots lack level" in said


@in_every_encoding
@pytest.mark.parametrize("change", ["shape", "offset"])
def test_a_grid_that_changes_in_the_middle_is_refused(encoding, change):
    other = wave(0, X[:8]) if change == "shape" else (wave(0), {"grid_global_offset": [0.25]})
    path = write(lambda n, t: {"rho": other if n == 7 else wave(t), "phi": wave(t)}, encoding)
    with pytest.raises(fw.InputError, match=r"70.*(shape \(8,\)|is not that)"):
        opened(path)
    assert_is_wave(opened(path, select={"t": slice(7)})[0].rho, TIMES[:7])
    assert_is_wave(opened(path, variables="phi")[0].phi, TIMES)


@in_every_encoding
def test_chunks_that_were_never_written_are_missing(encoding):
    options = '{"hdf5": {"dataset": {"chunks": [4]}}}' if ".h5" in encoding[0] else "{}"
    values = np.where(
        np.arange(16) < 16 - 4 * (np.arange(12)[:, None] % 3), wave(TIMES[:, None]), np.nan
    )
    data, _ = opened(write(lambda n, t: {"rho": values[n]}, encoding, options))
    assert np.array_equal(data.rho, values, equal_nan=True)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_each_axis_has_its_own_unit():
    attrs = {
        "axis_labels": ["x", "v"],
        "grid_spacing": [250.0, 2.0],
        "grid_global_offset": [0, 1.0],
    }
    length, time = api.Unit_Dimension.L, api.Unit_Dimension.T
    attrs |= {
        "grid_unit_SI": [1e-3, 5.0],
        "grid_unit_dimension": [{length: 1}, {length: 1, time: -1}],
    }
    data, _ = opened(
        write(lambda n, t: {"f": (np.outer(wave(t), np.ones(6)), attrs)}, version="2.0.0")
    )
    assert_is_wave(data.f[..., 0], TIMES)
    assert np.allclose(data.v, 5 + 10 * np.arange(6))
    assert [data[dim].units for dim in data.f.dims] == ["s", "m", "m s^-1"]


def test_a_lone_record_lies_at_its_own_times_and_in_si_units():
    def records(n, t):
        late = 0.0625 * (n > 0)
        return {
            "psi": (wave(t + late) * (1 + 1j) / 4, {"time_offset": 1000 * late, "unit_SI": 4.0})
        }

    data, _ = opened(write(records))
    assert_is_wave(data.psi / (1 + 1j), TIMES + 0.0625 * (TIMES > 0))


def test_records_whose_offset_in_time_changes_are_not_paired():
    path = write(lambda n, t: {"a": wave(t), "b": (wave(t), {"time_offset": 50.0 * (n == 5)})})
    with pytest.raises(fw.InputError, match=r"time between b and a.*--var"):
        opened(path)


def test_a_record_is_constant_only_if_it_is_so_in_every_iteration():
    data, _ = opened(write(lambda n, t: {"a": wave(t), "b": wave(t) if n == 3 else 0.0}))
    assert np.array_equal(data.b[3], data.a[3]) and not data.b[4].any()


def test_curved_coordinates_bring_a_warning():
    attrs = {"geometry": api.Geometry.spherical, "axis_labels": ["r"]}
    data, said = opened(write(lambda n, t: {"rho": (wave(t), attrs)}))
    assert_is_wave(data.rho, TIMES)
    assert "are spherical" in said and "--geometry" in said


def test_a_grid_that_is_not_described_is_refused():
    with pytest.raises(fw.InputError, match=r"has 2 axes, but its axisLabels"):
        opened(write(lambda n, t: {"rho": np.outer(wave(t), X)}))
