"""Long records at 2% noise: whether change is still found and followed, and what a step costs.

Seeds 0 to 3 were used to develop the method. Those from 1000, the default, are for reporting.
"""

import argparse
import json
import resource
import tempfile
import time
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import numpy as np

import fastwsindy as fw

from .generator.cases import cached_case
from .generator.long import FAMILIES, KINDS, make_long, schedule
from .generator.scoring import identify
from .suite.processes import measure
from .tables import choose, table

NEAR = 60  # snapshots from a switch to its event


def _events(case, result) -> tuple[int, int, int]:
    """The switches, those that have an event near them, and the events that are near none."""
    left, count, dt = list(result.events), 0, case.options["dt"]
    for lhs, terms in case.truth.items():
        for term, series in terms.items():
            for step in np.flatnonzero(np.diff(series != 0)):
                switch, count = (lhs, term, "on" if series[step + 1] else "off"), count + 1
                near = [e for e in left if e[1:4] == switch and abs(e.time / dt - step) <= NEAR]
                left = [event for event in left if event not in near[:1]]
    return count, len(result.events) - len(left), len(left)


def _tracking(case, result, keys) -> float:
    """The worst of these coefficients' relative RMS errors, over the history's second half."""
    history, errors = result.history.isel(time=slice(result.history.sizes["time"] // 2, None)), []
    steps = np.rint(history.time.values / case.options["dt"]).astype(int)
    for lhs, term in keys:
        found, truth = history.coefficient.sel(equation=lhs, term=term), case.truth[lhs][term]
        errors.append(np.sqrt(np.mean((found.values - truth[steps]) ** 2)) / np.abs(truth).max())
    return max(errors)


def row(steps: int, noise: float, job: tuple[str, int]) -> list:
    kind, seed = job
    case = cached_case(seed, f"long-{kind}-{steps}", partial(make_long, kind=kind, steps=steps))
    result = identify(case, noise)
    series = {(lhs, term): w for lhs, terms in case.truth.items() for term, w in terms.items()}
    changing = {key for key, w in series.items() if np.ptp(w)}
    varying = {(lhs, term) for lhs, terms in result.varying.items() for term in terms}
    found = {(lhs, term) for lhs, terms in result.equations.items() for term in terms}
    now = round(result.time / case.options["dt"])
    switches, placed, false = _events(case, result)
    return [
        kind,
        f"{case.family} {seed}",
        "right" if found == {key for key, w in series.items() if w[now]} else "wrong",
        "right" if varying == changing else "wrong",
        f"{placed} of {switches}",
        false,
        f"{_tracking(case, result, changing or series):.2%}",
        len(result.warnings),
    ]


def change(given) -> None:
    heading = ["coefficients", "equation", "terms", "varying", "events", "false", "RMS", "warnings"]
    seeds = range(given.first, given.first + given.count)
    with Pool() as pool:
        jobs = [(kind, seed) for kind in given.kinds for seed in seeds]
        table(heading, pool.imap(partial(row, given.steps, given.noise), jobs))


def costs(kind: str, lengths: tuple[int, ...]) -> list[list[float]]:
    """After each length of a stream of waves: the mean seconds for its last 20,000 steps, the
    resident bytes, and those of a checkpoint without its events."""
    rng, k, x = np.random.default_rng(0), np.arange(1, 9), np.arange(128) * np.pi / 64
    factors = schedule(rng, kind, lengths[-1])(np.arange(lengths[-1]))
    speed, dispersion = (1, factors) if kind == "switching" else (factors, 1)
    model, phases, found = fw.OnlineWSINDy(x[1], 0.02, threads=1), k * k * 1.0, []
    rates, seconds = np.broadcast_arrays(speed, dispersion), np.ones(lengths[-1])
    for step, (c, b) in enumerate(zip(*rates, strict=True), 1):
        phases += 0.02 * (c * k + 0.01 * b * k**3)
        u = np.cos(k * x[:, None] - phases) @ k**-0.5 + 0.02 * rng.standard_normal(128)
        start = time.perf_counter()
        estimate = model.update(u)
        seconds[step - 1] = time.perf_counter() - start
        if step in lengths:
            resident = int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()
            with tempfile.NamedTemporaryFile() as file:
                model.save(file.name)
                size = Path(file.name).stat().st_size
            events = 2 * len(json.dumps([event._asdict() for event in estimate.events]))
            found.append([seconds[step - 20_000 : step].mean(), resident, size - events])
    return found


def level(given) -> None:
    def cells(kind):
        code = f"from benchmarks.long import *; print(json.dumps(costs({kind!r}, (30000, 300000))))"
        early, late = np.array(measure(code)[0]) * [1e6, 1e-6, 1e-6]
        return [kind, *(f"{a:.3g}, {b:.3g}" for a, b in zip(early, late, strict=True))]

    heading = ["after 30,000 and 300,000", "step, us", "memory, MB", "checkpoint, MB"]
    table(heading, map(cells, given.kinds))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--count", type=int, default=len(FAMILIES), help="of seeds")
    parser.add_argument("--steps", type=int, default=60_000, help="snapshots in each record")
    parser.add_argument("--noise", type=float, default=0.02, help="as a share of the field")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    choose(parser, {"change": change, "level": level})
