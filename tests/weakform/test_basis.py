"""Other units, a constant added to a field, and known terms change the equation as algebra says."""

from functools import cache

import numpy as np
import pytest
from scipy import special

import fastwsindy as fw
from benchmarks.generator.solver import Box, Term, solve
from fastwsindy.terms.columns import Columns
from fastwsindy.terms.problem import Problem

from .. import records
from ..records import RING, noisy, waves
from ..support import KS, KS_STEPS, KS_TRUTH, assert_equation, simulated, stream

T = 0.02 * np.arange(200)[:, None]


def cooling_wire():
    r, t = 0.5 * np.arange(1, 33), 0.2 * np.arange(1500)[:, None]
    k = special.jn_zeros(1, 60) / 16.5
    weights = np.exp(-0.5 * k**2) / special.j0(k * 16.5) ** 2
    return 0.15 * (weights * np.exp(-0.15 * k**2 * t)) @ special.j0(np.outer(k, r))


def fisher():
    terms = [Term("u", "xx", 0.5), Term("u", "", 0.03), Term("uu", "", -0.03)]
    return solve(Box((128,)), {"u_t": terms}, {"u": 0.3 + 0.15 * waves(0, 0, 0)}, 150, 1)["u"]


# The field, dx, dt, its noise, terms beyond the default library, and for each term of the equation
# for u + c: the coefficient, and its degree in u and its order in space, which give its units.
PROBLEMS = {
    "ks": (
        lambda: simulated("ks", 400), KS.dx, KS.dt, 0.02, [],
        lambda c: {"u_xx": (-1, 1, 2), "u_xxxx": (-1, 1, 4), "(u^2)_x": (-1, 2, 1),
                   "u_x": (2 * c, 1, 1)},
    ),
    "decay": (
        lambda: waves(T, 1, 0.1, 0.5), RING[1], 0.02, 0.01, [],
        lambda c: {"u_x": (-1, 1, 1), "u_xx": (0.1, 1, 2), "u": (-0.5, 1, 0), "1": (c / 2, 0, 0)},
    ),
    "fisher": (
        fisher, 1.0, 1.0, 0.002, [],
        lambda c: {"u_xx": (0.5, 1, 2), "u^2": (-0.03, 2, 0), "u": (0.03 + 0.06 * c, 1, 0),
                   "1": (-0.03 * c - 0.03 * c * c, 0, 0)},
    ),
    "growth": (
        lambda: records.growing_surface(ratio=0)[0], RING[1], 0.01, 0.005, ["u_x^2", "u*u_xxx"],
        lambda c: {"u_xx": (0.2, 1, 2), "u_x^2": (0.5, 2, 2)},
    ),
    "wire": (
        cooling_wire, 0.5, 0.2, 1e-4, ["u_x/x", "x*u"],
        lambda c: {"u_xx": (0.15, 1, 2), "u_x/x": (0.15, 1, 2)},
    ),
}  # fmt: skip
POWERS = ["u", "(u^2)", "(u^3)", "(u^4)"]
DEFAULT = ["1", "u", "u^2", "u^3", "u^4", *(f"{p}_{'x' * n}" for p in POWERS for n in (1, 2, 3, 4))]


@cache
def field(name):
    return PROBLEMS[name][0]()


def drawn(seed):
    """A problem in random units, with a random offset and a random library that can express it."""
    rng, name = np.random.default_rng(seed), list(PROBLEMS)[seed % len(PROBLEMS)]
    _, dx, dt, ratio, more, truth = PROBLEMS[name]
    c = rng.choice([-1, 1]) * 10 ** rng.uniform(0, 5) * field(name).std()
    u, x, t = 10 ** rng.uniform(-4, 4, 3)
    truth = {k: w * u ** (1 - p) * x**n / t for k, (w, p, n) in truth(c).items()}
    kept = rng.choice([1, 0.7, 0.4])
    terms = [term for term in (*DEFAULT, *more) if term in truth or rng.random() < kept]
    known = {"u_xx": truth["u_xx"]} if rng.random() < 0.3 else {}
    options = {
        "dx": x * dx,
        "dt": t * dt,
        "origin": x * dx,
        "library": fw.Library(terms, known=known),
    }
    return u * (c + noisy(field(name), ratio, seed)), options, truth


@pytest.mark.filterwarnings("ignore:a term of u_t is borderline")
@pytest.mark.parametrize("seed", range(20))
def test_units_and_offsets_give_the_equivalent_equation(seed):
    data, options, truth = drawn(seed)
    result = fw.identify(data, **options)
    assert result.equations["u_t"] == pytest.approx(truth, rel=0.05) and not result.varying


