import numpy as np
import pytest
import sympy
import xarray

import fastwsindy as fw
from benchmarks.generator.round import DOMAINS, EARTH, make_round
from fastwsindy.terms import export
from fastwsindy.terms.calculus import expand
from fastwsindy.terms.geometry import scales_of
from fastwsindy.terms.parse import parse_term
from fastwsindy.terms.term import Symbols, Term

from ..support import stream

a, b, c, t = sympy.symbols("a b c t")
DEGREE = sympy.pi / 180
SCALES = {
    None: (1, 1, 1),
    "polar": (1, a, 1),
    "spherical": (1, a, a * sympy.sin(b)),
    "latlon": (7 * DEGREE, 7 * DEGREE * sympy.cos(a * DEGREE), 1),
}


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize("geometry", SCALES)
def test_operators_are_the_textbook_s(geometry, ndim):
    names, x, h = tuple("abc"[:ndim]), (a, b, c)[:ndim], SCALES[geometry]
    symbols = Symbols(("u", "v"), names, scales=scales_of(geometry, names, 7))
    u, v, volume = sympy.exp(a / 2) * sympy.prod(map(sympy.cos, x)), 1 + sum(x) ** 2, sympy.prod(h)
    point = {a: 0.8, b: 1.1, c: 0.3}

    def div(flux, i):
        return (volume * flux / h[i]).diff(x[i]) / volume

    def lap(f, cofactor=1):
        return sum(div(cofactor * f.diff(x[i]) / h[i], i) for i in range(ndim))

    def value(term):
        found = export.to_sympy(Term(), {term: 1}, symbols).rhs
        fields = {sympy.Function("u")(*x, t): u, sympy.Function("v")(*x, t): v}
        return float(found.subs(fields).doit().subs(point))

    for name, expected in {
        "lap(u*v)": lap(u * v),
        "v*lap(u)": v * lap(u),
        "div(v*grad(u^2))": lap(u**2, v),
        f"div_{names[-1]}(u*v)": div(u * v, ndim - 1),
        **({"lap(lap(u))": lap(lap(u))} if ndim < 3 else {}),
    }.items():
        term, wanted = parse_term(name, symbols), pytest.approx(float(expected.subs(point)))
        assert parse_term(str(term), symbols) == term
        assert value(term) == wanted and value(Term(parts=tuple(expand(term, symbols)))) == wanted


@pytest.mark.parametrize(
    "domain", [pytest.param(own, marks=[pytest.mark.slow] * (own == "ball")) for own in DOMAINS]
)
def test_heat_is_one_laplacian(domain):
    u, options, diffusivity = make_round(3, domain, 0.02)
    result = fw.identify(u, **options)
    assert result.equations == {"u_t": {"lap(u)": pytest.approx(diffusivity, rel=0.03)}}
    assert result.to_latex().endswith(r"\Delta u")
    assert result.settings["periodic"][-1] == (u.ndim > 2)  # a full circle


def test_a_stream_keeps_its_geometry_across_a_checkpoint(tmp_path):
    u, options, diffusivity = make_round(0, "sphere", 0.02)
    del options["time_axis"]
    stream(model := fw.OnlineWSINDy(**options), u[:70])
    model.save(tmp_path / "model")
    last = stream(fw.OnlineWSINDy.load(tmp_path / "model"), u[70:])[-1]
    assert last.equations == {"u_t": {"lap(u)": pytest.approx(diffusivity, rel=0.03)}}
    assert "/x" in str(last.to_sympy()[0])


def test_a_radial_flow_is_a_divergence():
    r, t = np.linspace(1, 3, 100), 0.01 * np.arange(80)[:, None]
    u = sum(np.cos(k * (r - 0.7 * t) + k) for k in (3, 7, 11)) / r
    result = fw.identify(u, dx=r[1] - 1, dt=0.01, origin=1, axes=["r"], geometry="polar")
    assert result.equations == {"u_t": {"div_r(u)": pytest.approx(-0.7, rel=1e-3)}}
    assert result.refit(["div_r(u)", "lap(u)"]).equations["u_t"].keys() == {"div_r(u)"}


@pytest.mark.slow
@pytest.mark.parametrize(("domain", "geometry"), [("sphere", "spherical"), ("cylinder", "polar")])
def test_a_radial_term_is_offered(domain, geometry):
    u, options, _ = make_round(0, domain, 0.02)
    with pytest.warns(fw.IdentificationWarning):
        result = fw.identify(u, **options | {"geometry": None})
    assert result.findings[0].flags == ["--geometry", geometry]


def test_it_is_offered_beside_a_library_for_each_equation():
    u, options, _ = make_round(0, "sphere", 0.02)
    decay = np.exp(-np.arange(len(u)) / len(u))[:, None]
    library = {"u_t": fw.Library(known={"u": -1 / (len(u) * options["dt"])})}
    with pytest.warns(fw.IdentificationWarning):
        result = fw.identify(u * decay, **options | {"geometry": None, "library": library})
    assert result.findings[0].flags == ["--geometry", "spherical"]


@pytest.mark.slow
def test_cf_coordinates_are_offered_the_globe_and_say_which_axis_is_which():
    u, options, diffusivity = make_round(0, "globe", 0.02)
    step, first = options["dx"][0], options["origin"][0]
    coordinates = {
        "t": options["dt"] * np.arange(len(u)),
        "x": ("x", step * np.arange(u.shape[2]), {"units": "degrees_east"}),
        "y": ("y", -first - step * np.arange(u.shape[1]), {"standard_name": "latitude"}),
    }
    data = xarray.DataArray(u[:, ::-1].swapaxes(1, 2), coordinates, ("t", "x", "y"), name="u")
    with pytest.warns(fw.IdentificationWarning):
        flat = fw.identify(data, advice=False)
    assert next(own.flags for own in flat.findings if own.flags) == ["--geometry", "latlon"]
    for radius in None, EARTH / 2:
        found = fw.identify(data, geometry="latlon", radius=radius).equations["u_t"]
        assert found == {"lap(u)": pytest.approx(diffusivity / (4 if radius else 1), rel=0.01)}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"geometry": "round"}, "one of polar, spherical, latlon"),
        ({"geometry": "polar", "origin": -1}, "which a radius cannot"),
        ({"geometry": "polar", "dx": 10}, "Angles are in radians"),
        ({"geometry": "latlon", "dx": 10}, "which a latitude cannot"),
        ({"geometry": "polar", "axes": ["theta", "z"]}, "needs a radius"),
        ({"geometry": "spherical", "axes": ["r", "phi"]}, "needs a colatitude"),
        ({"geometry": "polar", "radius": 2}, "is the globe's"),
        ({"geometry": "polar", "vectors": {"U": ["u", "v"]}}, "only on a flat grid"),
    ],
)
def test_what_is_not_that_geometry_is_refused(options, cause):
    with pytest.raises(fw.InputError, match=cause):
        fw.OnlineWSINDy(**{"dx": 0.1, "dt": 1} | options).update(np.ones((30, 30)))
