"""The basis in which a map is sought, and the rows of its basis functions.

A map is  k(x) = sum over j of  c_j B_j(x),  where B_j is a product of quadratic B-splines. A test
function meets only the few that are near it, so the design matrix of all B_j is banded. It is kept
by *lines*: the queries along the last axis, with the basis functions that they meet.
"""

from collections.abc import Sequence
from functools import cache, cached_property, reduce
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..results.maps import spline_basis
from ..runtime.arrays import Array
from ..runtime.scaling import binary_size
from ..weakform.lattice import along_axes
from .rows import SketchRows

# An equation's maps have at most so many coefficients in 1D, 2D and 3D, so that a fit takes about a
# second.
MAP_KNOTS = (256, 40**2, 12**3)
# A query meets a basis function that weighs over this share of the one that it meets most.
LEAST_MET = 1e-3


class BandedDesign(NamedTuple):
    """The rows of every basis function of one map."""

    values: Array  # [line, query along the last axis, sample, one of the functions that it meets]
    functions: Array  # [line, one of those]: its j
    unit: np.float64  # of the `values`, which are in single precision

    def times(self, coefficients: Array) -> Array:
        """[sample, query]: the rows of the map with these coefficients."""
        size = binary_size(coefficients)  # so that they are within single precision
        met = (coefficients[self.functions] / size).astype(self.values.dtype)
        rows = self.values.reshape(len(met), -1, met.shape[1]) @ met[..., None]
        return np.asarray(self.unit * size * rows.reshape(-1, self.values.shape[2]).T.astype(float))


def knot_counts(shape: Sequence[int], most: int) -> list[int]:
    """[axis]: as near to one spacing on every axis as may be, and no closer than the points."""
    counts = list(shape)
    while prod(counts) > most:
        counts[int(np.argmax(np.divide(counts, shape) * np.greater(counts, 4)))] -= 1
    return counts


class Splines:
    """A tensor-product basis of at most `most` functions, on the points of a sketch.

    Attributes:
        shape, size: how many basis functions there are along each axis, and in all.
        bases: [axis][point, function].
    """

    def __init__(self, rows: SketchRows, most: int) -> None:
        self._weights, grid = rows.weights, rows.lattice.grid
        self.shape, self._wraps = knot_counts(grid.shape, most), grid.periodic
        self.size = prod(self.shape)
        self.differences = cache(self._differences)
        axes = zip(grid.shape, self.shape, grid.periodic, strict=True)
        self.bases = [spline_basis(np.arange(n), n, count, wraps) for n, count, wraps in axes]

    def at_points(self, coefficients: Array) -> Array:
        return along_axes(coefficients, self.bases)

    @cached_property
    def _means(self) -> list[Array]:
        """[axis][query, function]: each one's mean under the test function."""
        return [w[0] @ basis for w, basis in zip(self._weights, self.bases, strict=True)]

    def at_queries(self, coefficients: Array) -> Array:
        """[..., query]: the mean of a map under each test function. That is M c, for a matrix M."""
        return along_axes(coefficients, self._means)

    def from_queries(self, values: Array) -> Array:
        """[..., function]: M^T times `values[..., query]`."""
        return along_axes(values, [means.T for means in self._means])

    def mean_products(self, weights: Array) -> Array:
        """[function, function]: M^T W M, for these `weights[query]`."""
        pairs = [(m[:, None] * m[..., None]).reshape(len(m), -1).T for m in self._means]
        products = along_axes(weights, pairs).reshape(np.repeat(self.shape, 2))
        firsts, seconds = range(0, products.ndim, 2), range(1, products.ndim, 2)
        return products.transpose(*firsts, *seconds).reshape(self.size, -1)

    @cached_property
    def _met(self) -> list[Array]:
        """[axis][query, one of the functions that it meets], for all axes but the last."""
        met = []
        for weights, basis in zip(self._weights[:-1], self.bases, strict=False):
            sizes = np.abs(weights[:3]) @ basis  # no usual term has a higher derivative outside k
            shares = (sizes / sizes.max(axis=2, keepdims=True)).max(axis=0)
            count = np.sum(shares > LEAST_MET, axis=1).max()
            met.append(np.argsort(-shares, axis=1, kind="stable")[:, :count])
        return met

    def banded_design(self, layers: Sequence[tuple[Sequence[int], Array]]) -> BandedDesign:
        """Of a sum of layers D(k f), each as D's order along each axis and f[sample, point]."""
        last = np.tile(np.arange(self.shape[-1]), (self._weights[-1].shape[1], 1))
        met = [*self._met, last]
        total = np.zeros((), np.float32)
        unit = max(binary_size(values) for _, values in layers)
        for orders, values in layers:
            matrices = [
                (weights[order][:, None] * basis.T[indices]).reshape(indices.size, -1)
                for weights, order, basis, indices in zip(
                    self._weights, orders, self.bases, met, strict=True
                )
            ]
            total = total + along_axes((values / unit).astype(np.float32), matrices)
        # From [sample, query, function, query, function, ...].
        total = total.reshape(-1, *(n for indices in met for n in indices.shape))
        axes = range(len(met))
        total = total.transpose(*(1 + 2 * i for i in axes), 0, *(2 + 2 * i for i in axes))
        functions = np.zeros((1, 1), int)
        for indices, count in zip([*self._met, last[:1]], self.shape, strict=True):
            raveled = functions[:, None, :, None] * count + indices[:, None]
            functions = raveled.reshape(len(functions) * len(indices), -1)
        shape = len(functions), len(last), -1, functions.shape[1]
        return BandedDesign(np.ascontiguousarray(total).reshape(shape), functions, unit)

    def _differences(self, order: int) -> list[Any]:
        """[axis]: sparse [function, function], the differences of the coefficients along it. Those
        that would cross an open end are zero."""
        matrices = []
        for axis, (count, wraps) in enumerate(zip(self.shape, self._wraps, strict=True)):
            along = np.linalg.matrix_power(np.roll(np.eye(count), 1, axis=1) - np.eye(count), order)
            if not wraps:
                along[count - order :] = 0
            parts = [
                sparse.csr_array(along) if i == axis else sparse.eye_array(n)
                for i, n in enumerate(self.shape)
            ]
            matrices.append(reduce(sparse.kron, parts).tocsr())
        return matrices

    @cached_property
    def at_knots(self) -> Any:
        """Sparse [function, function]: the map at the middle of each one."""
        parts = []
        for count, wraps in zip(self.shape, self._wraps, strict=True):
            # A quadratic B-spline is 1/8, 6/8 and 1/8 at its middle and those beside it.
            beside = np.add.outer(np.arange(count), [-1, 0, 0, 0, 0, 0, 0, 1])
            beside = beside % count if wraps else beside.clip(0, count - 1)
            parts.append(sparse.csr_array(np.eye(count)[beside].mean(axis=1)))
        return reduce(sparse.kron, parts).tocsr()
