"""Scoring and simulating: equations that were found at 2% noise, on data they were not found on."""

import warnings
from multiprocessing import Pool

import numpy as np

import fastwsindy as fw
from fastwsindy.examples import EXAMPLES

from .generator.cases import cached_case, random_field
from .generator.scoring import identify, outcome
from .generator.solver import Box, Term, solve
from .tables import seeds_and_names, table

OFF = 1.2  # the wrong data run so much slower than the equation says


def _noisy(u: np.ndarray, ratio: float, seed: int) -> np.ndarray:
    return u + ratio * u.std() * np.random.default_rng(seed).standard_normal(u.shape)


def _error(solved, truth: np.ndarray) -> float:
    return float(np.sqrt(np.mean((np.asarray(solved) - truth) ** 2)) / truth.std())


def chaos(seed: int) -> dict[str, float]:
    ks = EXAMPLES["ks"]
    first, second = np.split(np.array(list(ks.snapshots(800, seed=seed))), 2)
    result = fw.identify(_noisy(first, 0.02, seed), dx=ks.dx, dt=ks.dt, periodic=True, threads=1)
    other, stretch = _noisy(second, 0.2, seed + 1), second[: round(10 / ks.dt) + 1]
    return {
        "Kuramoto-Sivashinsky: score at 20% noise": result.score(other)["u_t"],
        "its score on 1.5 times that field": result.score(1.5 * other)["u_t"],
        "its error after 10 time units": _error(result.simulate(stretch).u[-1], stretch[-1]),
    }


def fisher(seed: int) -> dict[str, float]:
    box, rng = Box((256,)), np.random.default_rng(seed)
    terms = [Term("u", "x", -0.4), Term("u", "xx", 0.3), Term("u", "", 0.02), Term("uu", "", -0.02)]
    first, second = (
        solve(box, {"u_t": terms}, {"u": 0.1 * np.exp(random_field(rng, box, 6))}, 200, 2)["u"]
        for _ in range(2)
    )
    result = fw.identify(_noisy(first, 0.02, seed), dx=1, dt=1, periodic=True, threads=1)
    part = second[:, 70:190]
    return {"Fisher with drift: error on a cut-out": _error(result.simulate(part).u, part)}


def unseen(seed: int) -> dict[str, float]:
    """Those of `benchmarks.unseen` whose terms are found."""
    result = identify(case := cached_case(seed, "constant"), 0.02)
    if outcome(case, result) != "right":
        return {}
    read = {key: own for key, own in case.options.items() if key in ("variables", "time_axis")}
    noisy, solved = case.noisy(0.05), result.simulate(case.fields, **read)
    slow = result.score(noisy, dt=OFF * case.options["dt"], **read)
    return {
        "unseen equations: score at 5% noise": max(result.score(noisy, **read).values()),
        "the same, if the data are a fifth slower": max(slow.values()),
        "their error over the whole record": max(_error(solved[k], case.fields[k]) for k in solved),
    }


def _measured(job) -> dict[str, float]:
    with warnings.catch_warnings(action="ignore", category=fw.IdentificationWarning):
        return job[0](job[1])


PROBLEMS = {own.__name__: own for own in (chaos, fisher, unseen)}

if __name__ == "__main__":
    seeds, names = seeds_and_names(__doc__, 20, "of each problem", "problems", PROBLEMS)
    found: dict[str, list[float]] = {}
    with Pool() as pool:
        for own in pool.imap(_measured, [(PROBLEMS[n], seed) for n in names for seed in seeds]):
            for title, value in own.items():
                found.setdefault(title, []).append(value)
    table(
        ["", "runs", "least", "median", "most"],
        (
            [title, len(own), *(f"{value:.2%}" for value in np.percentile(own, [0, 50, 100]))]
            for title, own in found.items()
        ),
    )
