"""Evidence on a few columns, for the tests of the selector's rules."""

from dataclasses import replace

import numpy as np

from fastwsindy.regression.block_moments import BlockMoments
from fastwsindy.regression.candidates import Candidates
from fastwsindy.select.gmm import iterated_gmm
from fastwsindy.select.varying import Change, VaryingCoefficientModel
from fastwsindy.terms.problem import FREE
from fastwsindy.weakform.basis import Basis

BLOCKS = 24
PLAIN = Candidates.plain(4)
RAMP = np.linspace(0, 1, BLOCKS)


def during(start, end):
    """[block]: 1 from `start` until just before `end`, and 0 elsewhere."""
    return 1.0 * ((start <= np.arange(BLOCKS)) & (np.arange(BLOCKS) < end))


def expected(weights, noise=0.01, hidden=0.0, rows=1000, columns=None, **fields):
    """The expected moments of rows b = G w + a term that G lacks, whose size is `hidden`.

    No chance enters, so every share and chi-squared can be worked out by hand. Each of the
    `weights`, like `hidden` and `rows`, is a number or has one for each block. G has at least four
    columns, with the covariance `columns`, by default the identity. `noise` is the standard
    deviation in every column, or in each.
    """
    count = max(len(weights), 4)
    mixing = np.tile(np.eye(count, count + 1), (BLOCKS, 1, 1))  # from G to [G b]
    for term, weight in enumerate(weights):
        mixing[:, term, -1] = weight
    clean = mixing.mT @ (np.eye(count) if columns is None else columns) @ mixing
    clean[:, -1, -1] += np.square(hidden)
    from_noise = np.square(noise) * np.eye(count + 1)
    sizes = np.broadcast_to(rows, BLOCKS)[:, None, None]
    blocks = BlockMoments.of(sizes * (clean + from_noise), sizes * from_noise, rows)
    return replace(blocks, **fields)


def correlated(one, other, correlation):
    """A covariance of G in which two columns are alike."""
    columns = np.eye(4)
    columns[one, other] = columns[other, one] = correlation
    return columns


def model(blocks, candidates=PLAIN, change=None):
    return VaryingCoefficientModel(blocks, candidates, lambda vector: None, change or Change())


def fitted(blocks, candidates=PLAIN, change=None):
    """The best equation before any rule of `choose`, from a guess of all terms."""
    return iterated_gmm(model(blocks, candidates, change), candidates.roles == FREE)


def basis(known=(0, 0, 0, 0)):
    """For terms p, q, r and s in the user's units, with these coefficients taken over to b."""
    known = np.array(known, float)
    expansion = np.column_stack([np.eye(4), -known])
    return Basis(
        "u_t", tuple("pqrs"), expansion, np.zeros(4, bool), known != 0, np.append(known, 1)
    )


def terms(mask):
    return np.flatnonzero(mask).tolist()
