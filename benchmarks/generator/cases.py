"""From a seed to a solved problem: its grid, its record, its terms' strengths and its units."""

import pickle
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ..problems import RESULTS
from . import equations as catalogue
from .nuisances import MAP, NUISANCES, SHARES, USUAL_SHARES
from .solver import AXES, Box, Term, solve

KINDS = ("constant", "drifting", "switching", "outside", "differenced")
_SIZES = {1: (96, 512), 2: (48, 96), 3: (28, 36)}
_STEPS = {1: (20, 1000), 2: (30, 250), 3: (30, 80)}
_ACCURACY = 1e-5  # of the field, against a run with half the time step
_UNRESOLVED = 1e-4  # of the field, in the top fifth of the wavenumbers


@dataclass
class Case:
    """`truth[lhs][term]` is a coefficient at each snapshot. `options` is what a user would say.

    `weights[lhs, term]` is the size of a term with coefficient 1, on the first snapshot.
    `place[axis]` is the middle of a region in which the equation does not hold, if there is one.
    """

    seed: int
    kind: str
    family: str
    fields: dict[str, np.ndarray]
    options: dict
    truth: dict[str, dict[str, np.ndarray]]
    weights: dict[tuple[str, str], float]
    place: list[float] | None = None

    def noisy(self, ratio: float) -> dict[str, np.ndarray]:
        """With white noise of a share of each field's standard deviation; steady ones get none."""
        rng = np.random.default_rng([self.seed, round(1000 * ratio)])
        return {
            name: u
            + ratio * u.std() * rng.standard_normal(u.shape) * (u.ndim == self.fields["u"].ndim)
            for name, u in self.fields.items()
        }


