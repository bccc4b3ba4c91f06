"""Plotfiles, written here box by box as AMReX lays them out."""

from pathlib import Path

import numpy as np
import pytest

import fastwsindy as fw

from .waves import opened

pytestmark = pytest.mark.usefixtures("in_a_folder")
LOW, SIDES, CELLS = np.array([1.0, -2.0, 0.5]), np.array([3.0, 4.0, 2.0]), np.array([8, 6, 5])
FORMS = {
    "<f8": "((8, (64 11 52 0 1 12 0 1023)),(8, (8 7 6 5 4 3 2 1)))",
    ">f8": "((8, (64 11 52 0 1 12 0 1023)),(8, (1 2 3 4 5 6 7 8)))",
    "<f4": "((8, (32 8 23 0 1 9 0 127)),(4, (4 3 2 1)))",
}


def exact(t, *places):
    return t + sum(np.sin(k * place) for k, place in enumerate(places, 1))


def words(numbers, gap=" "):
    return gap.join(map(str, np.ravel(numbers).tolist()))


def box(*rows):
    return "(" + " ".join(f"({words(row, ',')})" for row in rows) + ")"


def write(
    rank=2, origin=0, ratios=(), nodes=0, ghosts=0, dtype="<f8", version=1, system=0, steps=range(3)
):
    """Each level has two boxes. A refined one leaves out the first two cells along x."""
    low, sides, nodes = LOW[:rank], SIDES[:rank], np.broadcast_to(nodes, rank)
    factors = np.cumprod([np.ones(rank, int), *ratios], axis=0)
    firsts, counts = factors * origin, factors * CELLS[:rank]
    for t in steps:
        lines = [
            "HyperCLaw-V1.1",
            2,
            "a",
            "b",
            rank,
            t,
            len(ratios),
            words(low),
            words(low + sides),
        ]
        lines += [words([ratio[0] for ratio in ratios])]
        lines += [" ".join(box(a, a + n - 1, 0 * a) for a, n in zip(firsts, counts, strict=True))]
        lines += [words([t] * len(firsts)), *map(words, sides / counts), system, 0]
        for level, (first, count) in enumerate(zip(firsts, counts, strict=True)):
            (folder := Path(f"plt{t:05}/Level_{level}")).mkdir(parents=True)
            lines += [f"{level} 2 {t}", t]
            boxes, places, data, step = [], [], b"", sides / count
            for begin, end in (2 * bool(level), 4), (4, count[0]):
                a, b = np.r_[begin, 0 * count[1:]], np.r_[end, count[1:]]
                lines += map(words, low[:, None] + step[:, None] * np.c_[a, b])
                indices = map(np.arange, a, b + nodes)
                axes = (low[i] + step[i] * (n + (1 - nodes[i]) / 2) for i, n in enumerate(indices))
                values = np.pad(exact(t, *np.ix_(*axes)), ghosts, constant_values=99)
                corners = first + a, first + b - 1 + nodes
                boxes.append(box(*corners, nodes))
                places.append(f"FabOnDisk: Cell_D_00000 {len(data)}")
                grown = box(corners[0] - ghosts, corners[1] + ghosts, nodes)
                data += f"FAB {FORMS[dtype]}{grown} 2\n".encode() * (version == 1)
                data += np.stack([values, -values], -1).astype(dtype).tobytes("F")
            listing = [version, 1, 2, ghosts, "(2 0", *boxes, ")", 2, *places, ""]
            (folder / "Cell_H").write_text(
                "\n".join(map(str, listing)) + FORMS[dtype] * (version > 1)
            )
            (folder / "Cell_D_00000").write_bytes(data)
            lines.append(f"Level_{level}/Cell")
        Path(f"plt{t:05}/Header").write_text("\n".join(map(str, lines)) + "\n")
    return "."


def assert_in_place(data, shape, missing=0):
    wanted = exact(*np.ix_(*(data[dim].values for dim in data.a.dims)))
    wanted[:, :missing] = np.nan
    assert data.a.shape[1:] == shape
    assert np.allclose([data.a, -data.b], wanted, atol=1e-6, equal_nan=True)


@pytest.mark.parametrize(
    "traits, shape",
    [
        ({"rank": 1}, (8,)),
        ({"rank": 3, "origin": [-4, 3, 0]}, (8, 6, 5)),
        ({"nodes": 1}, (9, 7)),
        ({"nodes": [0, 1], "origin": -3}, (8, 7)),
        ({"ghosts": 2}, (8, 6)),
        ({"ghosts": 1, "version": 2, "dtype": "<f4"}, (8, 6)),
        ({"dtype": "<f4"}, (8, 6)),
        ({"dtype": ">f8"}, (8, 6)),
    ],
    ids=str,
)
def test_values_are_where_the_headers_say(traits, shape):
    assert_in_place(opened(write(**traits))[0], shape)
    assert_in_place(opened(".", select={"x": slice(1, 8, 3)})[0], (3, *shape[1:]))


@pytest.mark.parametrize("level, shape", [(1, (16, 6)), (2, (48, 24))])
def test_each_axis_is_refined_by_its_own_ratio(level, shape):
    path = write(origin=[-2, 5], ratios=[(2, 1), (3, 4)])
    assert_in_place(opened(path, select={"level": slice(level, level + 1)})[0], shape, missing=2)


def test_plotfiles_that_lack_the_level_are_left_out_with_a_warning():
    write(steps=[0])
    data, said = opened(write(ratios=[(2, 2)], steps=[1, 2, 3]), select={"level": slice(1, 2)})
    assert_in_place(data, (16, 12), missing=2)
    assert data.time.values.tolist() == [1, 2, 3] and "1 of the 4 parts" in said


@pytest.mark.parametrize("system, dims, name", [(1, "r z", "polar"), (2, "r theta", "spherical")])
def test_curved_coordinates_are_named(system, dims, name):
    data, said = opened(write(system=system))
    assert_in_place(data, (8, 6))
    assert data.a.dims[1:] == tuple(dims.split()) and f"are {name}" in said


def test_numbers_in_another_form_are_refused():
    file = Path(write(), "plt00000/Level_0/Cell_D_00000")
    file.write_bytes(b"FAB: 0 0 sun ((0,0) (3,5) (0,0)) 2\n")
    with pytest.raises(fw.InputError, match=r"fab\.format = NATIVE"):
        opened(".")