@pytest.mark.parametrize("seed", range(10))
def test_centred_columns_are_the_sums_of_terms_that_they_claim(seed):
    """With no derivatives, both sides are polynomials that can be evaluated at any point."""
    rng = np.random.default_rng(seed)
    names = ["1", "u", "v", "u^2", "u*v", "v^2", "u^3", "u^2*v", "x*u", "x*u*v", "x", "(u+v^2)"]
    terms = [name for name in names if rng.random() < 0.7 or name == "u*v"]
    problem = Problem(("u", "v"), ("x",), ["u_t"], fw.Library(terms, known={"u*v": 3.0}))
    shifts, point = {"u": 7.0, "v": -4.0}, dict(zip("uvx", rng.normal(size=3), strict=True))

    def value(term, at):
        if term.parts:
            return sum(weight * value(part, at) for weight, part in term.parts)
        return np.prod([at[f.name] ** f.power for f in term.factors]) * (not term.derivative)

    columns, raw = Columns(problem, shifts), {k: v + shifts.get(k, 0) for k, v in point.items()}
    ours = [sum(weight * value(atom, point) for weight, atom in own) for own in columns.sums]
    assert ours == pytest.approx([value(term, raw) for term in problem.columns] @ columns.recipes)


def test_a_whole_library_is_centred_to_single_powers():
    problem = Problem(("u",), ("x",), None, fw.Library())
    assert Columns(problem, {"u": 1e5}).sums == [[(1.0, term)] for term in problem.columns]


@pytest.mark.parametrize("method", ["adaptive", "batch"])
def test_an_offset_beside_a_dropped_term(method):
    data, library = 1e5 + noisy(simulated("ks", 400), 0.02, 0), fw.Library(drop=["1"])
    found = fw.identify(data, library=library, method=method, **KS_STEPS).equations["u_t"]
    assert found == pytest.approx(KS_TRUTH | {"u_x": 2e5}, rel=0.01)


def test_a_wire_in_kelvin_in_a_stream_and_across_a_checkpoint(tmp_path):
    data, library = (298 + field("wire")).round(4), fw.Library(add=["u_x/x"])
    model = fw.OnlineWSINDy(0.5, 0.2, origin=0.5, library=library)
    stream(model, data[:700])
    model.save(tmp_path / "model.npz")
    ends = [stream(own, data[700:])[-1] for own in (model, model.load(tmp_path / "model.npz"))]
    assert ends[0].equations == ends[1].equations
    assert_equation(ends[0].equations["u_t"], {"u_xx": 0.15, "u_x/x": 0.15}, 0.01)


@pytest.mark.parametrize("method", ["adaptive", "batch"])
@pytest.mark.parametrize("ratio", [0, 0.05])
def test_nothing_is_added_to_an_equation_that_is_all_known(method, ratio):
    data, library = noisy(simulated("ks", 400), ratio, 0), fw.Library(known=KS_TRUTH)
    assert (
        fw.identify(data, library=library, method=method, **KS_STEPS).equations["u_t"] == KS_TRUTH
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_known_term_beside_a_drift_is_not_contradicted(seed):
    t = 0.01 * np.arange(600)[:, None]
    spread = 0.1 * t + 0.05 * np.sin(t)
    u = sum(np.exp(-k * k * spread - 0.3 * t) * np.cos(k * (RING - t) + k * k) for k in range(1, 7))
    result = fw.identify(
        noisy(u, 0.01, seed), dx=RING[1], dt=0.01, library=fw.Library(known={"u": -0.3})
    )
    found, stderr = result.equations["u_t"], result.stderr["u_t"]["u_xx"]
    assert found.keys() == {"u", "u_x", "u_xx"} and list(result.varying["u_t"]) == ["u_xx"]
    assert abs(found["u_xx"] - 0.1 - 0.05 * np.cos(result.time)) < 4 * stderr


def test_batch_does_not_depend_on_the_units():
    data, (u, x, t) = noisy(simulated("ks", 400), 0.1, 0), (1e6, 1e-3, 1e4)
    plain = fw.identify(data, method="batch", **KS_STEPS).equations["u_t"]
    found = fw.identify(u * data, dx=x * KS.dx, dt=t * KS.dt, method="batch").equations["u_t"]
    factors = {"u_xx": x**2 / t, "u_xxxx": x**4 / t, "(u^2)_x": x / u / t}
    assert found == pytest.approx({k: w * factors[k] for k, w in plain.items()}, rel=1e-7, abs=0)
