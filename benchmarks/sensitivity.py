"""Halves and doubles constants, on the generator's development seeds.

A constant is named with its module, as regression.criterion.TERM_PENALTY. One that is derived from
it keeps its value.

Only the 1D equations are used, for speed. A *result* differs if its terms, its varying terms or the
number of its warnings do; a *history* differs if any coefficient at any time moves by 0.1%.
"""

import argparse
import sys
from importlib import import_module
from multiprocessing import get_context

import numpy as np

from .generator.cases import KINDS, cached_case, dimension
from .generator.scoring import identify, outcome
from .tables import table

RATIOS = (0, 0.1, 1.0)


def _runs(job: tuple[str, float, int]) -> list[tuple[str, object, np.ndarray]]:
    """In a new process. Modules that import the constant later get the changed value."""
    path, factor, count = job
    module, _, name = path.rpartition(".")
    home = import_module(f"fastwsindy.{module}")
    usual = getattr(home, name)
    changed = 1 + (usual - 1) * factor if name.endswith("_GROWTH") else usual * factor
    for loaded in (m for key, m in sys.modules.items() if key.startswith("fastwsindy")):
        if vars(loaded).get(name) is usual:
            setattr(loaded, name, type(usual)(changed))
    found = []
    for case in (cached_case(s, k) for k in KINDS for s in range(count) if dimension(s) == 1):
        for ratio in RATIOS:
            result = identify(case, ratio)
            said = [list(terms) for terms in (*result.equations.values(), *result.varying.values())]
            history = result.history.coefficient.values
            found.append((outcome(case, result), (said, len(result.warnings)), history))
    return found


def _summary(runs: list, usual: list) -> str:
    outcomes, pairs = [run[0] for run in runs], list(zip(runs, usual, strict=True))
    results = sum(run[1] != base[1] for run, base in pairs)
    histories = sum(not np.allclose(run[2], base[2], rtol=1e-3, atol=0) for run, base in pairs)
    return f"{outcomes.count('right')}, {outcomes.count('misleading')}, {results}, {histories}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10, help="seeds of each kind")
    parser.add_argument("names", nargs="+", help="the constants, each a single number")
    arguments = parser.parse_args()
    names = arguments.names
    jobs = [(names[0], 1), *((name, factor) for name in names for factor in (0.5, 2))]
    with get_context("spawn").Pool(maxtasksperchild=1) as pool:
        runs = pool.imap(_runs, [(*job, arguments.count) for job in jobs])
        usual = next(runs)
        print(f"{len(usual)} runs. Right, misleading, results and histories that differ:")
        print(f"as they are: {_summary(usual, usual)}")
        rows = ([n, _summary(next(runs), usual), _summary(next(runs), usual)] for n in names)
        table(["constant", "halved", "doubled"], rows)
