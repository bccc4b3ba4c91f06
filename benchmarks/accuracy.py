"""The tables of docs/accuracy.md: the adaptive method beside the paper's, on the same data."""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import fastwsindy as fw
from fastwsindy.examples import EXAMPLES
from fastwsindy.weakform.bump import analytic_weights

from .problems import PUBLIC, cached, example, public
from .solved import SCALAR, SYSTEMS
from .switching import forced_ks
from .tables import choose, percent, small, table

BOTH = ("adaptive", "paper")


def _runs(problem, ratio, seeds, **options):
    return [problem.identify(ratio, seed, **options) for seed in range(seeds if ratio else 1)]


def _summary(problem, results, warned=False):
    exact, errors = np.array([problem.score(result.equations) for result in results]).T
    text = f"{exact.sum():.0f}/{len(results)}, {small(np.median(errors))}"
    doubts = sum(bool(result.warnings) for result in results)
    return text + (f" ({doubts} warned)" if warned and doubts else "")


def _exact(result, terms):
    """For each estimate, whether its support is `terms`."""
    history = result.history.isel(equation=0)
    return ((history.coefficient != 0) == history.term.isin(list(terms))).all("term")


def ks(_):
    problem = example("ks")

    def row(ratio, method):
        results = _runs(problem, ratio, 20, method=method)
        exact, errors = np.array([problem.score(result.equations) for result in results]).T
        lag = [result.settings["memory"] // 2 for result in results]
        early = sum(
            bool(
                _exact(result, problem.truth["u_t"])
                .sel(time=slice((99.5 - k) * problem.dt, None))
                .all()
            )
            for result, k in zip(results, lag, strict=True)
        )
        return (
            percent(ratio),
            method,
            early,
            int(exact.sum()),
            small(np.median(errors)),
            small(errors.max()),
        )

    heading = [
        "noise",
        "method",
        "exact from snapshot 100",
        "exact at the end",
        "median E2",
        "worst E2",
    ]
    table(heading, (row(r, m) for r in (0.1, 0.5, 1.0, 1.5) for m in BOTH))


def memory(_):
    problem, wave = example("ks"), EXAMPLES["wave3d"]
    cube = replace(problem, truth={"u_tt": wave.truth(0)})
    models = [fw.OnlineWSINDy(wave.dx, wave.dt, lhs="u_tt", memory=9, method=m) for m in BOTH]
    for u in wave.snapshots(200, noise=0.01):
        last = [model.update(u) for model in models]
    rows = [
        [
            "KS, no noise, memory 5",
            *(_summary(problem, _runs(problem, 0, 1, memory=5, method=m)) for m in BOTH),
        ],
        ["3D wave, 200 snapshots, 1% noise, memory 9", *(_summary(cube, [e]) for e in last)],
    ]
    table(["case", *BOTH], rows)


def speed(_):
    problem, truth = example("wave2d"), EXAMPLES["wave2d"].truth

    def error(result):
        found = result.history.coefficient.sel(equation="u_tt", term="u_xx")[300:]
        return np.mean((found.values - [truth(t)["u_xx"] for t in found.time.values]) ** 2)

    def cell(ratio, method):
        return (
            f"{np.sqrt(np.mean([error(r) for r in _runs(problem, ratio, 3, method=method)])):.4f}"
        )

    table(["noise", *BOTH], ([percent(r), *(cell(r, m) for m in BOTH)] for r in (0.01, 0.1)))


def events(_):
    base = example("ks")

    def row(term, order, value):
        u = cached(
            f"switch-{term}", lambda: forced_ks(1200, lambda s: {order: value * (400 <= s < 800)})
        )
        results = _runs(replace(base, fields={"u": u}), 0.05, 20)
        right = [
            r
            for r in results
            if [(e.term, e.kind) for e in r.events] == [(term, "on"), (term, "off")]
        ]
        offsets = [
            np.array(
                [e.time / base.dt - step, e.detected / base.dt - step + r.settings["memory"] // 2]
            )
            / r.settings["memory"]
            for r in right
            for e, step in zip(r.events, (400, 800), strict=True)
        ]
        return (
            f"{value} {term}",
            f"{len(right)}/20",
            *(f"{x:.1f}" for x in np.abs(offsets).max(axis=0)),
        )

    heading = ["term", "both events, no other", "worst error in time", "longest delay"]
    table(heading, (row(*case) for case in [("u_xxx", 3, 0.3), ("u_x", 1, 0.1), ("u", 0, -0.05)]))
    steady = _runs(example("ks", 10000), 0.05, 20)
    print(f"\nEvents in 20 runs of 10,000 steady steps: {sum(len(r.events) for r in steady)}")


def coverage(_):
    def row(steps, ratio):
        whole = example("ks")
        problem, cells = replace(whole, fields={"u": whole.fields["u"][:steps]}), []
        for method in BOTH:
            inside = [
                abs(r.equations["u_t"].get(term, 0) - value) <= 1.96 * r.stderr["u_t"].get(term, 0)
                for r in _runs(problem, ratio, 100, method=method)
                for term, value in problem.truth["u_t"].items()
            ]
            cells.append(f"{np.mean(inside):.0%}")
        return steps, percent(ratio), *cells

    table(["snapshots", "noise", *BOTH], (row(n, r) for n in (3496, 300) for r in (0.05, 0.2)))


def files(arguments):
    if not arguments.data:
        print("Needs --data, the folder of the public files.")
        return
    ratios, problems = (0, 0.01, 0.1, 0.2), {n: public(arguments.data, n) for n in list(PUBLIC)[:4]}
    rows = (
        [name, m, *(_summary(p, _runs(p, r, 20, method=m), m == "adaptive") for r in ratios)]
        for name, p in problems.items()
        for m in (*BOTH, "batch")
    )
    table(["file", "method", *map(percent, ratios)], rows)


def _solved(problems, ratio):
    def cell(problem, method):
        try:
            return _summary(problem, _runs(problem, ratio, 5, method=method), method == "adaptive")
        except fw.InputError:
            return "grid too small"

    made = ((name, make()) for name, make in problems.items())
    table(["equation", *BOTH], ([name, *(cell(p, m) for m in BOTH)] for name, p in made))


def variants(_):
    """What might explain where the paper reports worse than we find."""
    base, x = example("ks"), 2 * np.pi * np.arange(256) / 256
    smooth = cached(
        "smooth-start", lambda: forced_ks(3496, lambda s: {}, np.cos(x) * (1 + np.sin(x)))
    )
    changes = {
        "none": base,
        "start from cos(x/16)(1 + sin(x/16))": replace(base, fields={"u": smooth}),
        "the cheap step size": replace(base, options={"step_size": "cheap"}),
        "uniform thresholds": replace(base, options={"uniform_thresholds": True}),
    }
    cases = [(5, 0), (5, 0.001), (5, 0.01), (17, 0.01), (17, 0.1)]
    rows = (
        [name, *(_summary(p, _runs(p, r, 10, method="paper", memory=m)) for m, r in cases)]
        for name, p in changes.items()
    )
    table(["change", *(f"memory {m}, {percent(r)}" for m, r in cases)], rows)
    leak = analytic_weights(4, 9, 2)[2].sum() / EXAMPLES["wave3d"].dt ** 2
    print(f"\nAt memory 9 the weights for u_tt sum to {leak:.3f}, not 0.")


def precision(_):
    def row(name, steps, ratio):
        problem = example(name, steps)
        double, single = (
            problem.identify(ratio, precision=p).equations for p in ("float64", "float32")
        )
        return name, percent(ratio), small(fw.metrics.coefficient_error(single, double))

    cases = [("ks", None, 0), ("ks", None, 0.1), ("wave2d", 150, 0.01), ("wave3d", 50, 0.01)]
    table(["problem", "noise", "float32 against float64, E2"], (row(*case) for case in cases))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fw.IdentificationWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of the public .mat files")
    own = {f.__name__: f for f in (ks, memory, speed, events, coverage, files, variants, precision)}
    solved = {
        "equations": lambda _: _solved(SCALAR, 0.1),
        "systems": lambda _: _solved(SYSTEMS, 0.05),
    }
    choose(parser, own | solved)
