"""fastwsindy with its defaults against PySINDy's weak form, tuned with the truth in hand."""

import argparse
import itertools
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import fastwsindy as fw

from .problems import PUBLIC, Problem, public
from .suite.processes import measure
from .tables import choose, percent, small, table

NOISES, SEEDS = (0, 0.01, 0.1, 0.2, 0.5), 3
DOMAINS = (20, 10, 5)  # half-widths, as fractions of each axis; 20 is PySINDy's default
THRESHOLDS = np.geomspace(1e-3, 1, 13)
MEMORY_CAP = 4e9
# PySINDy's names for the true terms, with the factor that turns its coefficient into ours.
_NAMES = {"uu_1": ("(u^2)_x", 0.5), "ure^2 uim": ("ure^2*uim", 1), "ure uim^2": ("ure*uim^2", 1)}
_NAMES |= {f"{part} x2": (f"x^2*{part}", 1) for part in ("ure", "uim")}


def _weak_system(problem, fields, domain, count):
    """PySINDy's (names, Theta, u_t) on `count` random subdomains."""
    import pysindy

    u = np.moveaxis(np.stack(list(fields.values()), -1), 0, -2)  # space, time, field
    axes = [problem.options.get("origin", 0) + problem.dx * np.arange(n) for n in u.shape[:-2]]
    axes.append(problem.dt * np.arange(u.shape[-2]))
    grid, names = np.stack(np.meshgrid(*axes, indexing="ij"), -1), list(fields)
    potential = "x^2" in str(problem.truth)
    if potential:
        u, names = np.concatenate([u, grid[..., :1] ** 2], -1), [*names, "x2"]
    rich = len(axes) == 2 and len(names) == 1  # elsewhere its full library would be far slower
    np.random.seed(0)
    library = pysindy.WeakPDELibrary(
        pysindy.PolynomialLibrary(2 if potential else 3, include_bias=False),
        derivative_order=4 if rich else 2, spatiotemporal_grid=grid, include_bias=True,
        include_interaction=rich, K=count, H_xt=[np.ptp(a) / domain for a in axes], p=6,
    )  # fmt: skip
    theta = np.asarray(library.fit_transform([u])[0])
    return library.get_feature_names(names), theta, np.asarray(library.convert_u_dot_integral(u))


def _fit(problem, system, threshold, scaled):
    import pysindy

    (names, theta, rates), equations = system, {}
    for lhs, b in zip(problem.truth, rates.T, strict=False):
        level = threshold * np.linalg.norm(b) if scaled else threshold
        optimizer = pysindy.STLSQ(level, alpha=1e-12, normalize_columns=scaled).fit(theta, b)
        equations[lhs] = {}
        for name, value in zip(names, optimizer.coef_.ravel(), strict=True):
            plain = (
                name.partition("_")[0]
                + name.partition("_")[1]
                + name.partition("_")[2].translate(str.maketrans("123", "xyz"))
            )
            term, factor = _NAMES.get(name, (plain, 1))
            equations[lhs] |= {term: factor * value} if value else {}
    return equations


def _best_search(problem, noisy, count, domains):
    """The scores of the setting that does best over the seeds, and its subdomain size."""
    found = []
    for domain in domains:
        systems = [_weak_system(problem, fields, domain, count) for fields in noisy]
        for setting in itertools.product(THRESHOLDS, (False, True)):
            scores = np.array(
                [problem.score(_fit(problem, system, *setting)) for system in systems]
            )
            found.append((-scores[:, 0].sum(), np.median(scores[:, 1]), domain))
    return min(found)


def _cell(exact, count, error):
    return f"{exact:.0f}/{count}, {small(error)}"


def files(arguments):
    def row(name, ratio):
        problem, seeds = public(arguments.data, name), range(SEEDS if ratio else 1)
        ours = np.array([problem.score(problem.identify(ratio, seed).equations) for seed in seeds])
        missed, error, _ = _best_search(
            problem, [problem.noisy(ratio, s) for s in seeds], 500, DOMAINS
        )
        return (
            name,
            percent(ratio),
            _cell(ours[:, 0].sum(), len(seeds), np.median(ours[:, 1])),
            _cell(abs(missed), len(seeds), error),
        )

    table(["file", "noise", "fastwsindy", "PySINDy"], (row(n, r) for n in PUBLIC for r in NOISES))


