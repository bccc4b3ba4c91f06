"""The paper's experiments: memory by noise, at full size. Trials already done are not repeated."""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import fastwsindy as fw
from fastwsindy.accumulate.mending_log import MendingLog
from fastwsindy.accumulate.pipeline import Pipeline
from fastwsindy.accumulate.snapshot import Snapshot
from fastwsindy.accumulate.step import evidence_accumulator
from fastwsindy.examples import EXAMPLES
from fastwsindy.results.history import tabulate
from fastwsindy.runtime.group import Group
from fastwsindy.settings import Settings
from fastwsindy.streaming.stream import Stream
from fastwsindy.weakform.in_time import SlidingBump

from . import paper_figures
from .problems import RESULTS, example
from .tables import percent, small, table

NOISES = (0, 0.001, 0.01, 0.1)
MEMORIES = {
    "ks": (5, 9, 13, 17, 21, 25),
    "wave2d": (9, 13, 17, 21, 25),
    "wave3d": (9, 13, 17, 21, 25),
}
STRIDES = {"ks": 1, "wave2d": 2, "wave3d": 4}
TRIALS = {"ks": 100, "wave2d": 5, "wave3d": 1}
QUICK_STEPS = {"ks": 600, "wave2d": 250, "wave3d": 50}


class Level:
    """All models at one noise level. The paper's memories share their spatial integrals."""

    def __init__(self, name):
        source = EXAMPLES[name]
        common = {"dx": source.dx, "dt": source.dt, "lhs": source.lhs}
        paper = Stream(Settings(method="paper", stride=STRIDES[name], **common), Group())
        paper.open({"u": False}, source.shape)
        self.reducer = paper.pipeline.reducer
        plans = (
            replace(paper.plan, in_time=SlidingBump.of(paper.problem, m)) for m in MEMORIES[name]
        )
        self.pipelines = {
            plan.in_time.memory: Pipeline(plan, evidence_accumulator) for plan in plans
        }
        self.adaptive = Stream(Settings(**common), Group())
        self.estimates = {model: [] for model in (*self.pipelines, "adaptive")}

    def take(self, u, time):
        reduced = self.reducer.reduce(Snapshot(time, False, [((0,) * u.ndim, (u,))]))
        for memory, pipeline in self.pipelines.items():
            self.estimates[memory] += pipeline.take(reduced, MendingLog())
        self.estimates["adaptive"] += self.adaptive.update(u, None)


def _curves(source, estimates, steps):
    """TPR, E2 and the coefficient of u_xx by the snapshot at the window's centre; NaN if none."""
    history, terms = tabulate(estimates), estimates[0]._context.terms
    found = history["coefficient"][:, 0]
    truth = np.array(
        [[true.get(term, 0) for term in terms] for true in map(source.truth, history["time"])]
    )
    curves = np.full((3, steps), np.nan, np.float32)
    curves[:, np.rint(history["time"] / source.dt).astype(int)] = (
        ((found != 0) & (truth != 0)).sum(1) / ((found != 0) | (truth != 0)).sum(1),
        np.linalg.norm(found - truth, axis=1) / np.linalg.norm(truth, axis=1),
        found[:, terms.index("u_xx")],
    )
    return curves


def _trial(name, steps, seed):
    """One noise field, scaled to each level, on the problem's one clean solution."""
    source, rng = EXAMPLES[name], np.random.default_rng(seed)
    clean = source.snapshots(steps) if name == "wave3d" else example(name, steps).fields["u"]
    rms = 1.0 if name == "wave3d" else np.sqrt(np.mean(clean**2))  # wave3d has unit variance
    levels = {noise: Level(name) for noise in NOISES if noise or not seed}
    for step, u in enumerate(clean):
        unit = rms * rng.standard_normal(u.shape)
        for noise, level in levels.items():
            level.take(u + noise * unit, step * source.dt)
    return {
        f"{noise} {model}": _curves(source, estimates, steps)
        for noise, level in levels.items()
        for model, estimates in level.estimates.items()
    }


def trials(name, steps, count):
    """{(noise, memory or "adaptive"): [trial, curve, snapshot]}"""
    stored = []
    for seed in range(count):
        path = RESULTS / "paper" / f"{name}-{steps}-{seed}.npz"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            np.savez(path.with_suffix(".draft.npz"), **_trial(name, steps, seed))
            path.with_suffix(".draft.npz").replace(path)
        stored.append(dict(np.load(path)))
    return {
        (noise, model): np.array([s[key] for s in stored if (key := f"{noise} {model}") in s])
        for noise in NOISES
        for model in (*MEMORIES[name], "adaptive")
    }


def _cell(curves):
    """Trials exact throughout the last tenth of the run, and the median E2 there."""
    known = curves[..., np.isfinite(curves[:, 0]).all(axis=0)]
    tail = known[..., -known.shape[-1] // 10 :]
    return f"{(tail[:, 0] == 1).all(axis=1).sum()}/{len(tail)}, {small(np.median(tail[:, 1]))}"


def _regret(steps):
    problem = example("ks", steps)
    ends = [steps // 32, steps // 8, steps // 2, steps - 17]

    def row(noise):
        regret = fw.metrics.dynamic_regret(
            problem.noisy(noise, 0)["u"], problem.truth, dx=problem.dx, dt=problem.dt
        )
        return percent(noise), *(small(regret[end - 1] / end) for end in ends)

    table(["noise", *(f"T = {end}" for end in ends)], map(row, NOISES))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help=f"any of {', '.join(TRIALS)} (default: all)")
    parser.add_argument("--trials", type=int, help="default: 100, 5 and 1")
    parser.add_argument("--quick", action="store_true", help="one short trial of each")
    parser.add_argument("--figures", type=Path, default=RESULTS / "figures", help="their folder")
    arguments = parser.parse_args()
    arguments.figures.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", RuntimeWarning)  # means over the NaN before the first window
    for name in arguments.problems or TRIALS:
        steps = QUICK_STEPS[name] if arguments.quick else EXAMPLES[name].steps
        found = trials(name, steps, arguments.trials or (1 if arguments.quick else TRIALS[name]))
        print(f"\n## {name}")
        rows = ([m, *(_cell(found[n, m]) for n in NOISES)] for m in (*MEMORIES[name], "adaptive"))
        table(["memory", *map(percent, NOISES)], rows)
        paper_figures.errors(found, name, arguments.figures / f"{name}.png")
        if name == "wave2d":
            paper_figures.wave_speed(found, arguments.figures / "wave_speed.png")
        if name == "ks":
            _regret(steps)


if __name__ == "__main__":
    main()
