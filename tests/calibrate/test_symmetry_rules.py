"""Each decision of `calibrate.symmetry`, on a case that needs it."""

from functools import cache

import numpy as np

from fastwsindy.calibrate.pilot_fits import SparseFit
from fastwsindy.calibrate.symmetry import _SideFitter
from fastwsindy.terms.structure import Structure

from ..records import noisy
from .plans import identified, plan_of, replaced, rewritten

SIZE, DT, COUNT = 40, 0.02, 24
KX, KY = np.meshgrid(*[np.fft.fftfreq(SIZE, 1 / SIZE)] * 2, indexing="ij")
TIMES = DT * np.arange(COUNT)[:, None, None]
SQUARES = KX**2 + KY**2


def times(factor, u):
    """In Fourier space."""
    return np.fft.ifft2(factor * np.fft.fft2(u)).real


def d_x(u):
    return times(1j * KX, u)


def d_y(u):
    return times(1j * KY, u)


def lap(u):
    return times(-SQUARES, u)


def smooth(seed):
    u = times(
        np.exp(-SQUARES / 8) * (SQUARES > 0), np.random.default_rng(seed).normal(size=KX.shape)
    )
    return u / u.std()


def eddies(seed, speed=0.5):
    """A solenoidal velocity."""
    velocity = np.array([d_y(smooth(seed)), -d_x(smooth(seed))])
    return speed * velocity / velocity.std()


def solved(rate, start):
    """[field, snapshot, x, y], by the classical Runge-Kutta method."""
    states = [np.array(start)]
    for _ in range(COUNT - 1):
        slopes = [np.array(rate(*states[-1]))]
        for share in 0.5, 0.5, 1:
            slopes.append(np.array(rate(*states[-1] + share * DT * slopes[-1])))
        states.append(states[-1] + DT * np.average(slopes, 0, [1, 2, 2, 1]))
    return np.swapaxes(states, 0, 1)


def carried(c, u, v):
    return -d_x(u * c) - d_y(v * c) + 0.02 * lap(c)


def pressure(u, v):
    return times(-1 / SQUARES.clip(1), d_x(carried(u, u, v)) + d_y(carried(v, u, v)))


@cache
def flow(stirring=0.0):
    """u, v and p of the Navier-Stokes equations, with a steady solenoidal force of this size."""
    push = eddies(7, stirring)

    def rate(u, v):
        p = pressure(u, v)
        return carried(u, u, v) - d_x(p) + push[0], carried(v, u, v) - d_y(p) + push[1]

    u, v = solved(rate, eddies(0))
    return {"u": u, "v": v, "p": pressure(u, v)}


def structure(fields, names=None, ratio=0.01, periodic=True, **settings):
    data = {name: noisy(fields[name], ratio, i) for i, name in enumerate(names or fields)}
    plan = plan_of(data, 2 * np.pi / SIZE, DT, periodic=periodic, **settings)
    return plan.space.structure or Structure()


def test_a_divergence_that_nearly_cancels_is_a_constraint():
    """Even if 2% of it is left, as an interpolated field has."""
    fields = {"u": flow()["u"], "v": 1.03 * flow()["v"]}
    assert structure(fields, ratio=0).solenoidal == ("U",)
    with replaced("symmetry.CONSTRAINED", 0):
        assert structure(fields, ratio=0).solenoidal == ()


def test_noise_alone_shows_no_constraint():
    noise = dict(
        zip("uv", np.random.default_rng(5).normal(size=(2, COUNT, SIZE, SIZE)), strict=True)
    )
    assert structure(noise) == Structure()
    with replaced("symmetry.LEAST_SIGNAL_TO_NOISE", -np.inf):
        assert structure(noise).solenoidal == ("U",)


def test_a_constraint_shows_arrays_in_the_order_y_x():
    swapped = {name: flow()[name].swapaxes(1, 2) for name in "uv"}
    assert structure(swapped).vectors == {"U": ("v", "u")}
    with replaced("symmetry.reversed_too", lambda vectors: [vectors]):
        assert structure(swapped) == Structure()


def test_a_gradient_is_hidden_only_if_the_pressure_was_not_saved():
    assert structure(flow(), "uv").hidden == ("U_t",)
    assert structure(flow()).hidden == ()
    with replaced("symmetry._SideFitter._curl_if_hidden", lambda *_: None):
        assert structure(flow(), "uv").hidden == ()


def test_the_curl_is_the_safer_guess_where_noise_leaves_little_to_tell():
    guess = " or not (plain.explains or _gradients(plain))"
    assert structure(flow(), "uv", ratio=1).hidden == ("U_t",)
    with rewritten("symmetry._SideFitter._curl_if_hidden", guess, ""):
        assert structure(flow(), "uv", ratio=1).hidden == ()


def test_a_hidden_gradient_is_seen_though_a_stirring_leaves_more():
    assert structure(flow(stirring=4), "uv").hidden == ("U_t",)
    with replaced("symmetry.HIDDEN_SHARE", 1e9):
        assert structure(flow(stirring=4), "uv").hidden == ()


def test_a_stirring_does_not_pass_for_a_hidden_gradient():
    """In a buoyant flow whose pressure is saved. The stirring moves the weights of the curl."""
    push = eddies(7, 0.2)

    def buoyant_pressure(u, v, c):
        return pressure(u, v) + times(-1 / SQUARES.clip(1), d_y(c))

    def rate(u, v, c):
        p = buoyant_pressure(u, v, c)
        u_t, v_t = carried(u, u, v) - d_x(p), carried(v, u, v) - d_y(p) + c
        return u_t + push[0], v_t + push[1], carried(c, u, v)

    u, v, c = solved(rate, [*eddies(0), 0.5 * smooth(3)])
    fields = {"u": u, "v": v, "c": c, "p": buoyant_pressure(u, v, c)}
    assert structure(fields).hidden == ()
    with replaced("symmetry.HIDDEN_SHARE", 0):
        assert structure(fields).hidden == ("U_t",)


