"""Names with products, quotients and sums; their rewriting, against SymPy; their exports."""

import numpy as np
import pytest
import sympy

import fastwsindy as fw
from fastwsindy.terms import export
from fastwsindy.terms.calculus import expand, noise_through_derivatives
from fastwsindy.terms.parse import parse_term
from fastwsindy.terms.term import Symbols, Term

SYMBOLS = Symbols(("u", "v", "r"), ("x", "y"), inputs=("c",))
LEFT = parse_term("r_t", SYMBOLS)
# Each name, and the highest derivative that must then be taken from the data.
NAMES = {
    "v*u_y": 1,
    "u_x^2": 1,
    "u_x*v_y": 1,
    "(u*v_x)_x": 1,
    "u*u_x": 0,
    "u^2*u_t": 0,
    "u*u_xx": 1,
    "v*u_xxx": 2,
    "u_x*u_xx": 1,
    "x^2*u_xx": 0,
    "cos(2*x)*u_xxy": 0,
    "x*u*u_x": 0,
    "t*u_t": 0,
    "c*u_xx": 0,
    "sin(u)*v_xx": 1,
    "v_x/r": 1,
    "u_x/x": 0,
    "u/x^2": 0,
    "1/r": 0,
    "(u/x)_x": 0,
    "sin(3*t)": 0,
    "(u_xx + 2*u_yy)": 0,
    "(-u + 0.5*v*u_x - 1e-05*u^3 + 2)": 1,
    "lap(u)": 0,
    "lap(u^2)": 0,
}


def symbolic(term):
    return export.to_sympy(LEFT, {term: 1}, SYMBOLS).rhs.doit()


@pytest.mark.parametrize("name", NAMES)
def test_a_term_prints_as_written_and_its_atoms_add_up_to_it(name):
    term = parse_term(name, SYMBOLS)
    assert str(term) == name
    atoms = expand(term, SYMBOLS)
    total = sum(sympy.nsimplify(weight) * symbolic(atom) for weight, atom in atoms)
    assert sympy.expand(total - symbolic(term)) == 0
    assert max((len(f.derivative) for _, a in atoms for f in a.factors), default=0) == NAMES[name]


@pytest.mark.parametrize("name", ["u_x^2", "(v*u_x)_x", "u_x*v_y", "u_xy^2", "u_x/r"])
def test_the_noise_through_derivatives_is_the_first_variation(name):
    """u enters these only through derivatives, so its variation is all of that kind."""
    term, size = parse_term(name, SYMBOLS), sympy.Symbol("size")
    u = symbolic(parse_term("u", SYMBOLS))
    noise = sympy.Function("e")(*u.args)
    expected = symbolic(term).subs(u, u + size * noise).doit().diff(size).subs(size, 0)
    found = sum(
        sympy.nsimplify(w) * (symbolic(Term(g)) * noise).diff(*map(sympy.Symbol, outer))
        if outer
        else sympy.nsimplify(w) * symbolic(Term(g)) * noise
        for w, field, g, outer in noise_through_derivatives(term, SYMBOLS)
        if field == "u"
    )
    assert sympy.expand(found - expected) == 0


def test_the_order_of_factors_is_free():
    library = fw.Library(["u_y*v", "v*u_y", "u_x*u_x", "(u_x)_x", "u/(x*v)", "u_xx*cos(x)"])
    assert library.names("uv", "xy") == ["v*u_y", "u_x^2", "u_xx", "u/x/v", "cos(x)*u_xx"]


@pytest.mark.parametrize("name", ["v*u_t", "(u_x - u_x)", "u_x/", "(u + )", "x_x*u", "lap(1)"])
def test_what_cannot_be_computed_is_refused(name):
    with pytest.raises(fw.InputError, match="term"):
        fw.OnlineWSINDy(1, 1, library=[name]).update({"u": np.ones(50), "v": np.ones(50)})


def test_exports():
    names = ["v*u_y", "v_x/r", "(u*v_x)_x", "u_x^2", "lap(u)", "(u_xx - 2*u_yy)"]
    equation = {parse_term(name, SYMBOLS): 1.0 for name in names}
    assert export.to_latex(LEFT, equation).replace(r"1.000\,", "") == (
        r"r_{t} = v\,u_{y} + \frac{v_{x}}{r} + (u\,v_{x})_{x} + u_{x}^{2} + \Delta u"
        r" + (u_{x x} - 2\,u_{y y})"
    )
    assert export.to_pypde({LEFT: equation}, SYMBOLS)["r"].replace("1.0*", "") == (
        "v*d_dy(u) + d_dx(v)/r + d_dx(u*d_dx(v)) + d_dx(u)**2 + (d2_dx2(u) + d2_dy2(u))"
        " + (d2_dx2(u) - 2*d2_dy2(u))"
    )
    assert "v<sub>x</sub>/r" in export.to_html(LEFT, equation)
