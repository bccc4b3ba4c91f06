"""The basis in which a map is sought, and the rows of its basis functions.

A map is  k(x) = sum over j of  c_j B_j(x),  where B_j is a product of quadratic B-splines. A test
function meets only the few that are near it, so the rows of all B_j are kept in *pencils*: the
queries along the last axis, with the basis functions that they meet.
"""

from collections.abc import Sequence
from functools import cached_property, reduce
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...results.maps import spline_basis
from ...runtime.arrays import Array
from ...weakform.lattice import along_axes
from .rows import Rows


class Pencils(NamedTuple):
    values: Array  # [pencil, query along the last axis, sample, one of the functions that it meets]
    functions: Array  # [pencil, one of those]: its j

    def times(self, coefficients: Array) -> Array:
        """[sample, query]."""
        own = coefficients[self.functions].astype(self.values.dtype)
        found = self.values.reshape(len(own), -1, own.shape[1]) @ own[..., None]
        return np.asarray(found.reshape(-1, self.values.shape[2]).T, float)


def knot_counts(shape: Sequence[int], most: int) -> list[int]:
    """[axis]: as near to one spacing on every axis as may be, and no closer than the points."""
    counts = list(shape)
    while prod(counts) > most:
        counts[int(np.argmax(np.divide(counts, shape) * np.greater(counts, 4)))] -= 1
    return counts


class Splines:
    """Attributes:
    shape, size: how many basis functions there are along each axis, and in all.
    bases: [axis][point, function].
    """

    def __init__(self, rows: Rows, most: int) -> None:
        self._weights, grid = rows.weights, rows.lattice.grid
        self.shape, self._wraps = knot_counts(grid.shape, most), grid.periodic
        self.size = prod(self.shape)
        axes = zip(grid.shape, self.shape, grid.periodic, strict=True)
        self.bases = [spline_basis(np.arange(n), n, count, wraps) for n, count, wraps in axes]

    def at_points(self, coefficients: Array) -> Array:
        return along_axes(coefficients, self.bases)

    @cached_property
    def means(self) -> Any:
        """Sparse [query, function]: each one's mean under the test function."""
        parts = (sparse.csr_array(w[0] @ b) for w, b in zip(self._weights, self.bases, strict=True))
        return reduce(sparse.kron, parts).tocsr()

    @cached_property
    def _met(self) -> list[Array]:
        """[axis][query, one of the functions that it meets], for all axes but the last."""
        found = []
        for weights, basis in zip(self._weights[:-1], self.bases, strict=False):
            meets = np.abs(weights).sum(axis=0) @ basis > 0
            found.append(np.argsort(~meets, axis=1, kind="stable")[:, : meets.sum(axis=1).max()])
        return found

    @property
    def pencil_values(self) -> int:
        """For each sample."""
        return prod(own.size for own in self._met) * self._weights[-1].shape[1] * self.shape[-1]

    def pencils(self, layers: Sequence[tuple[Sequence[int], Array]]) -> Pencils:
        """Of a sum of layers D(k f), each given as D's order along each axis and f[sample, point]."""
        last = np.tile(np.arange(self.shape[-1]), (self._weights[-1].shape[1], 1))
        met, total = [*self._met, last], np.zeros(())
        for orders, values in layers:
            matrices = [
                (weights[order][:, None] * basis.T[own]).reshape(own.size, -1)
                for weights, order, basis, own in zip(
                    self._weights, orders, self.bases, met, strict=True
                )
            ]
            total = total + along_axes(values, matrices)
        # From [sample, query, function, query, function, ...].
        total, axes = total.reshape(-1, *(n for own in met for n in own.shape)), range(len(met))
        total = total.transpose(*(1 + 2 * i for i in axes), 0, *(2 + 2 * i for i in axes))
        functions = np.zeros((1, 1), int)
        for own, count in zip([*self._met, last[:1]], self.shape, strict=True):
            functions = (functions[:, None, :, None] * count + own[:, None]).reshape(
                len(functions) * len(own), -1
            )
        shape = len(functions), len(last), -1, functions.shape[1]
        return Pencils(np.ascontiguousarray(total).reshape(shape), functions)

    def differences(self, order: int) -> list[Any]:
        """[axis]: sparse [function, function], the differences of the coefficients along it. Those
        that would cross an open end are zero."""
        found = []
        for axis, (count, wraps) in enumerate(zip(self.shape, self._wraps, strict=True)):
            along = np.linalg.matrix_power(np.roll(np.eye(count), 1, axis=1) - np.eye(count), order)
            along[count - order :] *= wraps
            parts = [
                sparse.csr_array(along) if i == axis else sparse.eye_array(n)
                for i, n in enumerate(self.shape)
            ]
            found.append(reduce(sparse.kron, parts).tocsr())
        return found

    @cached_property
    def at_knots(self) -> Any:
        """Sparse [function, function]: the map at the middle of each one."""
        parts = []
        for count, wraps in zip(self.shape, self._wraps, strict=True):
            beside = np.add.outer(np.arange(count), [-1, 0, 0, 0, 0, 0, 0, 1])
            beside = beside % count if wraps else beside.clip(0, count - 1)
            parts.append(sparse.csr_array(np.eye(count)[beside].mean(axis=1)))
        return reduce(sparse.kron, parts).tocsr()
