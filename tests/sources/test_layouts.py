"""What solvers and instruments write gives the true equation, as they write it."""

import gzip
import json
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import fastwsindy as fw
from fastwsindy.cli.main import main

from ..support import assert_equation
from . import layouts
from .layouts import LAYOUTS
from .saved_files import IN_A_LINE, IN_A_PLANE, T, X, Y, labelled, line, plane
from .support import assert_true_equation, read

pytestmark = pytest.mark.usefixtures("in_a_folder")
A, B, C = (plane(seed=seed) for seed in range(3))


@pytest.mark.parametrize("case", LAYOUTS)
def test_layouts(run, case):
    record, said = run(*LAYOUTS[case]())
    assert record and not record["warnings"], said
    assert_true_equation(record)
    assert record["time"] > 2.1


@pytest.mark.parametrize("case", ["Dedalus 3", "VTK images", "ImageJ, compressed", "Chebyshev"])
def test_slabs_and_strides_read_the_same_values(case):
    path = LAYOUTS[case]()[0]
    select = {"t": slice(3, 100, 7), "x": slice(5, 40, 2), "y": slice(9, 30)}
    whole = read(path)
    wanted = whole.isel(select | ({"y": slice(18, 39)} if case == "Chebyshev" else {}))
    xr.testing.assert_allclose(read(path, select=select), wanted)


def assert_fields(found, tolerance=1e-12, **wanted):
    assert list(found) == list(wanted)
    for name, values in wanted.items():
        assert np.abs(found[name].transpose("t", "x", "y") - values).max() < tolerance, name


@pytest.mark.parametrize("place", range(4))
def test_components_in_any_position(place):
    stacked, dims = np.stack([A, B], place), list("txy")
    dims.insert(place, "i")
    assert_fields(read(xr.DataArray(stacked, {"t": T, "x": X, "y": Y}, dims)), u=A, v=B)
    assert_fields(read({"vel": stacked, "t": T, "x": X, "y": Y}), u=A, v=B)


def test_a_short_record_is_not_taken_for_components():
    with pytest.raises(fw.InputError, match="too few snapshots"):
        fw.identify(A[:3], dx=1, dt=1)


def test_vectors_beside_scalars_in_dedalus():
    layouts.write_dedalus("a.h5", T, {"p": C, "u": np.stack([A, B], 1)}, {"x": X, "y": Y})
    assert_fields(read("a.h5"), p=C, u=A, v=B)
    assert_fields(read("a.h5", variables=["tasks/u", "p"]), u=A, v=B, p=C)
    assert_fields(read("a.h5", variables="v"), v=B)


def test_vectors_tensors_steady_fields_and_inputs_in_the_well():
    def runs(*parts):
        return np.stack([-np.stack(parts, -1), np.stack(parts, -1)])

    fields = {
        "depth": (0, C[0], False, False),
        "velocity": (1, runs(A, B), True, True),
        "D": (2, runs(A, B, C, -A).reshape(2, *A.shape, 2, 2), True, True),
    }
    layouts.write_well("a.h5", T, {"x": X, "y": Y}, fields, {"c": (0, [1.0, 2.0], True, False)})
    second = {"select": {"run": slice(1, 2)}}
    assert_fields(read("a.h5", **second), u=A, v=B, Dxx=A, Dxy=B, Dyx=C, Dyy=-A)
    assert_fields(read("a.h5", variables=["velocity", "depth"], **second), u=A, v=B, depth=C[0])
    found = fw.identify(
        "a.h5", variables=["u", "c"], library=["c*u_x", *list(IN_A_PLANE)[1:]], **second
    )
    assert found.equations["u_t"]["c*u_x"] == pytest.approx(-0.4, 1e-3)


