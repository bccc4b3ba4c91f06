"""Solvers' output comes back as the values, places and times that were written."""

import shutil
import sys
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest

import fastwsindy as fw
from benchmarks.generator import writers

from ..support import PUBLIC, assert_equation, needs_public_files
from .support import read

pytestmark = pytest.mark.usefixtures("in_a_folder")
HERE, TIMES = Path(), 0.25 * np.arange(1, 7)
EDGES = [1 + 0.5 * np.arange(10), -2 + 0.25 * np.arange(8), 0.125 * np.arange(7)]


def exact(t, x, y, z):
    return np.sin(x - t) + np.cos(2 * y + t) * z


def values(t, edges=EDGES):
    return exact(t, *np.meshgrid(*writers.centres(edges), indexing="ij"))


def frames(edges=EDGES):
    return ((t, {"c": values(t, edges)}) for t in TIMES)


def flow():
    for t, own in frames():
        yield t, own | {"U": own["c"][..., None] * [1, 2, 3]}


def assert_exact(found, name="c", factor=1, edges=EDGES):
    assert np.allclose(found.t, TIMES)
    for axis, own in zip("xyz", writers.centres(edges), strict=True):
        assert np.allclose(found[axis], own, atol=1e-6)
    wanted = factor * np.array([values(t, edges) for t in TIMES])
    assert np.allclose(found[name].transpose("t", *"xyz"), wanted, atol=1e-5)


