"""From a sketch to rows of the weak form, for any term whose functions it holds.

The test function is applied here, by a matrix along each axis. For a layer D(k f) of a term with an
unknown (see `terms.unknowns`), f is first worked out at every point, by central differences:

    row[sample, query] = sum over points x of  (D psi)(query - x) k(x) f[sample, x].

Atoms are in the user's units, and fields are centred as in the sketch. Squares are taken only of
sums that have been divided by their `SketchRows.size_of`, since the user's units may be anything.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from ..accumulate.sketch import mixed
from ..noise.gram import derivative_products
from ..runtime.arrays import Array
from ..runtime.interpolation import derivative_weights
from ..runtime.scaling import binary_size, quotient
from ..terms.calculus import Sum
from ..terms.term import TIME, Term
from ..weakform.grid import Stencil, overlap
from ..weakform.lattice import Lattice, along_axes

# Derivatives at a point are those of the polynomial through so many points, of degree 8.
DIFFERENCE_POINTS = 9


class SketchData(NamedTuple):
    """A sketch, with what is needed to read it. An *atom* here has no derivative in space."""

    samples: Array  # [sample, column, point]
    atoms: dict[Term, Array]  # each as weights on the columns
    missing: Array  # [point]
    products: Array  # as in `Sketch`
    noise: Array  # [column, column]: the covariance at a point, if it were white


def in_time_only(atom: Term) -> Term:
    return Term(atom.factors, (TIME,) * atom.order(TIME))


def differences(places: Array, is_periodic: bool, order: int) -> Array:
    """[point, point]: the derivative of the polynomial through the nearest few points."""
    size = places.size
    count = min(DIFFERENCE_POINTS, size)
    first = np.arange(size) - count // 2
    nodes = (first if is_periodic else first.clip(0, size - count))[:, None] + np.arange(count)
    offsets = nodes - np.arange(size)[:, None] if is_periodic else places[nodes] - places[:, None]
    matrix = np.zeros((size, size))
    np.put_along_axis(matrix, nodes % size, derivative_weights(offsets, order, count - 1), 1)
    return matrix


def _weights(stencil: Stencil) -> Array:
    """[order, query, point]."""
    return np.ascontiguousarray(stencil.at(np.arange(stencil.size), np.ones(1)).swapaxes(1, 2))


class SketchRows:
    """The rows [sample, query] of any sum of atoms, and their noise.

    Attributes:
        weights: [axis][order, query, point], the test function, for steps of 1.
        overlap: how many queries make one independent equation.
        usable: [query], those that touch no missing point.
    """

    def __init__(self, data: SketchData, lattice: Lattice, axes: tuple[str, ...]) -> None:
        self.data, self.lattice, self.axes = data, lattice, axes
        grid, stencils = lattice.grid, lattice.stencils
        self.weights = list(map(_weights, stencils))
        self.overlap = prod(min(overlap(s.weights[0], s.stride), s.count) for s in stencils)
        self._places = [grid.places.get(i, np.arange(size)) for i, size in enumerate(grid.shape)]
        self._mixing: Array | None = None
        self._last_values: dict[Term, Array] = {}
        self.usable = np.ones(lattice.size, bool)
        if data.missing.any():
            touched = [
                (w[0] != 0) * 1.0 @ (self._slope(i, 1) != 0) for i, w in enumerate(self.weights)
            ]
            self.usable = along_axes(data.missing * 1.0, touched) == 0

    @property
    def count(self) -> int:
        """Of samples."""
        return len(self.data.products)

    def mixed(self, mixing: Array) -> "SketchRows":
        """For the sums `mixing[new sample, sample]`."""
        other = copy(self)
        other.data = self.data._replace(products=mixed(self.data.products, mixing))
        other._mixing = mixing if self._mixing is None else mixing @ self._mixing
        other._last_values = {}
        return other

    def holds(self, parts: Sum) -> bool:
        return all(in_time_only(atom) in self.data.atoms for _, atom in parts)

    def orders(self, derivative: Sequence[str]) -> list[int]:
        return [derivative.count(axis) for axis in self.axes]

    def per_step(self, derivative: Sequence[str]) -> float:
        """What takes a derivative in space from steps of 1 to the user's."""
        pairs = zip(self.lattice.grid.steps, self.orders(derivative), strict=True)
        return float(prod(step**-order for step, order in pairs))

    def _on_columns(self, parts: Sum) -> Array:
        """[part, column of the sketch]: the weights, for derivatives with steps of 1."""
        atoms = self.data.atoms
        return np.array(
            [w * self.per_step(a.derivative) * atoms[in_time_only(a)] for w, a in parts]
        )

    def size_of(self, parts: Sum) -> float:
        """A power of two: about the size of its rows, if the sketch's columns are of order 1."""
        return float(binary_size(self._on_columns(parts)))

    def _slope(self, axis: int, order: int) -> Array:
        grid = self.lattice.grid
        return (
            differences(self._places[axis], grid.periodic[axis], order) / grid.steps[axis] ** order
        )

    def _values(self, atom: Term) -> Array:
        """[sample, point], without its derivatives in space. The last one is kept."""
        atom = in_time_only(atom)
        if atom not in self._last_values:
            samples, weights = self.data.samples, self.data.atoms[atom]
            values = sum(samples[:, j] * weights[j].astype(float) for j in np.flatnonzero(weights))
            if self._mixing is not None:
                values = self._mixing @ values
            self._last_values = {atom: np.asarray(values)}
        return self._last_values[atom]

    def tested(self, values: Array, derivative: Sequence[str]) -> Array:
        """[sample, query], from `values[sample, point]`."""
        pairs = zip(self.weights, self.orders(derivative), strict=True)
        tested = along_axes(values, [weights[order] for weights, order in pairs])
        return tested * self.per_step(derivative)

    def of(self, parts: Sum) -> Array:
        """[sample, query]: its rows."""
        tested = (w * self.tested(self._values(atom), atom.derivative) for w, atom in parts)
        return np.asarray(sum(tested, np.zeros((self.count, self.lattice.size))))

    def at_points(self, parts: Sum) -> Array:
        """[sample, point]: its values, with derivatives in space taken by differences."""
        total = np.zeros((self.count, self.data.missing.size))
        for weight, atom in parts:
            orders = enumerate(self.orders(atom.derivative))
            slopes = [
                self._slope(axis, k) if k else size
                for (axis, k), size in zip(orders, self.lattice.grid.shape, strict=True)
            ]
            total += weight * along_axes(self._values(atom), slopes)
        return total

    @cached_property
    def _in_space(self) -> list[Array]:
        """[axis][order, order]: the mean covariance of a query's sums of white noise."""
        return [np.einsum("aqp,bqp->ab", w, w) / w.shape[1] for w in self.weights]

    def _at_a_point(self, parts: Sum) -> Array:
        """[part, part]: the covariance of their noise, before any derivative."""
        on_columns = self._on_columns(parts)
        return np.asarray(on_columns @ self.data.noise @ on_columns.T)

    def noise(self, sums: Sequence[Sum]) -> Array:
        """[sum, time order, sum, time order]: times `products`, the covariance of their rows."""
        parts = [part for summands in sums for part in summands]
        orders = np.array([self.orders(atom.derivative) for _, atom in parts])
        covariance = self._at_a_point(parts) * derivative_products(self._in_space, orders)
        adding = np.zeros((len(parts), len(sums), self.data.products.shape[1]))
        places = [(i, atom.order(TIME)) for i, summands in enumerate(sums) for _, atom in summands]
        adding[range(len(parts)), *np.transpose(places)] = 1
        return np.asarray(np.tensordot(adding, np.tensordot(covariance, adding, 1), (0, 0)))

    def sharing(self, residual: Sum, column: Array) -> float:
        """How many queries share the residual's noise, as a `column[sample, query]` sees it.

        That is the variance of their product, over what independent rows would give. It is far
        under `overlap` where the noise lies at higher wavenumbers than the column does.
        """
        covariance, variance = self._at_a_point(residual), 0.0
        for (i, (_, a)), (j, (_, b)) in product(enumerate(residual), repeat=2):
            orders = zip(
                self.weights, self.orders(a.derivative), self.orders(b.derivative), strict=True
            )
            in_space = along_axes(column, [weights[m] @ weights[n].T for weights, m, n in orders])
            in_time = self.data.products[:, a.order(TIME), :, b.order(TIME)]
            variance += covariance[i, j] * np.sum(column * (in_time @ in_space))
        independent = self.noise_by_query([residual]).item() * np.sum(column**2) / self.count
        return float(np.clip(quotient(variance, independent), self.overlap**0.5 / 2, self.overlap))

    def noise_by_query(self, sums: Sequence[Sum]) -> Array:
        """[sum, sum]: N for one query, summed over the samples."""
        return np.asarray(
            np.einsum("aibj,ij->ab", self.noise(sums), np.einsum("sisj->ij", self.data.products))
        )


def combined(sums: Sequence[Sum], weights: Array) -> Sum:
    pairs = zip(weights, sums, strict=True)
    return [(weight * w, atom) for weight, parts in pairs if weight for w, atom in parts]


def divided(parts: Sum, size: float) -> Sum:
    return [(w / size, atom) for w, atom in parts]


def differentiated(parts: Sum, derivative: Sequence[str]) -> Sum:
    return [(w, replace(atom, derivative=(*derivative, *atom.derivative))) for w, atom in parts]
