"""Scores the method on records that hold something that their equation does not.

Seeds from 0 are for developing the method. Those from 1000, the default, are for reporting.
"""

from functools import partial
from multiprocessing import Pool
from typing import NamedTuple

import numpy as np

from .generator.cases import cached_case
from .generator.nonideal import KINDS, make_nonideal
from .generator.scoring import OUTCOMES, identify, is_located, outcome
from .tables import percent, seeds_and_names, table

RATIOS = (0.02, 0.1, 0.3)


class Score(NamedTuple):
    outcome: str
    is_located: bool
    claims_change: bool  # none of these records has any
    errors: list[float]  # in standard errors, if the terms are the true ones and cells are aside


def _errors(case, result) -> list[float]:
    return [
        abs(w - case.truth[lhs][term][0]) / result.stderr[lhs][term]
        for lhs, terms in result.equations.items()
        if lhs in result.settings["set_aside"] and terms.keys() == case.truth[lhs].keys()
        for term, w in terms.items()
    ]


def _score(seed: int, kind: str) -> list[Score]:
    case = cached_case(seed, kind, partial(make_nonideal, kind=kind))
    return [
        Score(outcome(case, own), is_located(case, own), bool(own.varying), _errors(case, own))
        for own in (identify(case, ratio) for ratio in RATIOS)
    ]


def _rows(pool, kind: str, seeds: range):
    by_seed = pool.map(partial(_score, kind=kind), seeds, chunksize=1)
    for ratio, found in zip(RATIOS, zip(*by_seed, strict=True), strict=True):
        outcomes, located, claims, errors = zip(*found, strict=True)
        errors = np.concatenate(errors)
        within = f"{np.sum(errors < 2)} of {errors.size}" if errors.size else ""
        yield [
            kind,
            percent(ratio),
            *map(outcomes.count, OUTCOMES),
            sum(located),
            sum(claims),
            within,
        ]


if __name__ == "__main__":
    seeds, kinds = seeds_and_names(__doc__, 20, "of each kind", "kinds", KINDS)
    with Pool() as pool:
        rows = (row for kind in kinds for row in _rows(pool, kind, seeds))
        table(["record", "noise", *OUTCOMES, "located", "false change", "within two errors"], rows)
