"""What VTK's files say of ghosts, masks and flat axes, as VTK's own writers put it."""

from pathlib import Path

import numpy as np
import pytest
from vtkmodules import vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.util.vtkAlgorithm import VTKPythonAlgorithmBase
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkCommonExecutionModel import vtkImageToStructuredGrid
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Keys
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkIOHDF import vtkHDFWriter
from vtkmodules.vtkIOLegacy import vtkDataSetWriter

from .support import read

pytestmark = pytest.mark.usefixtures("in_a_folder")
TIMES = 0.5 * np.arange(5)
KINDS = {"vti": "ImageData", "vts": "StructuredGrid", "vtu": "UnstructuredGrid"}


def exact(t, x=0, y=0, z=0):
    return 1 + t + x + 20 * y + 400 * z


def image(t, extent, where="Point", **marks):
    """Each mark is a function of x and y. Where one applies, the values were never filled."""
    grid = vtkImageData()
    grid.SetExtent(*extent)
    ranges = (
        np.arange(low, high + 1) if where == "Point" or low == high else np.arange(low, high) + 0.5
        for low, high in np.reshape(extent, (3, 2))[::-1]
    )
    z, y, x = (places.ravel() for places in np.meshgrid(*ranges, indexing="ij"))
    arrays = {name: mark(x, y).astype("u1") for name, mark in marks.items()}
    is_filled = (arrays.get("vtkGhostType", 0) == 0) * arrays.get("vtkValidPointMask", 1)
    for name, values in ({"c": exact(t, x, y, z) * is_filled} | arrays).items():
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        getattr(grid, f"Get{where}Data")().AddArray(array)
    return grid


def write(grid, path):
    suffix = path.rpartition(".")[2]
    if suffix in ("vts", "vtu"):
        converter = vtkImageToStructuredGrid() if suffix == "vts" else vtkAppendFilter()
        converter.SetInputData(grid)
        converter.Update()
        grid = converter.GetOutput()
    others = {"vtk": vtkDataSetWriter, "vtkhdf": vtkHDFWriter}
    writer = (others.get(suffix) or getattr(vtkIOXML, f"vtkXML{KINDS[suffix]}Writer"))()
    writer.SetInputData(grid)
    writer.SetFileName(path)
    writer.Write()


def expected(found):
    return exact(found.t, **{dim: found[dim] for dim in found.c.dims[1:]}).transpose(*found.c.dims)


@pytest.mark.parametrize("suffix", ["vti", "vts", "vtu", "vtk", "vtkhdf"])
@pytest.mark.parametrize(
    ("where", "name", "void", "valid"),
    [
        ("Point", "vtkValidPointMask", 0, 1),
        ("Point", "vtkGhostType", 2, 0),
        ("Cell", "vtkGhostType", 32, 0),
    ],
)
def test_what_is_masked_or_hidden_is_missing(suffix, where, name, void, valid):
    def is_void(x, y):
        return (abs(x - 4.2) < 1) & (abs(y - 3.2) < 1)

    for i, t in enumerate(TIMES):
        mark = {name: lambda x, y: np.where(is_void(x, y), void, valid)}
        write(image(t, (0, 9, 0, 7, 0, 0), where, **mark), f"a_{i}.{suffix}")
    found = read(f"a_*.{suffix}", dt=0.5)
    assert list(found) == ["c"] and int(found.c.isnull().sum()) == 4 * len(TIMES)
    assert np.allclose(found.c, expected(found).where(~is_void(found.x, found.y)), equal_nan=True)


