"""What programs and instruments export is read as it was meant, or refused for its true fault."""

import tracemalloc
from datetime import datetime, timedelta
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import tifffile
import xarray as xr
import zarr

import fastwsindy as fw
from fastwsindy.cli.main import main
from fastwsindy.sources.joining.stamps import stamped_times
from fastwsindy.sources.layout import axes
from fastwsindy.sources.tables import lines

from .saved_files import labelled, line, plane
from .support import read

pytestmark = pytest.mark.usefixtures("in_a_folder")
T, X, Y = 0.02 * np.arange(12), 0.1 * np.arange(16), 0.05 * np.arange(10)
U, V, LINE = plane(T, X, Y), plane(T, X, Y, 1), line(T, X)
XS, YS = (own.ravel() for own in np.meshgrid(X, Y, indexing="ij"))
IMAGES = U.swapaxes(1, 2)


def assert_read(found, **wanted):
    assert list(found) == list(wanted)
    for name, values in wanted.items():
        dims = ("t", "x", "y")[: values.ndim]
        assert np.allclose(found[name].transpose(*dims), values, atol=1e-6, equal_nan=True), name
        assert all(np.allclose(found[d], own) for d, own in zip(dims, (T, X, Y), strict=False))


def rows(*columns, sep=" "):
    cells = np.column_stack(np.broadcast_arrays(*columns))
    return "".join(sep.join(f"{cell:.10g}" for cell in row) + "\n" for row in cells)


def saved(text, name="a.dat"):
    Path(name).write_text(text)
    return name


def a_file_a_step(text_of, name="step_{}.txt"):
    for i in range(T.size):
        saved(text_of(i), name.format(i))
    return "."


def zones(names, zone):
    each = (zone.format(t) + rows(XS, YS, u.ravel()) for t, u in zip(T, U, strict=True))
    return saved(f'TITLE = "a run"\n{names}\n' + "".join(each))


def by_times(sep):
    labels = [f"{name} @ t={t:g}" for t in T for name in ("u (K)", "v (mol/m^3)")]
    values = np.stack([U, V], 1).reshape(len(labels), -1)
    heading = f"% Nodes:{sep}{XS.size}\n% " + sep.join(["X", "Y", *labels])
    return saved(f"{heading}\n" + rows(XS, YS, *values, sep=sep))


def blocks(rows_of):
    return saved("".join(f"# t = {t:g}\n{rows_of(i)}\n\n" for i, t in enumerate(T)))


def in_columns(first, labels, *columns):
    return saved(",".join([first, *labels]) + "\n" + rows(*columns, sep=","))


def points_of_paraview(i):
    heading = '"Time","Points:0","Points:1","Points:2","u","vtkValidPointMask"\n'
    return heading + rows(T[i], XS, YS, 0, U[i].ravel(), np.arange(XS.size) > 0, sep=",")


def vectors_of_piv(i):
    flags, mask = np.arange(XS.size) == i, np.arange(XS.size) == 0
    return "# x y u v flags mask\n" + rows(XS, YS, U[i].ravel(), U[i].ravel(), flags, mask)


def with_row_numbers():
    pd.DataFrame(LINE, pd.Index(T, name="t"), X.round(1)).reset_index().to_csv("a.csv")
    return "a.csv"


