"""Units of time are all treated alike, and axes of unlike units are never added."""

import numpy as np
import pytest
import tifffile
import xarray as xr

import fastwsindy as fw
from fastwsindy.sources.units import are_alike

from ..support import assert_equation
from .saved_files import T, X, line
from .support import read

pytestmark = pytest.mark.usefixtures("in_a_folder")
SECONDS = {"ms": 1e-3, "msec": 1e-3, "Milliseconds": 1e-3, "us": 1e-6, "µs": 1e-6, "ps": 1e-12}
SECONDS |= {"sec": 1, "min": 60, "mins": 60, "hr": 3600, "hours": 3600, "d": 86400, "weeks": 604800}


def with_time_in(unit):
    return xr.Dataset({"u": (("t", "x"), line())}, {"t": ("t", T, {"units": unit}), "x": X})


def imagej(**metadata):
    film = np.zeros((6, 8, 9), "f4") + np.arange(1, 7)[:, None, None].astype("f4")
    metadata = {"axes": "TYX", "finterval": 2} | metadata
    tifffile.imwrite("a.tif", film, imagej=True, resolution=(4, 4), metadata=metadata)
    return read("a.tif")


@pytest.mark.parametrize("unit", SECONDS)
def test_dates_and_films_are_in_seconds_and_a_plain_unit_stays(unit):
    dated, film = (
        read(with_time_in(f"{unit} since 2000-01-01")),
        imagej(tunit=unit.replace("µ", "\\u00B5")),
    )
    assert np.allclose(dated.t / SECONDS[unit], T) and film.t[1] / SECONDS[unit] == pytest.approx(2)
    assert all("seconds (the coefficients' unit of time)" in each.source for each in (dated, film))
    assert f"0.02 {unit} (the coefficients' unit of time)" in read(with_time_in(unit)).source


def test_a_unit_of_no_fixed_length_is_named():
    assert "step 0.02 months (the" in read(with_time_in("months since 2000-01-01")).source
    assert "step 2 frame (the" in imagej(tunit="frame").source


def test_a_films_lengths_are_in_the_unit_of_x():
    film = imagej(unit="\\u00B5m", yunit="nm")
    assert (film.x[1], film.y[1]) == pytest.approx((0.25, 0.25e-3))
    assert film.x.units == film.y.units == "µm"


def test_spellings():
    alike = [("m", "metres"), ("µm", "micron"), ("degrees_north", "degrees_east"), ("", "hPa")]
    unlike = [("m", "km"), ("hPa", "m"), ("degrees_east", "m"), ("px", "m"), ("s", "ms")]
    assert all(are_alike(*pair) for pair in alike)
    assert not any(are_alike(*pair) for pair in unlike)


def spreading(x_unit, z_unit, dims=("x", "z"), size=lambda k, m: 1):
    """u_t = 0.1 (u_xx + u_zz), in the numbers that are stored."""
    t, x, z = np.ix_(T[:40], 0.05 * np.arange(32), 0.05 * np.arange(30))
    modes = (3, 4), (7, -2), (1, 6), (5, 5), (8, 0)
    u = sum(
        size(k, m) * np.exp(-0.1 * (k * k + m * m) * t) * np.cos(k * x + m * z + k)
        for k, m in modes
    )
    places = zip(dims, (x, z), (x_unit, z_unit), strict=True)
    coordinates = {dim: (dim, values.ravel(), {"units": unit}) for dim, values, unit in places}
    return xr.Dataset({"u": (("t", *dims), u)}, {"t": T[:40]} | coordinates)


def test_unlike_axes_form_no_vector_and_no_lap():
    def flow(unit):
        u, v = (spreading(unit, "m", "xy", size).u for size in (lambda k, m: m, lambda k, m: -k))
        return fw.identify(xr.Dataset({"u": u, "v": v}), advice=False)

    tied, apart = flow("meters"), flow("km")
    assert tied.vector_equations == {"U_t": {"lap(U)": pytest.approx(0.1, rel=1e-3)}}
    assert not apart.vector_equations
    assert_equation(apart.equations["u_t"], {"u_xx": 0.1, "u_yy": 0.1}, 1e-3)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (spreading("km", "m"), {"library": ["lap(u)"]}, "x is in km and z is in m"),
        (spreading("mm", "m", ("r", "z")), {"geometry": "polar"}, "r is in mm and z is in m"),
        (spreading("m", "deg", ("r", "theta")), {"geometry": "polar"}, "its angle in radians"),
        (
            spreading("degrees_north", "hPa", ("lat", "level")),
            {"geometry": "latlon"},
            "level is in hPa",
        ),
        (
            spreading("degrees_north", "km", ("lat", "z")),
            {"geometry": "latlon"},
            "height in metres",
        ),
    ],
)
def test_operators_over_unlike_axes_are_refused_and_the_remedies_work(data, options, message):
    with pytest.raises(fw.InputError, match=message):
        fw.open_dataset(data, **options)
    last = data.u.dims[-1]
    assert read(data, dx=0.05, **options).u.shape == (40, 32, 30)
    assert np.array_equal(read(data, select={last: slice(3, 4)}, **options).u, data.u[..., 3])


def test_a_refit_does_not_add_unlike_axes():
    result = fw.identify(spreading("Mm", "mm"), advice=False)
    with pytest.raises(fw.InputError, match="unlike units"):
        result.refit(["lap (u)"])


def test_a_line_of_units_under_a_tables_headings(tmp_path):
    heading, rows = spreading("", "").to_dataframe().to_csv().split("\n", 1)
    (tmp_path / "a.csv").write_text(f"{heading}\ns,km,m,K\n{rows}")
    found = read(tmp_path / "a.csv")
    assert (found.x.units, found.z.units) == ("km", "m")


def test_parts_in_other_units(tmp_path):
    spreading("m", "m").isel(t=slice(20)).to_netcdf(tmp_path / "a0.nc")
    spreading("km", "m").isel(t=slice(20, None)).to_netcdf(tmp_path / "a1.nc")
    with pytest.raises(fw.InputError, match=r"coordinate x in .*a1.nc is not that in"):
        read(tmp_path)


def test_runs_in_other_units():
    with pytest.raises(fw.InputError, match="not in their units"):
        fw.identify([with_time_in("s"), with_time_in("ms")], runs=True)