def log_uniform(rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_field(rng, box: Box, width: float) -> np.ndarray:
    """Of unit variance, with features about `width` points wide."""
    spectrum = scipy.fft.rfftn(rng.standard_normal(box.shape))
    u = box.to_grid(spectrum * np.exp(-sum(k**2 for k in box.k) * width**2 / 2))
    return (u - u.mean()) / u.std()


def _size(box: Box, group: list[Term], start: dict, rate: float) -> float:
    spectra = {name: scipy.fft.rfftn(u) for name, u in start.items()}
    spectra["u_t"] = rate * spectra["u"]
    return float(
        np.linalg.norm(
            [
                t.weight * np.sqrt(np.mean(box.to_grid(box.spectrum_of(t, spectra, {})) ** 2))
                for t in group
            ]
        )
    )


def _equations(rng, kind: str, groups: catalogue.Groups, box: Box, start: dict, steps: int):
    """Give each group a share of the rate of change: the strongest 1, the faintest 3%."""
    span = log_uniform(rng, *((4, 80) if "u_tt" in groups else (1, 30)))  # radians or e-foldings
    rate = min(span / steps, 0.25)
    equations = {}
    for lhs, listed in groups.items():
        shares = [log_uniform(rng, 0.03 if rng.random() < 0.3 else 0.3, 1) for _ in listed]
        shares = [share / max(shares) for share in shares]
        if lhs[0] == "u" and kind == "outside":
            listed = [*listed, [catalogue.outside_the_library(rng, len(box.shape))]]
            shares.append(rng.uniform(0.3, 1))
        elif lhs[0] == "u" and kind in NUISANCES:
            if kind == "medium":  # in place of an even speed
                listed = [[term for term in group if term.name != "u_x"] for group in listed]
                shares = [share for share, group in zip(shares, listed, strict=True) if group]
            listed = [*filter(None, listed), NUISANCES[kind](rng, len(box.shape), steps)]
            shares.append(rng.uniform(*SHARES.get(kind, USUAL_SHARES)))
        elif lhs[0] == "u" and kind in ("drifting", "switching"):
            changing = rng.integers(len(listed))
            shares[changing] = max(shares[changing], 0.3)
            schedule = (catalogue.drift if kind == "drifting" else catalogue.switch)(rng, steps)
            for term in listed[changing]:
                term.schedule = schedule
        for group, share in zip(listed, shares, strict=True):
            factor = share * rate ** lhs.count("t") / _size(box, group, start, rate)
            for term in group:
                term.weight *= factor
        equations[lhs] = [term for group in listed for term in group]
    return equations


def _solved(box: Box, equations: dict, start: dict, steps: int) -> dict | None:
    """The solution, once halving the time step no longer changes it; None if it is not resolved."""
    before, top = None, np.maximum.reduce(np.broadcast_arrays(*map(np.abs, box.k))) > 0.8 * np.pi
    for substeps in (1, 2, 4, 8, 16)[: 6 - len(box.shape)]:
        with suppress(OverflowError), np.errstate(all="ignore"):
            now = solve(box, equations, start, steps, substeps)
            power = np.abs(scipy.fft.rfftn(now["u"][::5], axes=range(1, top.ndim + 1))) ** 2
            if before and power[:, top].sum() > _UNRESOLVED**2 * power.sum():
                return None
            if before and np.std(now["u"] - before["u"]) < 15 * _ACCURACY * np.std(now["u"]):
                return now
            before = now
    return None


def _attempt(rng, seed: int, kind: str, ndim: int, family) -> Case | None:
    shape = tuple(
        scipy.fft.next_fast_len(round(log_uniform(rng, *_SIZES[ndim]))) for _ in range(ndim)
    )
    steps = max(
        round(log_uniform(rng, *_STEPS[ndim])),
        20 if kind in ("constant", "differenced") else 120 // ndim + 30,
    )
    box, groups = Box(shape, kind == "differenced"), family(rng, ndim)
    width = log_uniform(rng, 2.5, max(min(shape) / 28, 3.2))
    start = {lhs[0]: random_field(rng, box, width) for lhs in groups}
    if kind == "medium" and "u_tt" in groups:  # a speed belongs in an equation for u_t
        return None
    if family in catalogue.POSITIVE:
        start = {name: 2.8 * np.exp(0.35 * u) for name, u in start.items()}
    equations = _equations(rng, kind, groups, box, start, steps)
    if not (fields := _solved(box, equations, start, steps)):
        return None
    periodic = rng.random() < 0.4
    if not periodic:  # a part of the box, with whatever flows through its edges
        part = (slice(None), *(slice(n - n // 8) for n in shape))
        fields = {name: u[part] for name, u in fields.items()}
    unit, dt = log_uniform(rng, 1e-2, 1e2), log_uniform(rng, 1e-3, 10)
    dx = log_uniform(rng, 1e-2, 10) * rng.uniform(0.7, 1.4, ndim)

    def coefficient(lhs: str, term: Term) -> np.ndarray:
        scale = np.prod([dx[AXES.index(a)] if a != "t" else dt for a in term.derivative])
        scale *= unit ** (1 - len(term.factors)) / dt ** lhs.count("t")
        return (
            scale
            * term.weight
            * np.array([(term.schedule or np.ones_like)(t) for t in range(steps)])
        )

    place = None
    if kind in ("source", "sponge"):
        extra = next(terms for lhs, terms in equations.items() if lhs[0] == "u")[-1]
        strength = np.abs(extra.function(np.ones(shape), 0, box.angles))
        place = (np.unravel_index(strength.argmax(), strength.shape) * dx).tolist()
    if kind in NUISANCES:
        for terms in equations.values():
            terms[:] = [term for term in terms if not term.function or term.name == MAP]
    truth = {lhs: {t.name: coefficient(lhs, t) for t in terms} for lhs, terms in equations.items()}
    weights = {
        (lhs, t.name): _size(box, [t], start, 1 / steps) / np.abs(truth[lhs][t.name]).max()
        for lhs, terms in equations.items()
        for t in terms
    }
    options = {"dx": dx.tolist(), "dt": dt, "lhs": list(truth), "periodic": periodic}
    options["add"] = ["u_t"] * ("u_t" in truth.get("u_tt", ()))
    fields = {name: np.ascontiguousarray(unit * u) for name, u in fields.items()}
    return Case(seed, kind, family.__name__, fields, options, truth, weights, place)


def dimension(seed: int) -> int:
    """Six in ten are 1D, three 2D and one 3D."""
    return (1, 1, 2, 1, 1, 2, 1, 3, 1, 2)[seed % 10]


def make_case(seed: int, kind: str = "constant") -> Case:
    """A draw that blows up is drawn again."""
    rng = np.random.default_rng([seed, (*KINDS, *NUISANCES).index(kind)])
    while True:
        family = catalogue.FAMILIES[rng.integers(len(catalogue.FAMILIES))]
        for _ in range(4):
            if case := _attempt(rng, seed, kind, dimension(seed), family):
                return case


def cached_case(seed: int, kind: str, make=None) -> Case:
    path = RESULTS / "generated" / f"{kind}-{seed}.pickle"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".draft").write_bytes(
            pickle.dumps(make(seed) if make else make_case(seed, kind))
        )
        path.with_suffix(".draft").replace(path)
    return pickle.loads(path.read_bytes())