PROBED = np.where(np.arange(XS.size).reshape(U.shape[1:]) > 0, U, np.nan)
ZONE = 'ZONE T="a step"\n STRANDID=1, SOLUTIONTIME={:g}\n I=10, J=16, K=1\n DATAPACKING=POINT\n'
# {name: (its writer, what must be given, the fields)}
TEXTS = {
    "zones": (lambda: zones('VARIABLES = "X"\n"Y"\n"u"', ZONE), {}, {"u": U}),
    "terse zones": (lambda: zones("variables=x,y,u", "zone solutiontime={:g}\n"), {}, {"u": U}),
    "a zone a file": (
        lambda: a_file_a_step(
            lambda i: 'VARIABLES = "X" "Y" "u"\n' + ZONE.format(T[i]) + rows(XS, YS, U[i].ravel())
        ),
        {},
        {"u": U},
    ),
    "columns by time": (lambda: by_times(","), {}, {"u": U, "v": V}),
    "the same, aligned": (lambda: by_times("   "), {}, {"u": U, "v": V}),
    "blocks of profiles": (lambda: blocks(lambda i: rows(X, LINE[i])), {}, {"u": LINE}),
    "blocks of values": (lambda: blocks(lambda i: rows(LINE[i])), {"dx": 0.1}, {"u": LINE}),
    "blocks of matrices": (lambda: blocks(lambda i: rows(*U[i].T)), {"dx": (0.1, 0.05)}, {"u": U}),
    "profiles": (lambda: a_file_a_step(lambda i: rows(X, LINE[i])), {"dt": 0.02}, {"u": LINE}),
    "ParaView": (lambda: a_file_a_step(points_of_paraview, "d{}.csv"), {}, {"u": PROBED}),
    "PIV": (lambda: a_file_a_step(vectors_of_piv), {"dt": 0.02}, {"u": PROBED, "v": PROBED}),
    "times on top": (
        lambda: in_columns("Height [cm]", [f"{t:g} ms" for t in T], X, *LINE), {}, {"u": LINE}
    ),
    "thermometers": (
        lambda: in_columns("Elapsed (s)", [f"T{i + 3}" for i in range(16)], T, *LINE.T),
        {"dx": 0.1},
        {"u": LINE},
    ),
    "row numbers": (with_row_numbers, {}, {"u": LINE}),
}  # fmt: skip


@pytest.mark.parametrize("batch", [200, 2**19])
@pytest.mark.parametrize("case", TEXTS)
def test_texts(case, batch, monkeypatch):
    monkeypatch.setattr(lines, "_BATCH", batch)
    write, given, fields = TEXTS[case]
    assert_read(read(write(), **given), **fields)


def test_a_label_that_is_asked_for_is_read():
    path = a_file_a_step(vectors_of_piv)
    assert list(read(path, dt=1, lhs=["u_t", "flags_t", "mask_t"])) == ["u", "v", "flags", "mask"]


def test_a_text_is_not_held_in_memory(monkeypatch):
    monkeypatch.setattr(lines, "_BATCH", 2**14)
    t, x = np.meshgrid(0.02 * np.arange(200), 0.1 * np.arange(300), indexing="ij")
    path = saved(
        "t x u v\n" + rows(t.ravel(), x.ravel(), np.sin(x - t).ravel(), np.cos(x * t).ravel())
    )
    read(path)
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * Path(path).stat().st_size


def test_a_counter_gives_way_to_what_it_counts():
    t, node = np.repeat(T, X.size), np.tile(np.arange(X.size), T.size)
    found = read(
        in_columns("time", ["k", "node", "r", "u"], t, np.sin(node), node, X[node], LINE.ravel())
    )
    assert found.u.dims == ("t", "r") and np.allclose(found.r, X) and np.allclose(found.u, LINE)
    coords = {"frame": range(12), "time": ("frame", T), "sensor": range(16)}
    coords["h"] = "sensor", X, {"units": "m"}
    found = read(xr.Dataset({"u": (("frame", "sensor"), LINE)}, coords))
    assert_read(found.rename(sensor="x"), u=LINE)


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%dT%H-%M-%S.%f", "%Y%m%d_%H%M%S_%f", "%d.%m.%Y %H.%M.%S,%f", "%m-%d-%Y_%H%M%S.%f"],
)
def test_files_are_ordered_and_timed_by_their_stamps(form):
    for t, u in zip(T, LINE, strict=True):
        stamp = datetime(2023, 11, 30, 23, 59, 59, 900_000) + timedelta(seconds=t)
        np.save(f"cam2_{stamp:{form}}.npy", u)
    assert_read(read(".", dx=0.1), u=LINE)


@pytest.mark.parametrize("name", ["20240301_{:04}", "run_20240301_120000_{}0", "2000{:02}00"])
def test_a_counter_is_no_stamp(name):
    assert stamped_times([Path(name.format(i) + ".npy") for i in range(1, 9)]) is None


