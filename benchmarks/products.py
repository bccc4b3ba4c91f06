"""Equations with products of derivatives: our defaults, and PySINDy's weak form at its best.

PySINDy's library holds a field times a derivative, but no product of two derivatives. It is given
1/r, k, sin and cos as more fields, and the best of 52 settings, judged against the truth.
"""

import argparse
import itertools
import re
import warnings

import numpy as np

from .against_pysindy import THRESHOLDS
from .generator import products
from .generator.cases import Case, cached_case
from .generator.scoring import identify, outcome
from .tables import percent, small, table

RATIOS = (0, 0.02, 0.1)
# Our names, as sums of PySINDy's.
_THEIRS = {
    "(u^2)_x": {"uu_1": 2},
    "(v^2)_y": {"vv_2": 2},
    "(r*u)_x": {"ru_1": 1, "ur_1": 1},
    "p_x/r": {"qp_1": 1},
    "sin(0.0625*x)*u_x": {"su_1": 1},
    "cos(0.0625*x)*u_xx": {"cu_11": 1},
}


def _error(found: dict, truth: dict) -> float:
    """The median relative error of the true terms' coefficients."""
    return float(np.median([abs(found.get(key, 0) / w - 1) for key, w in truth.items()]))


def _ours(case: Case, ratio: float) -> tuple[bool, float]:
    result = identify(case, ratio)
    found = {(lhs, t): w for lhs, terms in result.equations.items() for t, w in terms.items()}
    truth = {(lhs, t): w[0] for lhs, terms in case.truth.items() for t, w in terms.items()}
    return outcome(case, result) == "right", _error(found, truth)


def _pysindy(case: Case, ratio: float) -> tuple[bool, float] | None:
    import pysindy

    truth = {}
    for lhs, terms in case.truth.items():
        for term, w in terms.items():
            if re.search(r"_[xy]\^2|_x\)_x", term):
                return None
            plain = term.replace("*", "").translate(str.maketrans("xy", "12"))
            truth |= {(lhs, name): c * w[0] for name, c in _THEIRS.get(term, {plain: 1}).items()}
    fields, step = case.noisy(ratio), case.options["dx"]
    shape = fields["u"].shape
    fields |= {"q": 1 / fields["r"]} if "r" in fields else {}
    if case.family == "steered":
        angle = 0.0625 * step * np.arange(shape[1])
        fields |= {"s": np.sin(angle), "c": np.cos(angle)}
    u = np.moveaxis(np.stack([np.broadcast_to(f, shape) for f in fields.values()], -1), 0, -2)
    axes = [*(step * np.arange(n) for n in shape[1:]), np.arange(shape[0])]
    grid, best = np.stack(np.meshgrid(*axes, indexing="ij"), -1), (False, np.inf)
    for domain in 20, 8:
        np.random.seed(0)
        library = pysindy.WeakPDELibrary(
            pysindy.PolynomialLibrary(1, include_bias=False),
            derivative_order=2,
            spatiotemporal_grid=grid,
            include_interaction=True,
            K=500,
            H_xt=[np.ptp(axis) / domain for axis in axes],
            p=6,
        )
        theta, names = (
            np.asarray(library.fit_transform([u])[0]),
            library.get_feature_names(list(fields)),
        )
        rates = dict(zip(fields, np.asarray(library.convert_u_dot_integral(u)).T, strict=True))
        for threshold, scaled in itertools.product(THRESHOLDS, (False, True)):
            found = {}
            for lhs in case.truth:
                b = rates[lhs[0]]
                level = threshold * np.linalg.norm(b) if scaled else threshold
                fit = pysindy.STLSQ(level, alpha=1e-12, normalize_columns=scaled).fit(theta, b)
                found |= {(lhs, n): w for n, w in zip(names, fit.coef_.ravel(), strict=True) if w}
            score = found.keys() == truth.keys(), _error(found, truth)
            best = min(best, score, key=lambda own: (not own[0], own[1]))
    return best


def _cell(scores: list) -> str:
    if None in scores:
        return "cannot be written"
    rights, errors = zip(*scores, strict=True)
    return f"{sum(rights)}/{len(scores)}, {small(np.median(errors))}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1001, help="the first seed: a multiple of 7")
    parser.add_argument("--count", type=int, default=3, help="seeds for each equation")
    parser.add_argument("--alone", action="store_true", help="leave PySINDy out")
    arguments = parser.parse_args()
    methods, kinds = [_ours] if arguments.alone else [_ours, _pysindy], len(products.FAMILIES)

    def row(kind: int, ratio: float) -> list[str]:
        seeds = range(arguments.first + kind, arguments.first + kinds * arguments.count, kinds)
        cases = [cached_case(seed, "products", products.make_case) for seed in seeds]
        cells = [_cell([method(case, ratio) for case in cases]) for method in methods]
        return [cases[0].family.replace("_", " "), percent(ratio), *cells]

    table(
        ["equation", "noise", "fastwsindy", "PySINDy"][: 2 + len(methods)],
        itertools.starmap(row, itertools.product(range(kinds), RATIOS)),
    )
