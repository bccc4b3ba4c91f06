"""The penalties by which equations are compared, and the criteria that use them.

A penalty is in units of chi-squared: what a term must take off minus twice the log-likelihood to be
kept. Where the noise's variance is known, the criterion is Hansen's J plus the penalties (see
`subsets`). Where it is not, the variance is fitted too, which gives Akaike's and Schwarz's form

    n log(RSS) + penalties,

for n independent equations (Akaike, 1974, A new look at the statistical model identification;
Schwarz, 1978, Estimating the dimension of a model).
"""

from typing import Any

import numpy as np

# What a term must earn. Chance gives it to one of 20 terms in about one record in 30.
TERM_PENALTY = 10.0
# Added for each power above the first and each two derivatives: simple terms are likelier. Tuned.
COMPLEXITY_PENALTY = 1.5
# Scores that differ by less are a tie (a likelihood ratio of e^2): a rival, or a borderline term.
TIE = 4.0
# The search goes up to so many terms: twice the largest equation that the generator makes.
MOST_TERMS = 14
# A column with under this share of its expected noise is round-off. Its N would excuse anything.
LIVE_SHARE = 0.01
# Misfit does not average out as noise does: it counts as so many independent equations. Tuned.
MISFIT_EQUATIONS = 80.0
# What each piece of a changing coefficient must earn. Chance gives it 1.
PIECE_PENALTY = 2.5
# What a cell must gain from a variance of its own, to fail. Chance gives it to one in 100,000.
CELL_PENALTY = 20.0
# A cell's misfit is smooth, so it counts as at most so many equations in each length of window.
CELL_EQUATIONS = 20.0
# A usual equation has up to so many terms. It is the size assumed before any has been chosen.
USUAL_TERMS = 5


def penalised_criterion(independent: float, residual: Any, penalty: Any) -> Any:
    """n log(RSS) + penalties. The squared `residual` must be positive, and may have any unit."""
    return independent * np.log(residual) + penalty


def variance_gain(independent: Any, ratio: Any) -> Any:
    """n (x - 1 - log x): what some rows gain from a variance of their own, where their squared
    residual is x times the common one. This is the likelihood ratio, and is 0 for x under 1."""
    ratio = np.maximum(ratio, 1)
    return independent * (ratio - 1 - np.log(ratio))
