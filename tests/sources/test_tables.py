"""Tables as people save them are read as clean ones are."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastwsindy as fw

from ..support import PUBLIC, assert_equation, needs_public_files
from .saved_files import T, X, Y, labelled, line, plane
from .support import read

pytestmark = pytest.mark.usefixtures("in_a_folder")
T, X = T[:30], X[:20]
U = line(T, X)
LONG = labelled(U, T, X).to_dataframe().reset_index()
MATRIX = pd.DataFrame(U, pd.Index(T, name="time"), X)
GERMAN = {"sep": ";", "decimal": ","}


def csv(frame=LONG, **options):
    return frame.to_csv(**{"index": frame.index.name is not None} | options)


def renamed(*names, **options):
    return csv(LONG.set_axis(names, axis=1), **options)


def framed(corner):
    return csv(pd.DataFrame(np.block([[corner, X], [T[:, None], U]])), header=False, sep=" ")


TABLES = {
    "clean": csv(),
    "semicolons": csv(**GERMAN),
    "tabs and decimal commas": csv(sep="\t", decimal=","),
    "quoted decimal commas": csv(decimal=","),
    "all quoted": csv(quoting=1),
    "aligned": LONG.to_string(index=False, float_format="%.15e".__mod__),
    "Fortran": csv(sep=" ", float_format="%.15E").replace("E", "D"),
    "spaces after commas": csv().replace(",", ", "),
    "a separator at the end": csv(**GERMAN).replace("\n", ";\n"),
    "byte-order mark": csv(lineterminator="\r\n").encode("utf-8-sig"),
    "UTF-16": csv(sep="\t").encode("utf-16"),
    "UTF-16 unmarked": csv().encode("utf-16be"),
    "Latin-1": renamed("time (s)", "x (µm)", "u (°C)", **GERMAN).encode("latin1"),
    "Windows Cyrillic": ("Опыт номер три\n" + renamed("t", "x", "u (градус)")).encode("cp1251"),
    "Shift JIS": ("温度の測定、二回目\n" + csv()).encode("shift_jis"),
    "UTF-32": csv().encode("utf-32"),
    "round-off in a coordinate": csv(LONG.assign(x=LONG.x + 1e-13 * np.sin(LONG.index))),
    "round-off in the times": csv(LONG.assign(time=LONG.time * (1 + 1e-9 * np.sin(LONG.index)))),
    "a flat axis with round-off": csv(LONG.assign(y=1e-17 * np.sin(LONG.index))[["y", *LONG]]),
    "old Mac": csv(lineterminator="\r"),
    "title": "Rod 3, run 2, 21 May\n\n" + csv(),
    "padded title": "sep=;\nRod 3;;\n;;\n" + csv(**GERMAN) + ";;\nend of data;;\n",
    "empty columns": "".join(f",{row.replace(',', ',,', 1)}\n" for row in csv().splitlines()),
    "a size first": "30 20\n" + csv(sep=" "),
    "comments": "# by hand\n" + csv().replace("\n0.1,", "\n# note, 1, 2\n\n0.1,", 1) + "# end\n",
    "commented headings": "# a b c\n# " + csv(sep=" "),
    "units": renamed("Time [s]", "X (mm)", "u / K"),
    "units and spaces": "t [s]  x [m]  u [K]\n" + csv(sep=" ", header=False),
    "units in names": renamed("time_s", "x_mm", "u"),
    "a line of units": csv().replace("\n", "\ns,m,K\n-,-,-\n", 1),
    "any order": csv(LONG.sample(frac=1, random_state=0)[["u", "x", "time"]]),
    "row numbers": csv(index=True),
    "a step column": csv(LONG.assign(step=np.repeat(np.arange(30), 20))),
    "appended after a restart": csv(LONG[:400].assign(u=LONG.u.where(LONG.index < 300, 9)))
    + csv(LONG[300:]),
    "dates": csv(LONG.assign(time=pd.to_datetime((1e3 * LONG.time).round(), unit="ms"))),
    "matrix": csv(MATRIX),
    "matrix, German": "Rod 3\n" + csv(MATRIX, **GERMAN),
    "matrix, rows in any order": csv(MATRIX.sample(frac=1, random_state=0)),
    "matrix, turned": csv(MATRIX.T.rename_axis("x (m) \\ t (s)")),
    "matrix, a line of units": csv(MATRIX).replace("\n", "\ns" + ",K" * 20 + "\n", 1),
    "matrix, capitals": csv(MATRIX.T.rename_axis("DEPTH (M)").rename(columns="{:g} S".format)),
    "matrix, empty corner": csv(MATRIX, index_label=""),
    "matrix, named columns": csv(MATRIX.rename(columns="x={:.1f}".format)),
    "matrix, zero in the corner": framed(0),
    "matrix, NaN in the corner": "nan" + framed(np.nan).removeprefix('""'),
}


def save(content):
    Path("a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return "a.csv"


@pytest.mark.parametrize("case", TABLES)
def test_tables(case):
    found = read(save(TABLES[case]))
    assert list(found) == ["u"] and found.u.dims == ("t", "x")
    assert np.allclose(found.u, U, rtol=1e-12, atol=0)
    assert np.allclose(found.t, T) and np.allclose(found.x, X)


def test_fortrans_exponents_of_three_digits():
    text = csv(LONG.assign(u=1e-120 * LONG.u), sep=" ", float_format="%.12E")
    assert np.allclose(1e120 * read(save(text.replace("E-12", "-12"))).u, U)


def test_bursts_of_snapshots_are_not_taken_for_round_off():
    times = np.r_[T[:15], 1e3 + T[:15]]
    assert np.allclose(read(save(csv(LONG.assign(time=times.repeat(20))))).t, times)


@pytest.mark.parametrize(
    "zone",
    [
        'ZONE T="Time={n}", I=20, F=POINT, SOLUTIONTIME={t}',
        'ZONE SOLUTIONTIME={t}, I=20\n T="t = {n}"\nAUXDATA time="{n}"',
        'ZONE T="t={t}", I=20, F=POINT',
    ],
)
def test_a_title_of_tecplots_is_the_time_only_for_want_of_another(zone):
    zones = (
        zone.format(n=n, t=t) + "\n" + csv(pd.DataFrame([X, u]).T, sep=" ", header=False)
        for n, (t, u) in enumerate(zip(T, U, strict=True))
    )
    Path("a.plt").write_text('TITLE = "rod"\nVARIABLES = "X", "u"\n' + "".join(zones))
    found = read("a.plt")
    assert np.allclose(found.u, U) and np.allclose(found.t, T)
    Path("a.plt").write_bytes(b"#!TDV112\x01\0\0\0")
    with pytest.raises(fw.InputError, match="Tecplot's binary format"):
        read("a.plt")


@pytest.mark.parametrize("direction", [(1, 0), (0, 1), (0.6, 0.8)])
def test_paraviews_plot_over_a_line(direction):
    places = {f"Points:{i}": X * along for i, along in enumerate((*direction, 0))}
    for i, u in enumerate(U):
        frame = pd.DataFrame({"u": u, "vtkValidPointMask": 1, "arc_length": X} | places)
        frame.to_csv(f"line_{i}.csv", index=False)
    found = read("line_*.csv", dt=0.02)
    assert list(found) == ["u"] and np.allclose(found.u, U)
    assert np.allclose(found[found.u.dims[1]], X)


def test_a_table_of_a_plane_with_two_fields_and_a_missing_row():
    data = labelled(plane(T, X, Y[:9]), T, X, Y[:9]).assign(T=lambda d: -d.u).rename(y="depth")
    found = read(save(data.to_dataframe()[1:].to_csv()))
    data.u[0, 0, 0] = np.nan
    assert found.u.dims == ("t", "x", "depth") and list(found) == ["u", "T"]
    assert np.allclose(found.u, data.u, equal_nan=True)


def test_a_long_table_without_headings_needs_its_time_named():
    with pytest.raises(fw.InputError, match="--time-axis column1 or --time-axis column2"):
        read(save(csv(header=False)))
    assert np.allclose(read("a.csv", time_axis="column1").u, U)


def test_row_and_column_numbers_are_no_coordinates():
    with pytest.raises(fw.InputError, match="--dt"):
        read(save(pd.DataFrame(U).to_csv()))
    for content in (
        pd.DataFrame(U).to_csv(),
        csv(pd.DataFrame(U)),
        csv(MATRIX, header=False, index=False),
    ):
        assert np.allclose(read(save(content), dx=1, dt=1).u, U)


def test_coordinates_that_were_rounded_are_even():
    found = read(save(csv(LONG.assign(x=(LONG.x / 3).round(3)))))
    assert np.ptp(np.diff(found.x)) < 1e-12 and np.diff(found.x)[0] == pytest.approx(1 / 30, 1e-3)


@pytest.mark.parametrize(
    "content, message",
    [
        (csv()[:-25], "line 601 of a.csv has"),
        (csv().replace("0.02,0.1,", "0.02,0.1,oops", 1), "'oops.*in a column of numbers"),
        (csv(LONG[["x", "u"]]), "one for time"),
        (csv().replace("\n0.02,", "\n,", 1), "row 21 of a.csv has no finite t"),
        (csv().replace("\n0.02,", "\n#DIV/0!,", 1), "row 21 of a.csv has no finite t"),
        (csv(LONG.assign(u=(1e4 * LONG.u).map("{:,.1f}".format))), "separator of thousands"),
        ("1.234,5;2.345,6;3.456,7\n" * 30, "'1.234,5'.*separator of thousands"),
        ("just some words\n", "no table of numbers"),
        (csv(LONG.assign(x=np.tile(X**2, 30), y=np.tile(np.sin(X), 30))), "unstructured"),
    ],
    ids=[
        "cut short",
        "a word",
        "no time",
        "lost time",
        "a spreadsheet's error",
        "thousands",
        "all thousands",
        "prose",
        "scattered",
    ],
)
def test_bad_tables(content, message):
    with pytest.raises(fw.InputError, match=message):
        read(save(content))


@needs_public_files
def test_the_public_wave_table():
    found = fw.identify(PUBLIC / "wave.csv", time_axis=1, dx=0.01, dt=0.01, lhs="u_tt")
    assert_equation(found.equations["u_tt"], {"u_xx": 0.04}, 1e-2)
