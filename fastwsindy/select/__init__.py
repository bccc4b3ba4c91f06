"""Step 3: from evidence to a model. It is a pure function.

Each method has a selector: `adaptive` (iterated GMM), `batch` (MSTLS) and `proximal` (the paper's).
`brief` stands in for the first on a brief record. All give a `model`.

The default selector goes through these, for each equation:

    choice                  which length of window, and whether any coefficient changes
    varying, gmm            the varying-coefficient model at one length; its best terms
    changes, trajectory     which terms change; their courses and switches
    faint, minor            terms that only stand for a solver's error
    approximation           the few terms that carry the dynamics, where no equation is exact
    verdict                 the reasons for doubt, as numbers
    residual_diagnostics    where and at what scales it fails, from `cells` of the latest rows
    review                  the choice, held against those
    recursive               what follows the coefficients until the next selection
"""

from .step import select

__all__ = ["select"]
