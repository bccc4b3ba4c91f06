"""Scores the method on standard systems of vectors, with no flag but `periodic` and the left-hand
sides. Seeds from 0 are for developing the method. Those from 1000, the default, are for reporting.
"""

import warnings
from functools import partial
from multiprocessing import Pool

import numpy as np

import fastwsindy as fw

from .generator.cases import cached_case
from .generator.flows import FLOWS
from .tables import percent, seeds_and_names, table

RATIOS = (0, 0.05, 0.2)


def _errors(seed: int, name: str) -> list[float]:
    """At each noise level, the worst of any coefficient; infinite unless the terms are right."""
    flow, found = cached_case(seed, name, FLOWS[name]), []
    for ratio in RATIOS:
        with warnings.catch_warnings(action="ignore", category=fw.IdentificationWarning):
            result = fw.identify(flow.noisy(ratio, seed), **flow.options, threads=1, advice=False)
        ours, truth = (
            {(lhs, term): w for lhs, terms in own.items() for term, w in terms.items()}
            for own in (result._fitted(), flow.truth)
        )
        is_right = ours.keys() == truth.keys() and tuple(result.hidden) == flow.hidden
        found.append(max(abs(ours[k] / w - 1) for k, w in truth.items()) if is_right else np.inf)
    return found


def _cell(errors: np.ndarray) -> str:
    right = errors[np.isfinite(errors)]
    return f"{right.size}/{errors.size}" + (f", {right.max():.2%}" if right.size else "")


if __name__ == "__main__":
    seeds, systems = seeds_and_names(__doc__, 4, "of each system", "systems", FLOWS)
    with Pool() as pool:
        table(
            ["system", *map(percent, RATIOS)],
            (
                [name, *map(_cell, np.transpose(pool.map(partial(_errors, name=name), seeds, 1)))]
                for name in systems
            ),
        )
