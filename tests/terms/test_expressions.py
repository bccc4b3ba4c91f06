"""Any formula as a term: its spelling and its value against SymPy, its noise, and its limits."""

import random

import numpy as np
import pytest
import sympy

import fastwsindy as fw
from fastwsindy.terms import export
from fastwsindy.terms.calculus import expand, noise_through_derivatives
from fastwsindy.terms.parse import parse_term
from fastwsindy.terms.pointwise import pointwise
from fastwsindy.terms.term import Symbols, Term
from fastwsindy.weakform.special import Values, evaluate

SYMBOLS = Symbols(("u", "v"), ("x", "y"), {"f": np.arctan, "g": np.hypot})
LEFT = parse_term("u_t", SYMBOLS)
X, Y = sympy.symbols("x y", real=True)
FIELDS = {"u": 1.3 + sympy.sin(X + 2 * Y) / 2, "v": 0.8 + sympy.cos(2 * X - Y) / 3}
POINT = {X: 0.4, Y: 0.7}


def read(name):
    return parse_term(name, SYMBOLS)


@pytest.mark.parametrize(
    "name",
    [
        "exp(-5/u)",
        "(u^2.5)_xx",
        "(abs(u_x)*u_x)_x",
        "u/(0.3 + u)",
        "sqrt(1 + u_x^2)",
        "u*(1 - u)",
        "(u*(1 - u))_x",
        "(1 + u)^2*(v - 2)",
        "lap(u^1.5 + v)",
        "lap(u)^2",
        "div((1 + u^2)*grad(v))",
        "div(exp(u)*grad(u))",
        "(u*v)^0.5",
        "1/u^0.5/(1 + v)^2",
        "log(v)*tanh(2*u - x)",
        "f(u_x)",
        "(g(u_x,2*u_y))_x",
    ],
)
def test_it_prints_as_it_is_typed(name):
    assert str(read(name)) == name


@pytest.mark.parametrize(
    ("typed", "printed"),
    [
        ("u^-1", "1/u"),
        ("u_y_x", "u_xy"),
        ("2*u", "(2*u)"),
        ("u+v", "(u + v)"),
        ("u**(1/2) * u^0.5", "u"),
        ("u^(1/3)*u^(1/3)*u^(1/3)", "u"),
        ("(u^2)^0.5", "(u^2)^0.5"),
        ("sin(u*2)", "sin(2*u)"),
        ("sin(pi*x/pi)", "sin(x)"),
        ("sqrt(4)*u", "(2*u)"),
        ("u^v", "exp(v*log(u))"),
        ("lap(u)*v", "v*lap(u)"),
        ("(u + v + 1)_x", "(u_x + v_x)"),
        ("exp((u^2)_x)", "exp(2*u*u_x)"),
        ("div(grad(u)/v)", "div(1/v*grad(u))"),
        ("div(grad(u))", "lap(u)"),
        (
            "(u*lap(u*v) + 1)",
            "(u*v*u_xx + 2*u*u_x*v_x + u^2*v_xx + u*v*u_yy + 2*u*u_y*v_y + u^2*v_yy + 1)",
        ),
    ],
)
def test_other_spellings(typed, printed):
    assert str(read(typed)) == printed
    assert read(typed) == read(printed)


def test_a_field_may_have_any_name():
    symbols = Symbols(("lambda", "µ", "pi", "exp", "w0"), ("x",))
    name = "(exp*lambda*pi*w0*exp(µ))_x"
    assert str(parse_term(name, symbols)) == name


def test_a_users_function_takes_precedence():
    symbols, out = Symbols(("u",), ("x",), {"exp": np.negative}), np.empty(1)
    evaluate(parse_term("exp(u)", symbols), Values(symbols, {"u": np.array([2.0])}), out)
    assert out == -2
    with pytest.raises(fw.InputError, match="not known"):
        parse_term("u*(exp(u))_x", symbols)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("exp(u, v)", "cannot read"),
        ("exp()", "cannot read"),
        ("f(2)", "cannot read"),
        ("f(*u)", "cannot read"),
        ("u(x)", "cannot read"),
        ("u//v", "cannot read"),
        ("u[x]", "cannot read"),
        ("u.real", "cannot read"),
        ("(u, v)", "cannot read"),
        ("grad(u)", "cannot read"),
        ("div(u/grad(v))", "cannot read"),
        ("exp(" * 30 + "u" + ")" * 30, "cannot read"),
        ("u+" * 3000 + "u", "cannot read"),
        ("u*" * 1999 + "u", "cannot read"),
        ("-" * 3999 + "u", "cannot read"),
        ("u+" * 1500 + "u", "expands into"),
        ("u*(x)_y", "zero everywhere"),
        ("u/0", "no real, finite value"),
        ("u*log(-1)", "no real, finite value"),
        ("u*(-1)^0.5", "no real, finite value"),
        ("u*9^9^9^9", "no real, finite value"),
        ("u^1e999", "cannot read"),
        ("0*u", "zero everywhere"),
        ("exp(u - u)", "zero everywhere"),
        ("(1 + u)^99999", "past the limits"),
        ("exp(u^13)", "past the limits"),
        ("(exp(u_xxxx))_xxxxx", "past the limits"),
        ("(1 + u + v + x + y + t + u_x)^12", "expands into"),
        ("v*(exp(sin(tanh(u*v))))_xxxxyyyy", "expands into"),
        ("exp((0.123456789 + u + v + x)^9)", "characters"),
    ],
)
def test_what_is_refused(name, cause):
    with pytest.raises(fw.InputError, match=cause):
        read(name)


