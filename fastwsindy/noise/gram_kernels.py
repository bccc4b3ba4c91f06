"""The kernel behind `gram`."""

from ..runtime.arrays import Array
from ..runtime.jit import kernel


@kernel
def noise_gram(
    covariance: Array, features: Array, products: Array, rows: float, out: Array
) -> None:
    """out[a, b] = rows * covariance[features[a], features[b]] * products[a, b]."""
    for a in range(len(out)):
        shared = covariance[features[a]]
        for b in range(len(out)):
            out[a, b] = rows * shared[features[b]] * products[a, b]