def oscillator(arguments):
    """The file on which the two are closest, over more seeds."""
    problem = public(arguments.data, "harmonic_osc")
    seeds = range(20)
    ours = [problem.score(problem.identify(0.1, seed).equations)[1] for seed in seeds]
    theirs = _best_search(problem, [problem.noisy(0.1, seed) for seed in seeds], 500, DOMAINS)[1]
    table(["seeds", "fastwsindy", "PySINDy"], [[len(seeds), small(np.median(ours)), small(theirs)]])


def _heat(path, shape, steps=60):
    """Writes u_t = laplacian(u) with 10% noise, a snapshot at a time."""
    k2 = sum(k**2 for k in np.ix_(*(np.fft.fftfreq(n, 1 / n) for n in shape)))
    rng = np.random.default_rng(0)
    start = np.fft.fftn(rng.standard_normal(shape)) * np.exp(-k2 / 18) * (k2 > 0)
    start /= np.fft.ifftn(start).real.std()
    out = np.lib.format.open_memmap(path, "w+", float, (steps, *shape))
    for step in range(steps):
        out[step] = np.fft.ifftn(
            start * np.exp(-k2 * 0.002 * step)
        ).real + 0.1 * rng.standard_normal(shape)


def run_one(method, path):
    """In a process of its own: seconds after the imports, whether the support is exact, and E2."""
    warnings.simplefilter("ignore")
    if path.suffix == ".mat":
        problem = public(path.parent, path.stem)
        data = problem.noisy(0.1, 0)
    else:
        data = {"u": np.load(path, "r" if method == "fastwsindy" else None)}
        truth = {"u_t": {f"u_{axis * 2}": 1.0 for axis in "xyz"[: data["u"].ndim - 1]}}
        problem = Problem(data, 2 * np.pi / data["u"].shape[1], 0.002, truth)
    if method == "fastwsindy":
        start, source = time.perf_counter(), data if path.suffix == ".mat" else path
        found = fw.identify(source, dx=problem.dx, dt=problem.dt, **problem.options).equations
        return [time.perf_counter() - start, *problem.score(found)]
    import pysindy  # noqa: F401  (not part of the time)

    start, system = (
        time.perf_counter(),
        _weak_system(problem, data, 5, 500 if path.suffix == ".mat" else 100),
    )
    fits = [_fit(problem, system, level, True) for level in THRESHOLDS]
    seconds = time.perf_counter() - start
    return [seconds, *min(map(problem.score, fits), key=lambda score: (not score[0], score[1]))]


def _measured(method, path, scored):
    code = f"""
import json, pathlib, resource
resource.setrlimit(resource.RLIMIT_DATA, ({MEMORY_CAP:.0f},) * 2)
from benchmarks.against_pysindy import run_one
print(json.dumps(run_one("{method}", pathlib.Path({str(path)!r}))))
"""
    try:
        (seconds, exact, error), _, peak = measure(code)
    except RuntimeError as failure:
        return "out of memory" if "Memory" in str(failure) else f"failed: {failure}"
    return f"{seconds:.2g} s, {peak:.0f} MB" + (
        f", {'exact' if exact else 'wrong terms'}, {small(error)}" if scored else ""
    )


def cost(arguments):
    paths = [arguments.data / f"{name}.mat" for name in PUBLIC]
    rows = (
        [path.stem, *(_measured(m, path, False) for m in ("fastwsindy", "PySINDy"))]
        for path in paths
    )
    table(["file", "fastwsindy", "PySINDy"], rows)


def growth(_):
    def row(size, ndim):
        with tempfile.TemporaryDirectory() as folder:
            _heat(path := Path(folder, "heat.npy"), (size,) * ndim)
            return f"{size}^{ndim}", *(_measured(m, path, True) for m in ("fastwsindy", "PySINDy"))

    sizes = [(64, 2), (256, 2), (1024, 2), (32, 3), (64, 3), (128, 3)]
    table(["grid", "fastwsindy", "PySINDy"], (row(*size) for size in sizes))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of the public files")
    choose(parser, {"files": files, "oscillator": oscillator, "cost": cost, "growth": growth})