def formula(rng, depth):
    """A random name, and what it means for `FIELDS`. Its functions stay in their domains."""
    if not depth:
        name = rng.choice(["u", "v", "u", "x", "u_x", "v_y", "2", "0.3"])
        if "_" in name:
            return name, FIELDS[name[0]].diff({"x": X, "y": Y}[name[2]])
        return name, (FIELDS | {"x": X}).get(name) or sympy.Float(name)
    (a, one), (b, other) = formula(rng, depth - 1), formula(rng, rng.randrange(depth))
    positive, it = f"(0.5 + ({a})^2)", 0.5 + one**2
    return rng.choice(
        [
            lambda: (f"{a} + {b}", one + other),
            lambda: (f"{a} - ({b})", one - other),
            lambda: (f"({a})*({b})", one * other),
            lambda: (f"-({a})^2", -(one**2)),
            lambda: (f"({b})/{positive}", other / it),
            lambda: (f"{positive}^1.5", it**1.5),
            lambda: (f"sqrt{positive}", sympy.sqrt(it)),
            lambda: (f"log{positive}", sympy.log(it)),
            lambda: (f"exp(-({a})/4)", sympy.exp(-one / 4)),
            lambda: (f"tanh({a})", sympy.tanh(one)),
            lambda: (f"cos({a})", sympy.cos(one)),
            lambda: (f"(u*({a}))_x", (FIELDS["u"] * one).diff(X)),
            lambda: (f"lap(v + {b})", sum((FIELDS["v"] + other).diff(z, 2) for z in (X, Y))),
        ]
    )()


def value(term):
    """At `POINT`, as the product's own calculus and evaluation give it."""
    total, out = 0.0, np.empty(())
    for weight, factors in pointwise(term, SYMBOLS):
        arrays = {}
        for variable in Term(factors).variables:
            exact = (FIELDS | {"x": X})[variable.name]
            for axis in variable.derivative:
                exact = exact.diff({"x": X, "y": Y}[axis])
            arrays[str(variable)] = float(exact.subs(POINT))
        evaluate(Term(factors), Values(SYMBOLS, arrays), out)
        total += weight * out
    return total


def exported(term):
    """The same, through `to_sympy`."""
    right = export.to_sympy(LEFT, {term: 1}, SYMBOLS).rhs
    right = right.subs({sympy.Symbol("x"): X, sympy.Symbol("y"): Y})
    for name, field in FIELDS.items():
        right = right.replace(sympy.Function(name), lambda *_, field=field: field)
    return float(right.doit().subs(POINT))


def test_whatever_is_printed_parses_back():
    rng, read_back = random.Random(0), 0
    for _ in range(400):
        name, _ = formula(rng, 3)
        try:
            term = read(name)
        except fw.InputError as error:
            assert "cannot read" not in str(error)
            continue
        assert read(str(term)) == term, name
        read_back += 1
    assert read_back > 350


@pytest.mark.parametrize("seed", range(40))
def test_a_random_formula_has_its_value(seed):
    name, meaning = formula(random.Random(seed), 2)
    if meaning == 0:
        with pytest.raises(fw.InputError, match="zero everywhere"):
            expand(read(name), SYMBOLS)
        return
    term, expected = read(name), pytest.approx(float(meaning.subs(POINT)), rel=1e-9, abs=1e-12)
    assert value(term) == expected
    assert exported(term) == expected
    assert value(Term(parts=tuple(expand(term, SYMBOLS)))) == expected


@pytest.mark.parametrize(
    ("name", "atoms"),
    [("u^1.5*u_x", ["(u^2.5)_x"]), ("exp(u)*u_xx", ["(exp(u)*u_x)_x", "exp(u)*u_x^2"])],
)
def test_derivatives_move_off_the_data(name, atoms):
    assert [str(atom) for _, atom in expand(read(name), SYMBOLS)] == atoms


