"""What the equations do to a short, small wave: how stiff they are, and whether they are ill-posed.

To such a wave e, a term D(f(u, u_x, ...)) adds  D(f_u e + f_(u_x) e_x + ...),  in which the slopes
of f are as good as constant. Each Fourier mode then obeys  e_t = L(k) e,  with a small matrix
L[state, state], and the eigenvalues of L are its rates.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..runtime.arrays import Array
from ..terms.term import Factor, Term
from ..weakform.special import Values, evaluate
from .spaces import Derivative, Fourier, Space, project
from .system import System, split

_NUDGE = 1e-6  # of a field's size, for a slope
# Growth is without bound if, far past the grid's shortest wave, it still rises with the wavenumber.
_FAR, _FARTHER, _RISE = 4.0, 16.0, 1.5


class Link(NamedTuple):
    """One state's rate has  outer(slope * inner(e)),  for a wave e in another."""

    rate: int
    state: int
    outer: Derivative
    inner: Derivative
    least: float  # of the slope over the grid
    mean: float
    most: float


def _slope(part: Term, values: Values, name: str, shape: tuple[int, ...]) -> Array:
    array, (above, below) = values.arrays[name], np.empty((2, *shape))
    nudge = _NUDGE * (np.abs(array[np.isfinite(array)]).max(initial=0) or 1)
    for out, step in (above, nudge), (below, -nudge):
        evaluate(part, replace(values, arrays={**values.arrays, name: array + step}), out)
    return np.asarray((above - below) / (2 * nudge))


def links_of(system: System, space: Space, coded: Array, arrays: dict[str, Any]) -> Iterator[Link]:
    """At a state, which is given as for `System.rates`."""
    for group, parts in system.groups.items():
        values = system.values(space, coded, arrays, group)
        for weight, part in parts:
            jets = (
                Factor((n,), derivative=f.derivative) for f in part.factors for n in f.arguments
            )
            for jet in dict.fromkeys(jets):
                root, inner = split(jet)
                if root in system.states:
                    slopes = weight * _slope(part, values, str(jet), space.shape)
                    if (known := slopes[np.isfinite(slopes)]).size:
                        ends = group.state, system.states.index(root), group.derivative, inner
                        yield Link(*ends, known.min(), known.mean(), known.max())


def _summed(links: Sequence[Link], system: System, entry: Callable[[Link], Any]) -> Array:
    """[state, state, ...]: the sums of the links' entries."""
    entries = list(map(entry, links))
    shape = np.broadcast_shapes(*map(np.shape, entries))
    matrix = np.zeros((len(system.states), len(system.states), *shape), complex)
    for link, own in zip(links, entries, strict=True):
        matrix[link.rate, link.state] += own
    return matrix


def stiffness(links: Sequence[Link], system: System, shortest: Array) -> float:
    """A bound on the size of any rate. `shortest[axis]` is the wavenumber of the shortest wave."""
    k = dict(zip(system.symbols.axes, shortest, strict=True))

    def bound(link: Link) -> float:
        return float(max(-link.least, link.most) * prod(k[a] for a in link.outer + link.inner))

    return float(np.abs(np.linalg.eigvals(_summed(links, system, bound))).max())


def runaway(links: Sequence[Link], system: System, shortest: Array) -> float:
    """If ever shorter waves grow ever faster: by how much the grid's shortest outgrow the longest.
    It is zero for equations that are well posed. The slopes are taken at their means."""
    directions = np.array(list(product((-1, 0, 1), repeat=shortest.size))) * shortest
    waves = np.multiply.outer(directions.T, [0, 1, _FAR, _FARTHER])  # [axis, direction, size]
    k = dict(zip(system.symbols.axes, waves, strict=True))

    def entry(link: Link) -> Any:
        return link.mean * prod(
            (1j * k[a] for a in link.outer + link.inner), start=0 * waves[0] + 1
        )

    if not links:
        return 0.0
    matrices = project(_summed(links, system, entry), list(waves), system.flows)
    rates = np.linalg.eigvals(np.moveaxis(matrices, (0, 1), (-2, -1))).real.max(axis=-1)
    longest, own, far, farther = rates.T
    is_unbounded = (farther > _RISE * far) & (far > 0)
    return float((own - longest.clip(0))[is_unbounded].max(initial=0))


def jacobian(links: Sequence[Link], system: System, space: Fourier) -> Any:
    """L for every mode, as one sparse matrix on [state, mode, real or imaginary part].

    Newton's method needs it only roughly, and converges if no slope is over twice the one that
    stands for it; so that is the middle of their range.
    """
    ones = np.ones(np.broadcast_shapes(*(k.shape for k in space.waves)))

    def entry(link: Link) -> Any:
        return (link.least + link.most) / 2 * space.factor(link.outer + link.inner) * ones

    def block(values: Array) -> Any:
        real, imaginary = (sparse.diags_array(own.ravel()) for own in (values.real, values.imag))
        return sparse.kron(real, np.eye(2)) + sparse.kron(imaginary, [[0, -1], [1, 0]])

    matrices = project(_summed(links, system, entry), space.waves, system.flows)
    return sparse.block_array([list(map(block, row)) for row in matrices], format="csc")
