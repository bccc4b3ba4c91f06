"""Slow, obvious twins of the compiled kernels."""

import itertools

import numpy as np
from numpy.polynomial import Polynomial


def bump(half_width, degree, step, order):
    """The order-th derivative of (1 - (x / (half_width step))^2)^degree, of unit sum at order 0."""
    x = step * np.arange(-half_width, half_width + 1)
    phi = Polynomial([1, 0, -1], domain=[x[0], x[-1]]) ** degree
    return phi.deriv(order)(x) / phi(x).sum()


def integrals(values, orders, steps, half_widths, degrees, strides, periodic):
    """By parts, the test function's mean of a derivative of `values` at each query point."""
    weights = np.ones(())
    for order, step, width, degree in zip(orders, steps, half_widths, degrees, strict=True):
        weights = np.multiply.outer(weights, (-1) ** order * bump(width, degree, step, order))
    padding = [(0, 2 * m if wraps else 0) for m, wraps in zip(half_widths, periodic, strict=True)]
    values = np.pad(values, padding, mode="wrap")
    corners = [
        range(0, n - 2 * m, s) for n, m, s in zip(values.shape, half_widths, strides, strict=True)
    ]
    return np.array(
        [
            np.sum(weights * values[tuple(map(slice, corner, np.add(corner, weights.shape)))])
            for corner in itertools.product(*corners)
        ]
    )


def paper_terms(ndim):
    """(name, power, spatial orders) of the default library."""
    terms = [("1", 0, (0,) * ndim)]
    for power in range(1, 5):
        base = "u" if power == 1 else f"u^{power}"
        terms.append((base, power, (0,) * ndim))
        for axis, order in itertools.product(range(ndim), range(1, 5)):
            name = f"{base if power == 1 else f'({base})'}_{'xyz'[axis] * order}"
            terms.append((name, power, tuple(order * (i == axis) for i in range(ndim))))
    return terms


def system(window, time_order, dx, dt, half_width, degree, stride, periodic):
    """G and b of one window [time, space...], without the rows that touch NaN."""
    ndim = window.ndim - 1
    grid = ((dt, *dx), (len(window) // 2, *half_width), (9, *degree), (1, *stride), (0, *periodic))
    columns = [integrals(window**p, (0, *orders), *grid) for _, p, orders in paper_terms(ndim)]
    both = np.stack([*columns, integrals(window, (time_order, *[0] * ndim), *grid)], axis=1)
    both = both[np.isfinite(both).all(axis=1)]
    return both[:, :-1], both[:, -1]


def proximal_trace(systems, step_size=None, threshold=None, uniform=False, initial=None):
    """The weights after each (G, b), straight from the paper's appendix."""
    w, lam, cost, trace = None, 1e-4 if threshold is None else threshold, 0.0, []
    for G, b in systems:
        norms = np.linalg.norm(G, axis=0)
        lams = lam * (np.ones(len(norms)) if uniform else np.maximum(1, np.linalg.norm(b) / norms))
        if w is None:
            new = np.linalg.pinv(G) @ b if initial is None else initial
        else:
            U, before = G / norms, set(np.flatnonzero(w))
            if isinstance(step_size, float):
                rate = step_size
            elif not before:
                rate = 1.0
            elif step_size == "cheap":
                rate = 1 / np.sqrt(len(before) * len(w))
            else:
                rate = 1 / np.linalg.svd(U.T @ U[:, w != 0], compute_uv=False)[0]
            z = (w * norms - rate * U.T @ (G @ w - b)) / norms
            new = np.where(np.abs(z) >= rate * lams, z, 0)
        new_cost = np.sum((G @ new - b) ** 2) + np.sum((lams * norms * (new != 0)) ** 2)
        if w is not None and threshold is None:
            after, rose = set(np.flatnonzero(new)), new_cost > cost
            if rose and after < before:
                lam *= 0.9
            elif (rose and before < after) or (not rose and before == after):
                lam = 0.9 * lam + 0.01
        w, cost = new, new_cost
        trace.append(w)
    return np.array(trace)


def mstls(G, b):
    """The paper's batch solver, on the rows themselves."""
    ratio = np.linalg.norm(b) / np.linalg.norm(G, axis=0)
    start, best = np.linalg.lstsq(G, b, rcond=None)[0], (np.inf, None)
    for lam in np.logspace(-4, 0, 50):
        w = start
        for _ in range(len(w) + 1):
            keep = (np.abs(w) >= lam * np.maximum(1, ratio)) & (
                np.abs(w) <= np.minimum(1, ratio) / lam
            )
            w = np.zeros(len(w))
            w[keep] = np.linalg.lstsq(G[:, keep], b, rcond=None)[0]
        loss = np.linalg.norm(G @ (w - start)) / np.linalg.norm(G @ start) + keep.mean()
        best = min(best, (loss, w), key=lambda pair: pair[0])
    return best[1]


def best_subset(G, b, size):
    """The least squared residual of any `size` columns."""
    return min(
        np.sum((b - G[:, s] @ np.linalg.lstsq(G[:, s], b, rcond=None)[0]) ** 2)
        for s in map(list, itertools.combinations(range(G.shape[1]), size))
    )


def corner(amplitudes):
    total = np.cumsum(amplitudes[::-1])

    def error(knee):
        ends = [0, knee, len(total) - 1]
        return np.sum((np.interp(np.arange(len(total)), ends, total[ends]) / total - 1) ** 2)

    return len(total) - 1 - min(range(1, len(total) - 1), key=error)
