"""What the equations do to a short, small wave: how stiff they are, and whether they are ill-posed.

To such a wave e, a term D(f(u, u_x, ...)) adds  D(f_u e + f_(u_x) e_x + ...),  in which the slopes
of f are as good as constant. Each Fourier mode then obeys  e_t = L(k) e,  with a small matrix
L[state, state], and the eigenvalues of L are its rates. This is the linearisation with frozen
coefficients, and L is its symbol.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..runtime.arrays import Array
from ..terms.term import Term
from ..weakform.special import Values, evaluate
from .spaces import Derivative, Fourier, Space, project
from .system import System, split

_DIFFERENCE_STEP = 1e-6  # of a field's size, for the central difference that gives a slope
# Growth is without bound if it still rises, by `_RISE` times, between these two multiples of the
# grid's highest wavenumber.
_FAR = 4.0
_FARTHER = 16.0
_RISE = 1.5


class Link(NamedTuple):
    """One term  outer(slope * inner(e))  of the linearisation, where both are derivatives."""

    rate: int  # the state in whose rate it stands
    state: int  # the state that the wave e is in
    outer: Derivative
    inner: Derivative
    least: float  # of the slope over the grid
    mean: float
    most: float


def _slope(part: Term, values: Values, name: str, shape: tuple[int, ...]) -> Array:
    """The partial derivative of a product by the array `name`, by a central difference."""
    array = values.arrays[name]
    above, below = np.empty((2, *shape))
    step = _DIFFERENCE_STEP * (np.abs(array[np.isfinite(array)]).max(initial=0) or 1)
    for target, change in (above, step), (below, -step):
        evaluate(part, replace(values, arrays={**values.arrays, name: array + change}), target)
    return np.asarray((above - below) / (2 * step))


def links_of(system: System, space: Space, coded: Array, arrays: dict[str, Any]) -> Iterator[Link]:
    """The terms of the linearisation about a state, which is given as for `System.rates`."""
    for group, parts in system.groups.items():
        values = system.values(space, coded, arrays, group)
        for weight, part in parts:
            for variable in dict.fromkeys(part.variables):
                root, inner = split(variable)
                if root not in system.states:
                    continue
                slopes = weight * _slope(part, values, str(variable), space.shape)
                known = slopes[np.isfinite(slopes)]
                if known.size:
                    yield Link(
                        rate=group.state,
                        state=system.states.index(root),
                        outer=group.derivative,
                        inner=inner,
                        least=known.min(),
                        mean=known.mean(),
                        most=known.max(),
                    )


def _summed(links: Sequence[Link], system: System, entry: Callable[[Link], Any]) -> Array:
    """[state, state, ...]: the sums of the links' entries."""
    contributions = list(map(entry, links))
    shape = np.broadcast_shapes(*map(np.shape, contributions))
    matrix = np.zeros((len(system.states), len(system.states), *shape), complex)
    for link, contribution in zip(links, contributions, strict=True):
        matrix[link.rate, link.state] += contribution
    return matrix


def stiffness(links: Sequence[Link], system: System, shortest: Array) -> float:
    """A bound on the size of any rate. `shortest[axis]` is the wavenumber of the shortest wave."""
    k = dict(zip(system.symbols.axes, shortest, strict=True))

    def bound(link: Link) -> float:
        return float(max(-link.least, link.most) * prod(k[a] for a in link.outer + link.inner))

    return float(np.abs(np.linalg.eigvals(_summed(links, system, bound))).max())


def runaway(links: Sequence[Link], system: System, shortest: Array) -> float:
    """The growth rate of the grid's shortest waves, less the longest's, if the system is ill-posed.

    It is so if ever shorter waves grow ever faster. For one that is well posed, the result is zero.
    The slopes are taken at their means.
    """
    directions = np.array(list(product((-1, 0, 1), repeat=shortest.size))) * shortest
    waves = np.multiply.outer(directions.T, [0, 1, _FAR, _FARTHER])  # [axis, direction, size]
    k = dict(zip(system.symbols.axes, waves, strict=True))

    def entry(link: Link) -> Any:
        ones = np.ones(waves[0].shape)
        return link.mean * prod((1j * k[a] for a in link.outer + link.inner), start=ones)

    if not links:
        return 0.0
    matrices = project(_summed(links, system, entry), list(waves), system.flows)
    rates = np.linalg.eigvals(np.moveaxis(matrices, (0, 1), (-2, -1))).real.max(axis=-1)
    longest, at_grid_limit, far, farther = rates.T
    is_unbounded = (farther > _RISE * far) & (far > 0)
    return float((at_grid_limit - longest.clip(0))[is_unbounded].max(initial=0))


def jacobian(links: Sequence[Link], system: System, space: Fourier) -> Any:
    """L for every mode, as one sparse matrix on [state, mode, real or imaginary part].

    Newton's method needs it only roughly, and converges if no slope is over twice the one that
    stands for it; so that is the middle of their range.
    """
    ones = np.ones(np.broadcast_shapes(*(k.shape for k in space.waves)))

    def entry(link: Link) -> Any:
        return (link.least + link.most) / 2 * space.factor(link.outer + link.inner) * ones

    def block(values: Array) -> Any:
        real, imaginary = (sparse.diags_array(part.ravel()) for part in (values.real, values.imag))
        return sparse.kron(real, np.eye(2)) + sparse.kron(imaginary, [[0, -1], [1, 0]])

    matrices = project(_summed(links, system, entry), space.waves, system.flows)
    return sparse.block_array([list(map(block, row)) for row in matrices], format="csc")