def test_a_collection_of_py_pde():
    def make(pde, grid, values):
        flow = pde.VectorField(grid, values[1:], label="flow")
        return pde.FieldCollection([pde.ScalarField(grid, values[0], label="c"), flow])

    found = read(layouts.write_py_pde(make)[0])
    c, flowx, flowy = (plane(T, X + 0.05, Y + 0.025, seed) for seed in range(3))
    assert_fields(found, c=c, flowx=flowx, flowy=flowy)
    assert np.allclose(found.x, X + 0.05)


def test_a_plane_vector_in_vtk_loses_its_empty_component():
    for n in range(6):
        layouts.write_vtk(f"{n}.vti", {"velocity": np.stack([A[n], B[n], 0 * A[n]], -1)}, time=T[n])
    assert_fields(read("."), u=A[:6], v=B[:6])


def test_a_file_for_each_field():
    for n in range(6):
        np.save(f"rho_{n}.npy", A[n])
        np.save(f"p_{n}.npy", B[n])
    assert_fields(read(".", dx=0.1, dt=1), p=B[:6], rho=A[:6])


def test_files_of_a_temperature_with_unlike_names_are_one_record():
    for name, rows in ("jan", slice(60)), ("feb", slice(60, 120)):
        labelled(A[rows], T[rows]).rename(u="T").to_netcdf(f"{name}.nc")
    assert_fields(read("."), T=A)


def test_numbered_fields_are_not_steps():
    np.savez("a.npz", u1=A, u2=B, u3=C, t=T, x=X, y=Y)
    assert_fields(read("a.npz", lhs="u1_t"), u1=A, u2=B, u3=C)


def test_the_later_copy_wins_and_the_user_is_told():
    rows = np.r_[0:70, 60:120]
    u = line(T[rows])
    u[60:70] = 7  # what the run wrote as it failed
    data = labelled(u, T[rows] + 1e-14 * (np.arange(130) >= 70))
    assert np.allclose(read(data).u, line())
    assert "a restart overlaps 10 snapshots; the later copy was used" in fw.identify(data).source


def test_runs_end_to_end_are_not_quietly_halved():
    data = xr.concat([labelled(line(seed=seed)) for seed in range(2)], "time")
    with pytest.warns(fw.IdentificationWarning, match="--runs"):
        fw.identify(data)


def test_shuffled_snapshots_are_sorted():
    data = labelled(line()).isel(time=np.random.default_rng(0).permutation(120))
    assert np.array_equal(read(data).u, line())


def test_joined_files_resume_and_are_followed():
    path = layouts.dedalus()[0]
    expected = fw.identify(path)
    last = Path("snapshots/snapshots_s11.h5").rename("later.h5")
    fw.identify(path, out="run")
    last.rename("snapshots/snapshots_s11.h5")
    for options in {"out": "run", "resume": True}, {"follow": True, "idle_timeout": 0.2}:
        found = fw.identify(path, **options)
        assert found.time == pytest.approx(expected.time)
        assert found.equations["u_t"] == pytest.approx(expected.equations["u_t"])


def moved_grid():
    for n in range(2):
        labelled(line()[60 * n :][:60], T[60 * n :][:60], X * (1 + n)).to_netcdf(f"{n}.nc")
    return "."


def two_runs():
    for n in range(2):
        labelled(line(seed=n)).to_netcdf(f"run{n}.nc")
    return "."


def nodes():
    x, y = np.random.default_rng(0).random((2, 64))
    return xr.Dataset(
        {"u": (("time", "node"), line()), "x": ("node", x), "y": ("node", y)}, {"time": T}
    )


def coefficients():
    layouts.write_dedalus("a.h5", T, {"u": A}, {"x": X, "y": Y})
    with h5py.File("a.h5", "a") as f:
        f["tasks/u"].attrs["grid_space"] = [False, False]
    return "a.h5"


def text(name, content):
    return lambda: Path(name).write_bytes(content) and name


def cut_short(name, write):
    def make():
        write()
        Path(name).write_bytes(Path(name).read_bytes()[:-2000])
        return name

    return make


def zipped(member):
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.writestr(member, "1,2")
    return "a.zip"


