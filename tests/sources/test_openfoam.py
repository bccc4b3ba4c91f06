"""What an OpenFOAM case may hold besides one field at every time."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pytest

import fastwsindy as fw
from benchmarks.generator import writers
from fastwsindy.sources.formats.foam_files import FoamFile
from fastwsindy.sources.formats.number_kernels import parse_numbers

pytestmark = pytest.mark.usefixtures("in_a_folder")
HERE, TIMES = Path(), 0.25 * np.arange(8)
EDGES = [np.linspace(0, 1, 7), np.linspace(2, 3, 6), np.array([0, 0.1])]
HALVES = [EDGES[0][:4], *EDGES[1:]], [EDGES[0][3:], *EDGES[1:]]


def values(t, edges=EDGES):
    x, y, _ = np.meshgrid(*writers.centres(edges), indexing="ij")
    return 101325 + 1e-3 * (t + x + 10 * y)


def case(times=TIMES, edges=EDGES, home="", **fields):
    frames = ((t, {"c": values(t, edges)} | fields) for t in times)
    return writers.openfoam(HERE, frames, edges, home)


def in_text(path, kind, internal, rest="boundaryField { walls { type zeroGradient; } }"):
    Path(path).write_text(
        "/*-- internalField { --*/\nFoamFile\n{\n  format ascii; // or binary\n"
        f"  class {kind};\n}}\ndimensions [0 0 0 0 0 0 0];\n// internalField uniform 9;\n"
        f"internalField {internal};\n{rest}"
    )


def assert_exact(times=TIMES, names=("c",), **options):
    """To the last bits, which single precision would lose."""
    with fw.open_dataset(HERE, **options) as opened:
        assert list(opened) == list(names) and np.allclose(opened.time, times, rtol=0, atol=1e-12)
        expected = np.array([values(t)[..., 0].T for t in times])
        assert np.allclose(opened.c, expected, rtol=1e-15, atol=0)
        return opened.load()


@pytest.mark.parametrize("is_compressed", [False, True])
def test_restart_fields_and_backups_are_no_fields(is_compressed):
    others = ["c_0", "c_0_0", "ddt0(c)", "ddtCorrDdt0(rho,U)", "c.orig", "c~", "Y_0", "Y_1", "q_0"]
    case(**dict.fromkeys(others, values(7)))
    for file in (
        list(HERE.glob("[0-9]*/*")) + list(HERE.glob("constant/*/*")) if is_compressed else ()
    ):
        Path(f"{file}.gz").write_bytes(gzip.compress(file.read_bytes()))
        file.unlink()
    assert_exact(names=["Y_0", "Y_1", "c", "q_0"])


@pytest.mark.parametrize(
    ("internal", "rest"),
    [
        ("uniform #eval{ sqrt(2) }", ""),
        ("uniform $start", ""),
        ("#codeStream { code #{ os << 1; #}; }", ""),
        ("uniform 1", "referenceLevel 1e5;"),
    ],
)
def test_a_start_that_only_openfoam_can_evaluate_is_left_out(internal, rest):
    in_text(case() / "0/c", "volScalarField", internal, rest)
    assert "time 0 was left out" in assert_exact(TIMES[1:]).source


def test_directives_at_the_boundaries_do_not_matter():
    listed = "\n".join(map(repr, values(0).ravel("F").tolist()))
    rest = 'boundaryField { #includeEtc "caseDicts/x"\n walls { value $internalField; } }'
    in_text(
        case() / "0/c", "volScalarField", f"nonuniform List<scalar>\n30\n(\n{listed}\n)\n", rest
    )
    shutil.copytree("0", "0.orig")
    assert_exact()


def test_the_components_of_tensors_go_by_name():
    case()
    for i, t in enumerate(TIMES):
        item = "(11 12 13 22 23 33)"
        forms = f"uniform {item}", f"nonuniform List<symmTensor> 30{{{item}}}"
        forms += (f"nonuniform List<symmTensor> 30({' '.join([item] * 30)})",)
        in_text(f"{t:g}/s", "volSymmTensorField", forms[i % 3])
        in_text(f"{t:g}/g", "volTensorField", "uniform (11 12 13 21 22 23 31 32 33)")
    opened = fw.open_dataset(HERE, variables=["s", "g"])
    assert len(opened) == 15
    for name, component in opened.items():
        assert (component == int(name[1:].translate(str.maketrans("xyz", "123")))).all()


def test_round_off_across_a_plane_is_no_field():
    case(U=np.stack([values(0), -values(0), 1e-20 * values(0)], -1))
    assert_exact(names=["u", "v", "c"])


def test_fields_that_only_some_times_hold():
    flow = np.stack([values(0), -values(0), 0 * values(0)], -1)
    case(), case(TIMES[:1], k=values(3)), case(TIMES[5:], UMean=flow), case(TIMES[-1:], C=flow)
    with pytest.warns(fw.IdentificationWarning, match="(C|UMean) was saved only"):
        assert_exact()
    assert_exact(variables="c")
    assert np.allclose(fw.open_dataset(HERE, variables="UMean").time, TIMES[5:])
    steady = assert_exact(names=["c", "k"], variables=["c", "k"])
    assert np.array_equal(steady.k[-1], values(3)[..., 0].T) and steady.lhs == ["c_t"]


def test_a_run_that_was_continued_in_parallel():
    case(TIMES[:4])
    for rank, edges in enumerate(HALVES):
        case(TIMES[3:], edges, f"processor{rank}")
    assert_exact()
    shutil.rmtree(f"processor1/{TIMES[-1]:g}")  # the job ended as it wrote
    with pytest.warns(fw.IdentificationWarning, match=r"half-written: 1 of its times, from 1\.75"):
        assert_exact(TIMES[:-1])
    Path("processor1").rename("processor2")
    with pytest.raises(fw.InputError, match="lacks processor1"):
        assert_exact()


@pytest.mark.parametrize("home", ["processors2", "processors4_0-1"])
def test_collated_times_must_have_been_reconstructed(home):
    case(TIMES[:4]), case(home=home)
    with pytest.raises(fw.InputError, match=r"collated.*reconstructPar"):
        assert_exact()
    case()
    assert_exact()


@pytest.mark.parametrize("shift", [0, 0.02])
def test_a_mesh_of_a_later_time(shift):
    moved = [EDGES[0] + shift * np.sin(np.pi * EDGES[0]), *EDGES[1:]]
    case(), case([], moved, "other")
    Path("0.75/polyMesh").mkdir()
    Path("other/constant/polyMesh/points").rename("0.75/polyMesh/points")
    if not shift:
        assert_exact()
        return
    with pytest.raises(fw.InputError, match="moves or changes"):
        assert_exact()


def test_a_mesh_that_the_first_time_replaces():
    """As renumberMesh and refineMesh leave it, unless told to overwrite."""
    case(), case([], HALVES[0], "other")
    Path("constant/polyMesh").rename("0/polyMesh")
    Path("other/constant/polyMesh").rename("constant/polyMesh")
    assert_exact()


def test_times_are_exact_where_their_names_are_rounded():
    times = 1000 + np.arange(8) / 3
    case(times)
    for t in times.tolist():
        Path(f"{t:.6g}/uniform").mkdir()
        Path(f"{t:.6g}/uniform/time").write_text(f'value {t!r};\nname "{t:.6g}";')
    assert_exact(times)


def test_a_steady_solvers_iterations_are_no_times():
    (case() / "system/fvSchemes").write_text("ddtSchemes\n{\n    default steadyState;\n}\n")
    with pytest.warns(fw.IdentificationWarning, match="count iterations"):
        assert_exact()


def parsed(text, room=10_000):
    count = parse_numbers(np.frombuffer(text.encode(), np.uint8), out := np.empty(room))
    return out[:count] if count >= 0 else None


def test_numbers_are_parsed_as_python_does():
    rng = np.random.default_rng(0)
    numbers = rng.standard_normal(1000)
    for form, decades, slack in [
        ("%.6g", 15, 0),
        ("%+.12E", 8, 0),
        ("%.17g", 280, 5e-16),
        ("%.25f", 20, 5e-16),
    ]:
        words = [form % x for x in numbers * 10.0 ** rng.integers(-decades, decades, 1000)]
        expected = list(map(float, words))
        assert np.allclose(parsed("(" + ")\r\n(".join(words) + ")"), expected, rtol=slack, atol=0)
    odd = "0 -0.0 .5 5. 1e0 nan -nan inf -inf 007"
    assert np.array_equal(parsed(odd), list(map(float, odd.split())), equal_nan=True)
    assert all(parsed(text, 3) is None for text in ("1 2 3 4", "1,2", "1.2.3", "$x", "-", "1 e5"))


def test_a_mesh_in_text():
    case()
    mesh = Path("constant/polyMesh")
    starts, corners = FoamFile(mesh / "faces").faces()
    faces = [f"4({' '.join(map(str, corners[at : at + 4]))})" for at in starts[:-1]]
    points = [f"({x!r} {y!r} {z!r})" for x, y, z in FoamFile(mesh / "points").scalars(3).tolist()]
    lists = {"faces": ("faceList", faces), "points": ("vectorField", points)}
    lists |= {
        name: ("labelList", FoamFile(mesh / name).labels()) for name in ("owner", "neighbour")
    }
    for name, (kind, items) in lists.items():
        body = "\n".join(map(str, items))
        head = f"FoamFile {{ format ascii; class {kind}; }}\n// * * //\n"
        (mesh / name).write_text(f"{head}{len(items)}\n(\n{body}\n)\n// *** //\n")
    assert np.allclose(assert_exact().x, writers.centres(EDGES)[0])


def test_a_field_of_another_mesh():
    case()
    in_text("0.5/c", "volScalarField", "nonuniform List<scalar> 3(1 2 3)")
    with pytest.raises(fw.InputError, match="c has 3 values for 30 cells"):
        assert_exact()