SHUFFLED = np.random.default_rng(0).permutation(9 * 7 * 6)
WRITERS = {
    "ADIOS2": writers.adios,
    "openPMD, files": writers.openpmd,
    "openPMD, HDF5": partial(writers.openpmd, name="run_%T.h5"),
    "openPMD, groups": partial(writers.openpmd, name="run.bp", encoding="group_based"),
    "openPMD, variables": partial(writers.openpmd, name="run.bp", encoding="variable_based"),
    "AMReX": partial(writers.amrex, side=4),
    "VTK": partial(writers.vtk_blocks, order=SHUFFLED),
    "OpenFOAM": writers.openfoam,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_field_comes_back_whole_and_in_part(kind):
    path = WRITERS[kind](HERE, frames(), EDGES)
    assert_exact(whole := read(path))
    select = {"t": slice(1, 6, 2), "x": slice(1, 9, 3), "z": slice(2, 5)}
    assert np.array_equal(read(path, select=select).c, whole.c.isel(select))


@pytest.mark.parametrize("kind", ["VTK", "OpenFOAM", "openPMD, files"])
def test_vectors(kind):
    found = read(WRITERS[kind](HERE, flow(), EDGES))
    for factor, name in enumerate(["Ux", "Uy", "Uz"] if "PMD" in kind else "uvw", 1):
        assert_exact(found, name, factor)


@pytest.mark.parametrize("kind", [kind for kind in WRITERS if "PMD" in kind])
def test_a_component_is_left_out_only_if_it_stays_constant(kind):
    def fields(t):
        return {"E": values(t)[..., None] * [1, t > TIMES[0], 0]}

    found = read(WRITERS[kind](HERE, ((t, fields(t)) for t in TIMES), EDGES))
    assert list(found) == ["Ex", "Ey"] and not found.Ey[0].any()
    assert np.array_equal(found.Ey[1:], found.Ex[1:])


@pytest.mark.parametrize("kind", ["VTK", "OpenFOAM"])
def test_a_graded_mesh(kind):
    """Its first planes are closer than the round-off of a mesh written with six digits."""
    edges = [EDGES[0], 2e-4 * 1.3 ** np.arange(8), EDGES[2]]
    assert_exact(read(WRITERS[kind](HERE, frames(edges), edges)), edges=edges)


def test_cells_that_a_mesh_lacks_are_missing():
    is_kept = np.ones((9, 7, 6), bool)
    is_kept[3:5, 2:4] = False
    found = read(writers.vtk_blocks(HERE, frames(), EDGES, kept=is_kept.ravel("F")))
    assert np.array_equal(found.c[0].transpose(*"xyz").notnull(), is_kept)


@pytest.mark.parametrize("suffix", ["vtu", "vtk"])
@pytest.mark.parametrize("shear", [0, 0.05])
def test_tetrahedra_are_read_only_if_their_corners_form_a_grid(shear, suffix):
    from vtkmodules import vtkFiltersGeneral, vtkIOLegacy, vtkIOXML
    from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy

    mesh, cut = (
        writers.hexahedra(writers.centres(EDGES)),
        vtkFiltersGeneral.vtkDataSetTriangleFilter(),
    )
    points = vtk_to_numpy(mesh.GetPoints().GetData())
    points[:, 0] += shear * points[:, 1]
    cut.SetInputData(mesh)
    is_xml = suffix == "vtu"
    writer = vtkIOXML.vtkXMLUnstructuredGridWriter() if is_xml else vtkIOLegacy.vtkDataSetWriter()
    writer.SetInputConnection(cut.GetOutputPort())
    for t in TIMES:
        array = numpy_to_vtk(exact(t, *points.T), deep=True)
        array.SetName("c")
        mesh.GetPointData().AddArray(array)
        writer.SetFileName(f"t={t}.{suffix}")
        writer.Write()
    if shear:
        with pytest.raises(fw.InputError, match=r"unstructured.*griddata"):
            read(HERE)
    else:
        assert_exact(read(HERE))


def test_a_decomposed_case_and_a_start_that_lacks_a_field():
    for rank, own in enumerate((EDGES[0][:5], EDGES[0][4:])):
        edges = [own, *EDGES[1:]]
        steps = [(0, {"T": values(0, edges)}), *((t, f | {"T": -f["c"]}) for t, f in frames(edges))]
        writers.openfoam(HERE, steps, edges, f"processor{rank}")
    Path("case.foam").touch()
    assert_exact(read("case.foam"), "T", -1)


def test_the_levels_of_a_plotfile():
    fine = [np.linspace(own[0], own[-1], 2 * own.size - 1) for own in EDGES]

    def refined(t):
        return np.array([4, 2, 0]), {"c": values(t, fine)[4:12, 2:10]}

    writers.amrex(HERE, frames(), EDGES, 4, refined)
    shutil.copytree("plt00000", "plt00000.old.1234")
    assert_exact(read(HERE))
    found = read(HERE, select={"level": slice(1, 2)}).c[-1]
    assert found.shape == (18, 14, 12) and found.count() == 8 * 8 * 12
    assert np.array_equal(found[4:12, 2:10], refined(TIMES[-1])[1]["c"])
    with pytest.raises(fw.InputError, match=r"levels 0 to 1.*level=1:2"):
        read(HERE, select={"level": slice(0, 2)})


def test_pyclaw_and_fluidsim_give_their_steps():
    for i, t in enumerate(TIMES):
        for folder in "claw", "fluid":
            Path(folder).mkdir(exist_ok=True)
        with h5py.File(f"claw/claw{i:04}.hdf", "w") as f:
            f["patch1/q"] = [values(t), 2 * values(t)]
            f["patch1"].attrs.update(t=t, dimensions=list("xyz"))
            for axis, own in zip("xyz", EDGES, strict=True):
                f["patch1"].attrs.update(
                    {f"{axis}.lower": own[0], f"{axis}.delta": own[1] - own[0]}
                )
        with h5py.File(f"fluid/state_phys_t{t:07.3f}.h5", "w") as f:
            f["state_phys/rot"], f.attrs["axes"] = values(t)[..., 0].T, np.array([b"y", b"x"])
            f["state_phys"].attrs["time"] = t
            f.create_group("info_simul/params/oper").attrs.update(Lx=4.5, Ly=1.75)
    assert_exact(read("claw"), "v", 2)
    found = read("fluid")
    assert np.allclose(found.x, 0.5 * np.arange(9)) and np.allclose(found.y, 0.25 * np.arange(7))
    assert np.array_equal(found.rot[-1].T, values(TIMES[-1])[..., 0])


def test_a_missing_library_is_named(monkeypatch):
    path = writers.adios(HERE, frames(), EDGES)
    monkeypatch.setitem(sys.modules, "adios2", None)
    with pytest.raises(fw.InputError, match=r"pip install 'fastwsindy\[adios\]'"):
        read(path)


@pytest.mark.parametrize(
    "kind, file",
    [
        ("ADIOS2", "run.bp/data.0"),
        ("AMReX", "plt00010/Level_0/Cell_D_00000"),
        ("VTK", "run_3/internal.vtu"),
        ("OpenFOAM", "0.75/c"),
    ],
)
def test_a_file_that_was_cut_short_is_refused(kind, file):
    path, whole = WRITERS[kind](HERE, frames(), EDGES), Path(file).read_bytes()
    Path(file).write_bytes(whole[: len(whole) // 2])
    with pytest.raises(fw.InputError, match="truncated or corrupt"):
        read(path)


@pytest.mark.parametrize(
    "kind, file, true, false",
    [
        ("AMReX", "plt00000/Header", b"(8,6,5)", b"(1999999999,6,5)"),
        ("VTK", "run_0/internal.vtu", b'NumberOfPoints="560"', b'NumberOfPoints="56000000000"'),
        ("OpenFOAM", "constant/polyMesh/points", b"\n560\n", b"\n2000000000\n"),
    ],
)
def test_a_huge_claim_is_refused(kind, file, true, false):
    path = WRITERS[kind](HERE, frames(), EDGES)
    Path(file).write_bytes(Path(file).read_bytes().replace(true, false))
    with pytest.raises(fw.InputError, match="it claims"):
        read(path)


@needs_public_files
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fastwsindy.IdentificationWarning")
@pytest.mark.parametrize("path", ["openfoam_cavity", "openfoam_cavity/VTK"])
def test_openfoams_own_output(path):
    truth = {"(u^2)_x": -1, "(u*v)_y": -1, "p_x": -1, "u_xx": 1e-3, "u_yy": 1e-3}
    assert_equation(fw.identify(PUBLIC / "real" / path, advice=False).equations["u_t"], truth, 0.05)


@needs_public_files
@pytest.mark.parametrize(
    "name, fields, steps",
    [
        ("amrex_heat", ["phi"], (3e-4, 1 / 24)),
        ("clawpack_sod", ["u", "v", "w"], (0.02, 0.02)),
        ("fluidsim_run", ["rot", "ux", "uy"], (0.1, np.pi / 32)),
    ],
)
def test_other_solvers_own_output(name, fields, steps):
    found = read(PUBLIC / "real" / name)
    assert list(found) == fields and np.allclose([np.diff(found.t)[0], np.diff(found.x)[0]], steps)
