"""The inner loop of the forward selection, compiled."""

from functools import partial

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.physics.solvers.kernel.cache import compiled

MARGIN = 50.0  # a candidate that costs this much more than the best has no probability to speak of


@partial(compiled, fastmath={"contract", "arcp", "reassoc"})
def trial_costs(
    left: Array,
    total: Array,
    effects: Array,
    scales: Array,
    priors: Array,
    cases: Indices,
    shares: Array,
    sizes: Array,
    block_costs: Array,
    scratch: Array,
    costs: Array,
    blocks: Indices,
) -> None:
    """Fill `costs` and `blocks` (cases, candidates), as `selection._Outliers.cost` defines them.

    Each candidate's scaled effect moves from `left` to `total`. A cost is infinite if, with its
    `priors`, it is far above another. `scratch` is (2, values).
    """
    squares, variances = scratch[0], scratch[1]
    modes = (sizes.shape[1] - len(shares)) // 2
    width = len(shares) // modes
    for i, c in enumerate(cases):
        best, cheapest = np.inf, np.inf
        for b in range(sizes.shape[1]):
            cheapest = min(cheapest, sizes[c, b] + block_costs[c, b])
        for k in range(scales.shape[1]):
            scale, cost, largest = scales[i, k], 0.0, 0.0
            for v in range(len(shares)):
                trial = scale * effects[c, k, v]
                variance = 1 + (shares[v] * (total[c, v] + trial)) ** 2
                squares[v], variances[v] = (left[c, v] - trial) ** 2 / variance, variance
            for m in range(modes):
                whole = 0.0
                for s in range(width):
                    whole += squares[np.uint64(m * width + s)]
                cost, largest = cost + whole, max(largest, whole)
            costs[i, k], blocks[i, k] = np.inf, 0
            if cost - max(largest - cheapest, 0) + priors[i, k] > best + MARGIN:
                continue
            product = 1.0
            for variance in variances:
                product *= variance
                if product > 1e200:  # one logarithm serves many values
                    cost, product = cost + np.log(product), 1.0
            gain = 0.0
            for m in range(modes if largest > cheapest else 0):
                first, whole = m * width, 0.0
                for s in range(width):
                    whole += squares[np.uint64(first + s)]
                # In the order of `selection._blocks`: frequency, shape, mode, and each reading.
                for j in range(2 + width if whole - cheapest > gain else 0):
                    if j < 3:
                        b = j * modes + m
                        within = (squares[first], whole - squares[first], whole)[j]
                    else:
                        b, within = 3 * modes + m * (width - 1) + j - 3, squares[first + j - 2]
                    own = within - sizes[c, b] - block_costs[c, b]
                    if own > gain:
                        own -= sizes[c, b] * np.log(within / sizes[c, b])
                        if own > gain:
                            gain, blocks[i, k] = own, 1 + b
            costs[i, k] = cost + np.log(product) - gain
            best = min(best, costs[i, k] + priors[i, k])