def test_sound_is_a_vector_by_its_coupling_alone():
    def rate(u, v, h):
        return -d_x(h), -d_y(h), -d_x(u) - d_y(v)

    sound = dict(zip("uvh", solved(rate, [smooth(1), smooth(2), smooth(3)]), strict=True))
    assert structure(sound) == Structure({"U": ("u", "v")}, tied=("U_t", "h_t"))
    with replaced("symmetry._SideFitter.coupled", lambda *_: set()):
        assert structure(sound) == Structure()


def test_two_concentrations_are_not_coupled():
    def rate(u, v):
        return 0.1 * lap(u) - u * v, 0.03 * lap(v) + u * v

    mixture = dict(zip("uv", solved(rate, [smooth(1), smooth(2)]), strict=True))
    assert structure(mixture) == Structure()
    with replaced("symmetry._SideFitter.coupled", lambda *_: {"u", "v"}):
        assert structure(mixture).vectors == {"U": ("u", "v")}


def test_two_concentrations_beside_a_flow_are_not_shown_as_a_vector():
    c1, c2 = solved(
        lambda a, b: (0.1 * lap(a) - a * b, 0.03 * lap(b) + a * b), [smooth(1), smooth(2)]
    )
    fields = {"u": flow()["u"], "v": flow()["v"], "c1": c1, "c2": c2}
    data = {name: noisy(field, 0.01, i) for i, (name, field) in enumerate(fields.items())}
    options = {"dx": 2 * np.pi / SIZE, "dt": DT, "periodic": True}
    assert identified(data, **options).settings["vectors"] == {"U": ["u", "v"]}
    with rewritten("step.structure_of", "if name not in sure", "if False"):
        assert identified(data, **options).settings["vectors"]["C"] == ["c1", "c2"]


def test_a_harmonic_pressure_is_known_by_its_gradient():
    """A potential flow, U = grad(phi) and p = -phi_t, gives p no Laplacian to be known by."""
    x = np.arange(SIZE) * 2 * np.pi / SIZE - np.pi
    z, u, v, p = x[:, None] + 1j * x, 0, 0, 0
    for k, omega in (0.5, 3), (-0.7, -4), (0.3j, 5), (-0.6j, 2), (0.4 + 0.4j, -6):
        phi = np.exp(k * z + 1j * omega * TIMES)
        u, v, p = u + k * phi, v + 1j * k * phi, p - 1j * omega * phi
    fields = {"u": u.real, "v": v.real, "p": p.real}
    assert structure(fields, periodic=False).pressures == ("p_t",)
    with replaced("symmetry._gradients", lambda fit: set()):
        assert structure(fields, periodic=False).pressures == ()


def test_without_the_vectors_equation_a_pressure_is_known_by_its_laplacian():
    assert structure(flow(), lhs=["p_t", "u_t"]).pressures == ("p_t",)
    with replaced("symmetry._SideFitter.is_given_by_the_flow", lambda *_: False):
        assert structure(flow(), lhs=["p_t", "u_t"]).pressures == ()


def test_a_barely_compressed_gas_keeps_the_equation_of_its_pressure():
    def rate(u, v, p):
        return carried(u, u, v) - d_x(p), carried(v, u, v) - d_y(p), -25 * (d_x(u) + d_y(v))

    u, v = eddies(0)
    gas = dict(zip("uvp", solved(rate, [u, v, pressure(u, v) + 0.1 * smooth(4)]), strict=True))
    assert structure(gas, ratio=0) == Structure({"U": ("u", "v")}, tied=("U_t", "p_t"))
    with replaced("symmetry._is_gas", lambda pressures: False):
        assert structure(gas, ratio=0).pressures == ("p_t",)


def test_a_scalar_that_the_usual_library_explains_better_keeps_it():
    """Beside a flow, c obeys Burgers' equation along x, which no term of scalars can give."""
    [c] = solved(lambda c: [-d_x(c * c) / 2 + 0.02 * lap(c)], [0.5 * smooth(3)])
    fields, fit = flow() | {"c": c}, _SideFitter.fit
    assert structure(fields, "uvc").tied == ("U_t",)
    with replaced("symmetry._SideFitter.fit", lambda *a: fit(*a)._replace(is_worse=False)):
        assert structure(fields, "uvc").tied == ("U_t", "c_t")


def test_a_lone_scalar_gets_the_isotropic_terms_only_if_it_needs_them():
    """The usual library has no mixed derivative, so it lacks lap(lap(c))."""
    bending = {"c": times(np.exp(-0.01 * SQUARES**2 * TIMES), smooth(1))}
    diffusing = {"c": times(np.exp(-0.1 * SQUARES * TIMES), smooth(1))}
    assert structure(bending, ratio=0.001) == Structure(tied=("c_t",), general=("c_t",))
    assert structure(diffusing, ratio=0.001) == Structure()
    with replaced("pilot_fits.SparseFit.beats", lambda *_: False):
        assert structure(bending, ratio=0.001) == Structure()


def test_the_usual_library_is_judged_on_as_many_equations_as_its_rival():
    """Both allow for chance by that count, so neither is favoured."""
    compared, beats = [], SparseFit.beats

    def watched(one, other):
        compared.append((one.independent, other.independent))
        return beats(one, other)

    with replaced("pilot_fits.SparseFit.beats", watched):
        structure({"c": times(np.exp(-0.01 * SQUARES**2 * TIMES), smooth(1))}, ratio=0.001)
    assert compared
    assert all(one == other > 10 for one, other in compared)
