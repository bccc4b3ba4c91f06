"""`CellMoments` from a few random rows, for the tests of the rules that read them."""

import numpy as np

from fastwsindy.regression.candidates import Candidates
from fastwsindy.select.cells import CellMoments, best_weights

CELLS, ROWS = 12, 60
WEIGHTS = np.array([1.0, -0.5, 0, 0])
TRUTH = np.append(WEIGHTS, -1)
OFFERED = Candidates.plain(4)


def rows(sizes=1.0, seed=0):
    """G[cell, row, term], with these `sizes[cell]`."""
    G = np.random.default_rng(seed).standard_normal((CELLS, ROWS, 4))
    return G * np.broadcast_to(sizes, CELLS)[:, None, None]


def in_cells(cells, value=1.0, otherwise=0.0):
    """[cell]."""
    return np.where(np.isin(np.arange(CELLS), cells), value, otherwise)


def source(sizes):
    """[cell, row]: something of these `sizes[cell]` that no term explains."""
    return np.random.default_rng(100).standard_normal((CELLS, ROWS)) * np.reshape(sizes, (-1, 1))


def moments(G, b, noise=0.01, are_bands=False, typical=TRUTH):
    """In one length of window, with independent rows and `noise[cell, column]` added to them."""
    both = np.dstack([G, b])
    cells, count, columns = both.shape
    noise = np.broadcast_to(noise, (cells, columns))[:, None]
    both = both + noise * np.random.default_rng(200).standard_normal(both.shape)
    return CellMoments(
        gram=(both.mT @ both)[None],
        noise=(count * noise**2 * np.eye(columns))[None],
        rows=np.full((1, cells), float(count)),
        equations=np.full((1, cells), float(count)),
        unshared=np.ones(cells),
        extents=np.full(cells, 1 / cells),
        are_bands=are_bands,
        lhs_weights=np.eye(columns)[-1],
        typical=typical,
    )


def plain_fit(cells, offered=OFFERED):
    """(w, -1) for all cells."""
    no_terms = np.zeros(offered.roles.size, bool)
    return best_weights(cells.normal_equations(cells.everywhere), offered, no_terms)


def numbers(flags):
    return np.flatnonzero(flags).tolist()
