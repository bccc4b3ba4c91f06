"""Packed and missing values are decoded as the NetCDF library and xarray decode them."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr

from fastwsindy.sources.formats.detection import open_file
from fastwsindy.sources.formats.objects import open_object

RULES = {
    "default fill": {},
    "packed": {"scale_factor": 0.25, "add_offset": 3.0},
    "fill value": {"_FillValue": 7},
    "fill value of zero": {"_FillValue": 0, "scale_factor": 0.5},
    "missing values": {"missing_value": [5, 9]},
    "valid_range": {"valid_range": [3, 90], "scale_factor": 0.001},
    "valid_min": {"valid_min": 10},
    "valid_max": {"valid_max": 50, "add_offset": -20.0},
}


def write(path, kind, dtype, rules):
    """The numbers 0 to 99 as stored, and a last row that is never written."""
    typed = {k: np.array(v, dtype) if "valid" in k or "miss" in k else v for k, v in rules.items()}
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.createDimension("t", 11), file.createDimension("x", 10)
        u = file.createVariable("u", dtype, ("t", "x"), fill_value=typed.pop("_FillValue", None))
        u.setncatts(typed)
        u.set_auto_maskandscale(False)
        u[:10] = np.arange(100).reshape(10, 10)
    with netCDF4.Dataset(path) as file:
        return file["u"][:].astype(float).filled(np.nan).ravel()


def decoded(catalog):
    with catalog.resources:
        return catalog.variables["u"].values()


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize("dtype", ["i2", "i4", "f4", "f8"])
@pytest.mark.parametrize("rules", RULES)
def test_against_the_netcdf_library(tmp_path, kind, dtype, rules):
    expected = write(path := tmp_path / "a.nc", kind, dtype, RULES[rules])
    assert np.isnan(expected[100:]).all() and np.isfinite(expected[20:50]).all()
    np.testing.assert_allclose(decoded(open_file(path)), expected, rtol=1e-6)
    for decode in True, False:
        opened = xr.load_dataset(path, mask_and_scale=decode)
        np.testing.assert_allclose(decoded(open_object(opened)), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("dtype", "rules"), [("u1", {}), ("i1", {"_Unsigned": "true"}), ("u2", {})]
)
def test_bytes_and_unsigned_integers(tmp_path, dtype, rules):
    expected = write(path := tmp_path / "a.nc", "NETCDF4", dtype, rules)
    np.testing.assert_array_equal(decoded(open_file(path))[:100], expected[:100])
    assert np.isnan(decoded(open_file(path))[100:]).all() == (dtype == "u2")


def test_a_range_given_in_unpacked_values():
    attrs = {"scale_factor": 0.001, "valid_range": [0.01, 0.05]}
    array = zarr.create_array({}, data=np.arange(100, dtype="i2"), attributes=attrs)
    assert np.flatnonzero(np.isfinite(decoded(open_object(array)))).tolist() == [*range(10, 51)]


def test_a_range_that_arithmetic_has_outdated_is_not_applied(tmp_path):
    write(path := tmp_path / "a.nc", "NETCDF4", "f8", RULES["valid_max"])
    shifted = xr.load_dataset(path).u[:5] + 1000
    assert np.isfinite(decoded(open_object(shifted.assign_attrs(valid_max=50)))).all()


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("dtype", "fill"), [("u2", 0), ("i2", -1), ("f4", 0.0), ("f8", -999.9), ("i2", None)]
)
def test_zarr_against_xarray(tmp_path, version, dtype, fill):
    values = np.arange(-0.5 * (fill is None), 20, 0.5)[:40].reshape(4, 10) + 0.5
    values[1, 2] = np.nan if fill is not None else 0
    encoding = {"u": {"dtype": dtype, "scale_factor": 0.5, "_FillValue": fill}}
    path = tmp_path / "a.zarr"
    with pytest.warns(xr.SerializationWarning) if fill is None else np.errstate():
        data = xr.Dataset({"u": (("t", "x"), values)})
        data.to_zarr(path, zarr_format=version, encoding=encoding, consolidated=False)
    np.testing.assert_array_equal(xr.open_zarr(path, consolidated=False).u, values)
    np.testing.assert_array_equal(decoded(open_file(path)), values.ravel())


@pytest.mark.parametrize("version", [2, 3])
def test_a_bare_arrays_fill_of_zero_is_no_mask(version):
    array = zarr.create_array({}, data=np.arange(5.0), fill_value=0, zarr_format=version)
    assert decoded(open_object(array)).tolist() == [0, 1, 2, 3, 4]