@pytest.mark.parametrize("turn", [(-1, 0, 0, -1), (0, 1, -1, 0), (0.8, -0.6, 0.6, 0.8)])
def test_an_image_that_is_turned(turn):
    from vtkmodules import vtkCommonDataModel, vtkIOXML
    from vtkmodules.util.numpy_support import numpy_to_vtk

    image, writer = vtkCommonDataModel.vtkImageData(), vtkIOXML.vtkXMLImageDataWriter()
    image.SetDimensions(*((16, 10) if turn[0] else (10, 16)), 1)
    image.SetSpacing(*((0.1, 0.05) if turn[0] else (0.05, 0.1)), 1)
    image.SetOrigin(X[-1] * (turn[0] < 0), Y[-1], 0)
    image.SetDirectionMatrix(*turn[:2], 0, *turn[2:], 0, 0, 0, 1)
    i, j, _ = (
        np.rint([np.divide(image.GetPoint(n), (0.1, 0.05, 1)) for n in range(160)]).astype(int).T
    )
    writer.SetInputData(image)
    for step, u in enumerate(U):
        array = numpy_to_vtk(u[i % 16, j % 10], deep=True)
        array.SetName("u")
        image.GetPointData().AddArray(array)
        writer.SetFileName(f"{step}.vti")
        writer.Write()
    if turn[0] == 0.8:
        with pytest.raises(fw.InputError, match="at an angle"):
            read(".", dt=0.02)
    else:
        assert_read(read(".", dt=0.02), u=U)


def test_vtkhdf():
    with h5py.File("a.vtkhdf", "w") as f:
        f["VTKHDF/Steps/Values"], f["VTKHDF/CellData/u"] = T, IMAGES[::-1, None]
        f["VTKHDF/Steps/CellDataOffsets/u"] = np.arange(12)[::-1]
        f["VTKHDF"].attrs.update(Type=b"ImageData", WholeExtent=(0, 16, 0, 10, 0, 0))
        f["VTKHDF"].attrs.update(Origin=(-0.05, -0.025, 0), Spacing=(0.1, 0.05, 1))
    assert_read(read("a.vtkhdf"), u=U)


def ome(path, images, count, planes, identity=""):
    sizes = f'SizeX="16" SizeY="10" SizeZ="1" SizeC="1" SizeT="{count}" TimeIncrement="0.02"'
    sizes += ' PhysicalSizeX="0.1" PhysicalSizeY="50" PhysicalSizeYUnit="nm"'
    pixels = f'<Pixels DimensionOrder="XYZCT" Type="double" {sizes}><Channel/>{planes}</Pixels>'
    header = f'<?xml version="1.0"?><OME {identity}><Image ID="Image:0">{pixels}</Image></OME>'
    tifffile.imwrite(path, images, description=header, metadata=None, photometric="minisblack")
    return path


def test_an_image_in_several_files_is_read_once():
    planes = "".join(
        f'<TiffData FirstT="{6 * i}" PlaneCount="6"><UUID FileName="{i}.tif">_{i}</UUID></TiffData>'
        for i in (0, 1)
    )
    for i, own in enumerate(np.split(IMAGES, 2)):
        ome(f"{i}.tif", own, 12, planes, f'UUID="_{i}"')
    assert_read(read("."), u=U)


def test_an_acquisition_that_stopped_early(capsys):
    assert_read(read(path := ome("a.tif", IMAGES, 20, '<TiffData PlaneCount="12"/>')), u=U)
    main(["inspect", path])
    assert "has 12 of the 20 frames" in capsys.readouterr().out


def test_series_that_were_appended(capsys):
    for own in IMAGES[:7], IMAGES[7:]:
        tifffile.imwrite("a.tif", own, append=True)
    assert_read(read("a.tif", dx=(0.05, 0.1), dt=0.02), u=U)
    tifffile.imwrite("a.tif", np.ones((5, 20, 20)), append=True)
    main(["inspect", "a.tif"])
    assert "3 series of images, and only the first" in capsys.readouterr().out


