"""Scores the method on the generator's equations.

Seeds from 0 were used to develop the method. Those from 1000, the default, are for reporting.
"""

from collections import Counter
from itertools import compress
from multiprocessing import Pool

from .generator.cases import KINDS, cached_case
from .generator.scoring import OUTCOMES, identify, outcome
from .tables import percent, seeds_and_names, table

RATIOS = (0, 0.02, 0.1, 0.3, 1.0)
MARKS = ("right, but warned", "place or scale blamed")


def _marks(case, result) -> list[str]:
    """Its outcome, and which of `MARKS` it gets. No record here differs by place or by scale."""
    found, kinds = outcome(case, result), {own.kind for own in result.findings}
    is_true = found == "right" and result.warnings, kinds & {"region", "scale", "varies_in_space"}
    return [found, *compress(MARKS, is_true)]


def _score(job: tuple[int, str]) -> list[list[str]]:
    case = cached_case(*job)
    return [_marks(case, identify(case, ratio)) for ratio in RATIOS]


def scores(first: int, count: int, kinds=KINDS) -> dict[tuple[str, float], Counter]:
    """`count` constant equations, and a third as many of each other kind, at every noise level."""
    jobs = [
        (seed, kind)
        for kind in kinds
        for seed in range(first, first + (count if kind == "constant" else count // 3))
    ]
    tallies = {(kind, ratio): Counter() for kind in kinds for ratio in RATIOS}
    with Pool() as pool:
        for (_, kind), found in zip(jobs, pool.imap(_score, jobs), strict=True):
            for ratio, marks in zip(RATIOS, found, strict=True):
                tallies[kind, ratio].update(marks)
    return tallies


if __name__ == "__main__":
    seeds, kinds = seeds_and_names(__doc__, 90, "of equations with constant terms", "kinds", KINDS)
    table(
        ["coefficients", "noise", *OUTCOMES, *MARKS],
        (
            [kind, percent(ratio), *(tally[name] for name in (*OUTCOMES, *MARKS))]
            for (kind, ratio), tally in scores(seeds.start, len(seeds), kinds).items()
        ),
    )
