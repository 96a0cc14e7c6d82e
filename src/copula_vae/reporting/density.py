"""Weighted kernel density estimates that keep all their mass inside the bounds.

Samples are binned and then smoothed along each axis, so the cost hardly grows with their number.
"""

from collections.abc import Sequence

import numpy as np

from copula_vae.arrays import Array

Interval = tuple[float, float]


def kde(
    samples: Array, bounds: Sequence[Interval], weights: Array | None = None, nodes: int = 64
) -> tuple[list[Array], Array]:
    """Each axis's grid (nodes,), from bound to bound, and the density (nodes, ...) on them.

    `samples` is (n, axes). The Gaussian kernel is reflected at the bounds, where a plain one
    would halve the density.
    """
    weights = np.ones(len(samples)) if weights is None else weights
    weights = weights / weights.sum()
    bins = 4 * nodes
    density, edges = np.histogramdd(samples, bins, range=bounds, weights=weights)
    # Silverman's rule, at the effective sample size.
    axes = len(bounds)
    shrink = (4 / (axes + 2) * (weights**2).sum()) ** (1 / (axes + 4))
    grids = []
    for axis, (low, high) in enumerate(bounds):
        grid = np.linspace(low, high, nodes)
        centres = (edges[axis][1:] + edges[axis][:-1]) / 2
        width = max(shrink * _spread(samples[:, axis], weights), 0.6 * (grid[1] - grid[0]))
        images = np.stack([centres, 2 * low - centres, 2 * high - centres])
        kernel = np.exp(-0.5 * ((grid[:, None, None] - images) / width) ** 2).sum(1)
        kernel /= np.trapezoid(kernel, grid, axis=0)
        density = np.moveaxis(np.tensordot(kernel, density, (1, axis)), 0, axis)
        grids.append(grid)
    return grids, density


def mass_levels(density: Array, masses: Sequence[float]) -> Array:
    """The heights above which a gridded density holds each of `masses`."""
    cells = density.copy()
    for axis in range(density.ndim):
        np.moveaxis(cells, axis, 0)[[0, -1]] /= 2  # a node on a bound has half a cell
    order = np.argsort(density, axis=None)[::-1]
    held = np.cumsum(cells.ravel()[order])
    return density.ravel()[order][np.searchsorted(held, np.asarray(masses) * held[-1])]


def quantiles(values: Array, shares: Sequence[float], weights: Array | None = None) -> Array:
    """Weighted quantiles along the first axis."""
    return np.quantile(values, shares, axis=0, weights=weights, method="inverted_cdf")


def violin(values: Array, bounds: Interval, nodes: int = 96) -> tuple[Array, Array]:
    """The heights and half-widths (peak 1) of a violin, which ends where its samples do."""
    low, high = quantiles(values, (0.001, 0.999)).tolist()
    spread = _spread(values, np.full(len(values), 1 / len(values)))
    margin = 2 * spread * len(values) ** -0.2 + 1e-3  # room for the kernel to taper
    window = (max(low - margin, min(bounds[0], low)), min(high + margin, max(bounds[1], high)))
    (grid,), density = kde(values[:, None], [window], nodes=nodes)
    return grid, density / density.max()


def _spread(values: Array, weights: Array) -> float:
    # A sparse prior gives narrow peaks and long tails, which the sd alone would smooth away. So
    # also take the shortest stretch with 30% of the mass: 0.77 sd of a normal, a little less
    # in a sample.
    sd = np.sqrt(weights @ (values - weights @ values) ** 2)
    steps = quantiles(values, np.linspace(0.05, 0.95, 19).tolist(), weights)
    return float(min(sd, (steps[6:] - steps[:-6]).min() / 0.6))
