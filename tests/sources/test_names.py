"""Names in any script are names, and none depends on the order in which a file lists them."""

import itertools
import unicodedata

import netCDF4
import numpy as np
import pytest
import xarray as xr

import fastwsindy as fw
from fastwsindy.sources.names import identifier, identifiers

from ..support import assert_equation, command
from .saved_files import T, X, Y, line, plane

RHO = "\N{GREEK SMALL LETTER RHO}"
PAIRS = [(RHO, "θ"), ("温度", "密度"), ("ताप", "घनत्व"), ("u₁", "u₂"), ("B∥", "B⊥"), ("a-b", "a b")]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("θ", "θ"),
        ("ताप", "ताप"),
        ("u₁", "u1"),
        (unicodedata.normalize("NFD", "température"), "température"),
        ("T [°C]", "T_C"),
        ("group/2m temperature", "f2m_temperature"),
        ("a__b", "a__b"),
    ],
)
def test_identifier(name, expected):
    assert identifier(name) == expected


def test_names_that_collide():
    for names in itertools.permutations(["a b", "a_b", "a-b", "x"]):
        assert identifiers(names, ["x"]) == {"a_b": "a_b", "a b": "a_b0", "a-b": "a_b00", "x": "x0"}


def pair(first, second, seed=0):
    """The first drifts to the right, and the second to the left."""
    fields = {first: line(seed=seed), second: line(x=-X, seed=seed + 1)}
    return xr.Dataset({name: (("t", "x"), u) for name, u in fields.items()}, {"t": T, "x": X})


@pytest.mark.parametrize(("first", "second"), PAIRS)
def test_runs_that_list_their_fields_in_another_order(first, second):
    runs = [pair(first, second), pair(first, second, 2)[[second, first]]]
    a, b = map(identifiers([first, second], ()).get, (first, second))
    library = [f"{name}_{axes}" for name in (a, b) for axes in ("x", "xx")]
    result = fw.identify(runs, runs=True, library=library)
    assert_equation(result.equations[f"{a}_t"], {f"{a}_x": -0.8, f"{a}_xx": 0.05}, 1e-3)
    assert_equation(result.equations[f"{b}_t"], {f"{b}_x": 0.8, f"{b}_xx": 0.05}, 1e-3)
    assert max(result.score(runs[1]).values()) < 0.01


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4", "csv"])
def test_through_a_file_a_store_and_its_exports(tmp_path, form):
    data, path = pair(RHO, "θ").rename(x="ξ"), tmp_path / "data"
    if form == "csv":
        data.to_dataframe().to_csv(path)
    else:
        with netCDF4.Dataset(path, "w", format=form) as file:
            for name, size in data.sizes.items():
                file.createDimension(name, size)
            for name, array in data.variables.items():
                file.createVariable(name, float, array.dims)[:] = array.values
    fw.identify(path, out=tmp_path / "run", lhs="θ_t", library=["θ_ξ", "θ_ξξ", f"{RHO}_ξ"])
    result = fw.Result.open(tmp_path / "run")
    assert str(result) == "θ_t = 0.800 θ_ξ + 0.05000 θ_ξξ"
    assert result.to_latex().startswith(r"{\theta}_{t} = 0.800\,{\theta}_{{\xi}}")
    result.to_csv(tmp_path / "run.csv")
    assert ",θ_t,θ_ξξ," in (tmp_path / "run.csv").read_text(encoding="utf-8")


def test_two_axes():
    data = xr.Dataset({"u": (("t", "ξ", "η"), plane(T[:30]))}, {"t": T[:30], "ξ": X, "η": Y})
    truth = {"u_ξ": -0.8, "u_ξξ": 0.05, "u_η": 0.3, "u_ηη": 0.02}
    assert_equation(fw.identify(data).equations["u_t"], truth, 2e-3)


@pytest.mark.slow
def test_a_terminal_that_lacks_the_letters(tmp_path, monkeypatch):
    np.savez(tmp_path / "data.npz", **{"θ": line(), "t": T, "x": X})
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    assert command("identify", tmp_path / "data.npz").stdout.startswith("\\u03b8_t = -0.800")