def test_grey_that_was_saved_in_colour():
    grey = (100 + 20 * IMAGES).astype("u1")
    for name, blue, fields in ("a.tif", grey, ["u"]), ("b.tif", grey // 2, ["u", "v", "w"]):
        tifffile.imwrite(name, np.stack([grey, grey, blue], -1), photometric="rgb")
        found = read(name, dx=1, dt=1)
        assert list(found) == fields and np.array_equal(found.u, grey)


def test_a_few_levels_are_named_after_their_heights():
    data = labelled(U, T, X, Y).u * xr.DataArray([1, 2], {"h": ("h", [2.5, 10], {"units": "m"})})
    assert_read(read(data.to_dataset(name="wind")), wind2p5=U, wind10=2 * U)


def test_the_wells_flat_tensor_and_pdebenchs_runs():
    with h5py.File("well.h5", "w") as f:
        f.update({"dimensions/time": T, "dimensions/x": X, "dimensions/y": Y})
        f["dimensions"].attrs["spatial_dims"] = ["x", "y"]
        f["t2_fields/C"] = U[None, ..., None] * [1, 2, 3, 4]
    assert_read(read("well.h5"), Cxx=U, Cxy=2 * U, Cyx=3 * U, Cyy=4 * U)
    with h5py.File("bench.h5", "w") as f:
        f.update(t=[T] * 3, velocity=[i * np.stack([U, V], -1) for i in range(3)])
    assert_read(read("bench.h5", select={"run": slice(1, 2)}, dx=(0.1, 0.05)), u=U, v=V)


@pytest.mark.parametrize("label", ["[Ca]", "{u}", '"c"'])
def test_a_label_of_py_pde_stays_text(label):
    import pde

    field = pde.ScalarField(pde.CartesianGrid([(-0.05, 1.55)], 16), label=label)
    storage = pde.FileStorage("a.h5")
    storage.start_writing(field)
    for t, field.data in zip(T, LINE, strict=True):
        storage.append(field, t)
    storage.end_writing()
    storage.close()
    assert_read(read("a.h5"), **{label[1:-1]: LINE})


def unscaled_image():
    scale = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 1]}]}
    group = zarr.open_group("a.zarr", mode="w")
    group.attrs["multiscales"] = [{"axes": list("tyx"), "datasets": [scale]}]
    group.create_array("0", data=IMAGES)
    return "a.zarr"


def curved_grid():
    x, y = np.meshgrid(X, Y, indexing="ij")
    scipy.io.savemat("a.mat", {"u": U, "t": T, "x": x, "y": y + 0.1 * np.sin(x)})
    return "a.mat"


def stations():
    lat, lon = np.tile(np.random.default_rng(0).random((2, 16)), 12)
    return in_columns(
        "time", ["Latitude", "Longitude", "u"], np.repeat(T, 16), lat, lon, LINE.ravel()
    )


VTI = '<VTKFile type="ImageData"><ImageData WholeExtent="0 9 0 2000000000 0 0"/></VTKFile>'
LEGACY = (
    "# vtk DataFile Version 3.0\nx\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 9999 9999 9999\n"
)
REFUSALS = {
    "no scale": (unscaled_image, "does not give the step"),
    "curved": (curved_grid, "curved mesh"),
    "stations": (stations, "unstructured"),
    "huge image": (lambda: saved(VTI, "a.vti"), "claims 2,000,000,001 points"),
    "huge legacy": (lambda: saved(LEGACY, "a.vtk"), "claims a mesh"),
    "huge stack": (lambda: ome("a.tif", IMAGES, 10**9, "<TiffData/>"), "claims 1,000,000,000"),
    "block packing": (lambda: saved("ZONE I=4, DATAPACKING=BLOCK\n1 2 3 4\n"), "point packing"),
    "thousands or decimals": (lambda: saved("0.5\t1,250\t999\n" * 9), "'1,250'.*thousands"),
    "Clawpack's text": (lambda: Path(saved("1", "fort.q0000")).parent, "output_format"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_refusals(case):
    write, message = REFUSALS[case]
    with pytest.raises(fw.InputError, match=message):
        read(write())


def test_our_own_fault_is_not_blamed_on_the_file(monkeypatch):
    labelled(U, T, X, Y).to_netcdf("a.nc")
    monkeypatch.setattr(axes, "is_counter", None)
    with pytest.raises(fw.InputError, match="cannot make sense of the layout"):
        read("a.nc")


@pytest.mark.parametrize("command", ["inspect", "identify"])
def test_names_cannot_steer_the_terminal(command, capsys):
    data = labelled(line())
    data.x.attrs["units"] = "m\x1b[2J\x07"
    data.rename(u="u\x1b]0;a\x07").to_zarr("a.zarr", consolidated=False)
    assert main([command, "a.zarr"]) == 0
    said = "".join(capsys.readouterr())
    assert r"m\x1b[2J\x07" in said and said.replace("\n", "").isprintable()
