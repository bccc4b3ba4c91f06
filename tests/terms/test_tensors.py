"""Vector calculus on terms, against SymPy's; and which names make a vector."""

import numpy as np
import pytest
import sympy
from sympy import vector as sv

import fastwsindy as fw
from fastwsindy.terms import export
from fastwsindy.terms.isotropic import Isotropic
from fastwsindy.terms.problem import Problem
from fastwsindy.terms.structure import Structure, guessed
from fastwsindy.terms.term import Symbols, Term
from fastwsindy.terms.tied import TiedProblem

FIELDS, AXES = ("u", "v", "w", "Bx", "By", "Bz", "s"), ("z", "y", "x")
SYMBOLS = Symbols(FIELDS, AXES)
VECTORS = {"U": FIELDS[:3], "B": FIELDS[3:6]}


def test_each_term_is_what_its_name_says():
    frame = sv.CoordSys3D("N")
    places, units = frame.base_scalars(), frame.base_vectors()
    rng = np.random.default_rng(0)
    fields = {
        name: sympy.prod(int(rng.integers(1, 9)) + x for x in (*places, *places[:2], places[i % 3]))
        for i, name in enumerate(FIELDS)
    }
    s, (u, b) = (
        fields["s"],
        (
            sum((fields[n] * e for n, e in zip(own, units, strict=True)), sv.Vector.zero)
            for own in VECTORS.values()
        ),
    )

    def flux(carrier, carried):
        return sum((sv.divergence(carrier * carried.dot(e)) * e for e in units), sv.Vector.zero)

    expected = {
        "div(U B)": flux(u, b),
        "curl(cross(U, B))": sv.curl(u.cross(b)),
        "grad(div(U))": sv.gradient(sv.divergence(u)),
        "lap(B)": sv.gradient(sv.divergence(b)) - sv.curl(sv.curl(b)),
        "cross(e_z, U)": frame.k.cross(u),
        "grad(dot(U, B))": sv.gradient(u.dot(b)),
        "s e_y": s * frame.j,
        "curl(B)": sv.curl(b),
    }
    terms = {own.text: own for own in Isotropic(SYMBOLS, VECTORS, [], [], []).vector_terms}
    named = sympy.symbols("x y z")
    point, renamed = dict(zip(named, (1, 2, 3), strict=True)), dict(zip(places, named, strict=True))
    values = {
        sympy.Function(n)(*sympy.symbols("z y x t")): f.subs(renamed) for n, f in fields.items()
    }
    for name, wanted in expected.items():
        for component, unit in zip(terms[name].components, units, strict=True):
            found = export.to_sympy(Term(), component, SYMBOLS).rhs.subs(values).doit()
            assert float(found.subs(point)) == pytest.approx(
                float(wanted.dot(unit).subs(renamed).subs(point))
            ), name


@pytest.mark.parametrize(
    ("fields", "axes", "vectors"),
    [
        ("u v w p", "zyx", {"U": ("u", "v", "w")}),
        ("b w u", "xz", {"U": ("u", "w")}),
        ("u v w", "xy", {"U": ("u", "v")}),
        ("vx vy vz B_x B_y B_z", "xyz", {"V": ("vx", "vy", "vz"), "B": ("B_x", "B_y", "B_z")}),
        ("vel0 vel1 rho", ("lat", "lon"), {"vel": ("vel0", "vel1")}),
        ("U V", "xy", {"Uvec": ("U", "V")}),
        ("u v", "xyz", {}),
        ("u v", "x", {}),
        ("flux", "xy", {}),
    ],
)
def test_vectors_are_guessed_from_names(fields, axes, vectors):
    assert guessed(Symbols(tuple(fields.split()), tuple(axes))) == vectors


def test_a_curl_and_a_constraint_prune_what_they_make_zero_or_equal():
    base = Problem(("u", "v", "p"), ("x", "y"), ["u_t", "v_t"], fw.Library())
    vectors, tied = {"U": ("u", "v")}, ("U_t",)
    plain, pruned = (
        set(TiedProblem(base, own).term_names)
        for own in (
            Structure(vectors, tied=tied),
            Structure(vectors, solenoidal=("U",), tied=tied, hidden=tied),
        )
    )
    gone = {"grad(p)", "grad(div(U))", "cross(n, U)", "e_x", "v e_x"}
    assert gone < plain and not gone & pruned and {"div(U U)", "lap(U)", "u e_y"} < pruned
