"""Scores the method on the generator's constant equations, as instruments would spoil them.

Seeds from 0 were used to develop it. Those from 1000, the default, are for reporting.
"""

import argparse
from functools import partial
from multiprocessing import Pool

import numpy as np

from .generator.cases import cached_case
from .generator.scoring import identify, outcome
from .generator.spoilers import SPOILERS, spoiled
from .tables import table


def _score(seed: int, names: list[str], options: dict) -> list[tuple[str, bool, list[bool]]]:
    """For each spoiler: the outcome, whether the library is blamed, and which intervals cover."""
    case, scores = cached_case(seed, "constant"), []
    for name in names:
        try:
            result = identify(case, spoiled(case, name), **options)
        except ValueError:  # refused, with a reason
            scores.append(("told", False, []))
            continue
        found, covered = result.equations, []
        if all(found[lhs].keys() == terms.keys() for lhs, terms in case.truth.items()):
            covered = [
                abs(found[lhs][term] - values[0]) < 1.96 * result.stderr[lhs][term]
                for lhs, terms in case.truth.items()
                for term, values in terms.items()
            ]
        is_blamed = any(finding.kind in ("misfit", "upset") for finding in result.findings)
        scores.append((outcome(case, result), is_blamed, covered))
    return scores


def _row(name: str, scores: tuple) -> list:
    outcomes, covered = [s[0] for s in scores], [c for s in scores for c in s[2]]
    return [
        name.replace("_", " "),
        outcomes.count("right"),
        outcomes.count("misleading"),
        sum(result == "right" and is_blamed for result, is_blamed, _ in scores),
        f"{np.mean(covered):.0%}" if covered else "",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--count", type=int, default=35)
    parser.add_argument("--off", action="store_true", help="mend nothing; take noise to be white")
    parser.add_argument("--method", default="adaptive")
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(SPOILERS)}")
    arguments = parser.parse_args()
    names, seeds = arguments.names or list(SPOILERS), range(arguments.count)
    options = {"method": arguments.method} | (
        {"mend": False, "noise": "white"} if arguments.off else {}
    )
    with Pool() as pool:
        work = partial(_score, names=names, options=options)
        by_seed = pool.map(work, [arguments.first + seed for seed in seeds], chunksize=1)
    table(
        ["fault", "right", "misleading", "right, but the library is blamed", "coverage"],
        map(_row, names, zip(*by_seed, strict=True)),
    )