def test_noise_enters_through_a_derivative_inside_a_function():
    """sqrt(1 + u_x^2) changes by c e_x = (c e)_x - c_x e, for c = u_x / sqrt(1 + u_x^2)."""
    sources = list(noise_through_derivatives(read("sqrt(1 + u_x^2)"), SYMBOLS))
    for outer, exact in (("x",), "u_x/sqrt(1 + u_x^2)"), ((), "-(u_x/sqrt(1 + u_x^2))_x"):
        total = sum(w * value(Term(g)) for w, _, g, derivative in sources if derivative == outer)
        assert total == pytest.approx(value(read(exact)))


def test_exports():
    names = ["exp(-5/u)", "(u^2.5)_xx", "abs(u_x)", "u/(0.3 + u)", "sqrt(1 + 2*u_x^2)"]
    equation = {read(name): 1.0 for name in names}
    assert export.to_latex(LEFT, equation).replace(r"1.000\,", "").split(" + ", 3) == [
        r"u_{t} = \exp(-5\,\frac{1}{u})",
        r"(u^{2.5})_{x x}",
        r"\left|u_{x}\right|",
        r"\frac{u}{(0.3 + u)} + \sqrt{1 + 2\,u_{x}^{2}}",
    ]
    assert export.to_pypde({LEFT: equation}, SYMBOLS)["u"].replace("1.0*", "") == (
        "exp(-5/u) + d2_dx2(u**2.5) + abs(d_dx(u)) + u/(0.3 + u) + sqrt(1 + 2*d_dx(u)**2)"
    )
    assert "sqrt(1 + 2&thinsp;u<sub>x</sub><sup>2</sup>)" in export.to_html(LEFT, equation)


def mean_under_noise(name, sigma, is_corrected):
    """At u = 1, v = 2, u_x = 0.5 and u_xx = -1, by Gauss-Hermite quadrature over the noise. That of
    u_xx has the correlation -0.8 with that of u, as a filter's has."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(7)
    a, b, c, d = np.meshgrid(*[sigma * nodes] * 4, indexing="ij")
    arrays = {"u": 1 + a, "v": 2 + b, "u_x": 0.5 + c, "u_xx": -1 - 0.8 * a + 0.6 * d}
    variances = dict.fromkeys("uv", sigma**2 * is_corrected)

    def gain(one, other):
        orders = len(one.derivative), len(other.derivative)
        return 1.0 if one == other else -0.8 * (sum(orders) == 2)

    out = np.empty(a.shape)
    evaluate(read(name), Values(SYMBOLS, arrays, variances, variances, gain, noisy="uv"), out)
    return np.einsum("abcd,a,b,c,d", out, *[weights / weights.sum()] * 4)


@pytest.mark.parametrize(
    "name",
    [
        "exp(-5/u)",
        "u^2.5",
        "v^2/u",
        "u/(0.3 + u*v)",
        "u*sin(u)",
        "sin(3*u)",
        "sqrt(1 + u_x^2)",
        "exp(u)*u_xx",
        "f(u)",
        "g(u_x,v)",
    ],
)
def test_the_noise_leaves_no_bias_of_second_order(name):
    clean = mean_under_noise(name, 0, False)
    plain, corrected = (mean_under_noise(name, 0.02, on) - clean for on in (False, True))
    assert abs(plain) > 1e-5 * abs(clean)
    assert abs(corrected) < 0.01 * abs(plain)


@pytest.mark.parametrize(
    ("name", "has_value"),
    [
        ("sqrt(u)", [0, 0, 1, 1, 1, 1]),
        ("u^2.5", [0, 0, 1, 1, 1, 1]),
        ("log(u)", [0, 0, 0, 1, 1, 1]),
        ("1/u", [1, 0, 0, 0, 1, 1]),
        ("1/(1.05 - u)", [1, 1, 1, 1, 0, 1]),
        ("1/sqrt(1 + u^2)", [1, 1, 1, 1, 1, 1]),
        ("exp(u)", [1, 1, 1, 1, 1, 0]),
    ],
)
def test_where_a_function_has_a_value(name, has_value):
    """The noise is 0.025, so a divisor is lost within 0.1 of its zero."""
    u, out = np.array([-1, -0.05, 0, 0.01, 1, 1000]), np.empty(6)
    values = Values(SYMBOLS, {"u": u}, {"u": 0.025**2}, floors={"u": 0.1}, noisy="u")
    evaluate(read(name), values, out)
    assert np.isfinite(out).tolist() == has_value
    assert not np.isinf(out).any()