@pytest.mark.parametrize("where", ["Point", "Cell"])
@pytest.mark.parametrize("suffix", KINDS)
def test_a_ghost_gives_way_to_its_owner(suffix, where):
    kind = KINDS[suffix]
    for i, t in enumerate(TIMES):
        pieces = ""
        for rank, extent in enumerate([(0, 7, 0, 8, 0, 0), (4, 12, 0, 8, 0, 0)]):
            marks = {"vtkGhostType": lambda x, y, rank=rank: (x < 6) == rank}
            write(image(t, extent, where, **marks), name := f"piece{rank}_{i}.{suffix}")
            pieces += f'<Piece Extent="{" ".join(map(str, extent))}" Source="{name}"/>'
        Path(f"a_{i}.p{suffix}").write_text(
            f'<VTKFile type="P{kind}" version="2.2"><P{kind} WholeExtent="0 12 0 8 0 0" '
            f'GhostLevel="1" Origin="0 0 0" Spacing="1 1 1"><P{where}Data>'
            '<PDataArray type="Float64" Name="c"/><PDataArray type="UInt8" Name="vtkGhostType"/>'
            f'</P{where}Data><PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
            f"{pieces}</P{kind}></VTKFile>"
        )
    found = read(f"a_*.p{suffix}", dt=0.5)
    assert found.c.shape == ((5, 9, 13) if where == "Point" else (5, 8, 12))
    assert np.allclose(found.c, expected(found))
    part = read(f"a_*.p{suffix}", dt=0.5, select={"x": slice(1, 12, 2)})
    assert np.allclose(part.c, found.c[..., 1:12:2])


EXTENTS = {
    "xy": (0, 6, 0, 6, 0, 0),
    "xz": (0, 6, 0, 0, 0, 6),
    "yz": (0, 0, 2, 8, 1, 7),
    "z": (0, 0, 0, 0, 0, 6),
    "xyz": (0, 6, 0, 6, 0, 6),
}


@pytest.mark.parametrize("where", ["Point", "Cell"])
@pytest.mark.parametrize("suffix", ["vti", "vtu", "vtk", "vtkhdf"])
@pytest.mark.parametrize("axes", EXTENTS)
def test_planes_of_any_axes(axes, suffix, where):
    for i, t in enumerate(TIMES):
        write(image(t, EXTENTS[axes], where), f"a_{i}.{suffix}")
    found = read(f"a_*.{suffix}", dt=0.5)
    assert found.c.dims == ("t", *axes[::-1]) and np.allclose(found.c, expected(found))


@pytest.mark.parametrize("where", ["Point", "Cell"])
@pytest.mark.parametrize("axes", ["xz", "xyz"])
def test_a_series_in_one_vtkhdf_file(axes, where):
    class Solver(VTKPythonAlgorithmBase):
        def RequestInformation(self, request, inputs, outputs):
            about = outputs.GetInformationObject(0)
            about.Set(Keys.TIME_STEPS(), TIMES.tolist(), TIMES.size)
            about.Set(Keys.TIME_RANGE(), [TIMES[0], TIMES[-1]], 2)
            about.Set(Keys.WHOLE_EXTENT(), EXTENTS[axes], 6)
            return 1

        def RequestData(self, request, inputs, outputs):
            t = outputs.GetInformationObject(0).Get(Keys.UPDATE_TIME_STEP()) or 0.0
            (grid := vtkImageData.GetData(outputs)).ShallowCopy(image(t, EXTENTS[axes], where))
            vectors = np.outer(np.full(grid.GetNumberOfPoints(), 1 + t), [1, "y" in axes, 3])
            (array := numpy_to_vtk(vectors, deep=True)).SetName("B")
            if where == "Point":
                grid.GetPointData().AddArray(array)
            grid.GetInformation().Set(grid.DATA_TIME_STEP(), t)
            return 1

    solver, writer = Solver(nInputPorts=0, outputType="vtkImageData"), vtkHDFWriter()
    writer.SetInputConnection(solver.GetOutputPort())
    writer.SetFileName("run.vtkhdf")
    writer.SetWriteAllTimeSteps(True)
    writer.Write()
    found = read("run.vtkhdf")
    assert np.allclose(found.t, TIMES) and np.allclose(found.c, expected(found))
    if where == "Point":
        assert sorted(found) == [*(f"B{axis}" for axis in axes), "c"]
        assert np.allclose(found.Bz / (1 + found.t), 3)
