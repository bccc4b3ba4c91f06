"""Scores the method on records that hold something that their equation does not.

Seeds from 0 are for developing the method. Those from 1000, the default, are for reporting.
"""

import argparse
from functools import partial
from multiprocessing import Pool

from .generator.cases import cached_case
from .generator.nonideal import KINDS, make_nonideal
from .generator.scoring import OUTCOMES, identify, outcome
from .tables import percent, table

RATIOS = (0.02, 0.1)


def _score(seed: int, kind: str) -> list[tuple[str, bool]]:
    """At each noise level: the outcome, and whether change was claimed. None of these has any."""
    case = cached_case(seed, kind, partial(make_nonideal, kind=kind))
    results = [identify(case, ratio) for ratio in RATIOS]
    return [(outcome(case, result), bool(result.varying)) for result in results]


def _rows(pool, kind: str, seeds: range):
    by_seed = pool.map(partial(_score, kind=kind), seeds, chunksize=1)
    for ratio, found in zip(RATIOS, zip(*by_seed, strict=True), strict=True):
        outcomes, claims = zip(*found, strict=True)
        yield [kind, percent(ratio), *map(outcomes.count, OUTCOMES), sum(claims)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--count", type=int, default=10, help="of each kind")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    with Pool() as pool:
        rows = (row for kind in arguments.kinds for row in _rows(pool, kind, seeds))
        table(["record", "noise", *OUTCOMES, "false change"], rows)