REFUSALS = {
    "gzip": (text("a.csv.gz", gzip.compress(b"t,x,u")), "unpack it"),
    "zip": (lambda: zipped("a.csv"), "unpack it"),
    "spreadsheet": (lambda: zipped("xl/workbook.xml"), "save the sheet as CSV"),
    "picture": (text("a.png", b"\x89PNG\r\n\x1a\n\0\0"), "save the frames as TIFF"),
    "moved grid": (moved_grid, "coordinate x in 1.nc is not that in 0.nc"),
    "two runs": (two_runs, "same time.*--runs"),
    "nodes": (nodes, "unstructured.*griddata"),
    "surface": (text("a.vtp", b'<?xml version="1.0"?>\n<VTKFile type="PolyData">'), "unstruct"),
    "raw": (text("a.bin", A.tobytes()), "Raw binary.*memmap"),
    "coefficients": (coefficients, "layout='g'"),
    "lost file": (
        text("a.pvd", b'<a><DataSet timestep="0" file="b.vti"/></a>'),
        "b.vti does not exist",
    ),
    "short VTK": (cut_short("a.vti", lambda: layouts.write_vtk("a.vti", {"u": A[0]})), "truncated"),
    "short TIFF": (cut_short("a.tif", lambda: layouts.imagej(truncate=True)), "truncated"),
    "gap in x": (lambda: labelled(line()).drop_isel(x=range(10, 25)), "gap.*--select x=10:49"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_refusals(case):
    make, message = REFUSALS[case]
    with pytest.raises(fw.InputError, match=message):
        fw.identify(make(), **({"dt": 1, "time_axis": "y"} if "short" in case else {}))


def test_the_pattern_for_a_folder_a_step_works():
    for n, u in enumerate(A[:12]):
        Path(f"out/{n}").mkdir(parents=True)
        np.save(f"out/{n}/u.npy", u)
    with pytest.raises(fw.InputError, match="its folders do") as refusal:
        read("out")
    assert_fields(read(str(refusal.value).split("'")[1], dx=0.1, dt=1), u=A[:12])


def test_the_extra_is_named(monkeypatch):
    layouts.write_vtk("a.vti", {"u": A[0]})
    monkeypatch.setitem(sys.modules, "vtkmodules.vtkCommonCore", None)
    with pytest.raises(fw.InputError, match=r"pip install 'fastwsindy\[formats\]'"):
        fw.identify("a.vti")


def test_the_recipe_for_raw_binary_works():
    A.tofile("a.bin")
    found = fw.identify(np.memmap("a.bin", "<f8", "r").reshape(-1, 64, 48), dx=(0.1, 0.05), dt=0.02)
    assert_equation(found.equations["u_t"], IN_A_PLANE, 1e-4)


def test_inspect_says_what_is_read_assumed_and_missing(capsys):
    np.save("a.npy", line())
    assert main(["inspect", "a.npy", "--dx", "0.1"]) == 0
    said = capsys.readouterr().out
    for part in "120 snapshots, no step given", "axis 0 is time", "identify needs --dt", "memory":
        assert part in said
    assert main(["inspect", *layouts.the_well(), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["runs"], found["shape"], found["fields"]) == (3, [120, 64, 48], ["dye"])
    assert found["data_bytes"] == 3 * 4 * A.size and not found["assumed"] + found["missing"]
    assert_equation(fw.identify("a.npy", dx=0.1, dt=0.02).equations["u_t"], IN_A_LINE, 1e-4)


@pytest.mark.parametrize("quote", ["'", '"'])
def test_a_vtk_list_of_blocks_is_refused_as_what_it_is(tmp_path, quote):
    text = "<?xml version='1.0'?>\n<VTKFile type='vtkMultiBlockDataSet' version='1.0'></VTKFile>"
    (tmp_path / "flow.vtm").write_text(text.replace("'", quote))
    with pytest.raises(fw.InputError, match="only lists blocks"):
        fw.identify(tmp_path / "flow.vtm")
