"""The inner loop of the forward selection, compiled."""

from functools import partial

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.solvers.kernel.cache import compiled


@partial(compiled, fastmath={"contract", "arcp", "reassoc"})
def trial_costs(
    left: Array,
    total: Array,
    effects: Array,
    scales: Array,
    cases: Indices,
    shares: Array,
    sizes: Array,
    block_costs: Array,
    squares: Array,
    costs: Array,
    blocks: Indices,
) -> None:
    """Fill `costs` and `blocks` (cases, candidates), as `selection._Outliers.cost` defines them.

    Each candidate's scaled effect moves from `left` to `total`. `squares` (modes, 1 + sensors) is
    scratch space.
    """
    modes, width = squares.shape
    for i, c in enumerate(cases):
        for k in range(scales.shape[1]):
            cost, gain, block = 0.0, 0.0, 0
            for m in range(modes):
                whole, product = 0.0, 1.0
                for s in range(width):
                    v = np.uint64(m * width + s)
                    trial = scales[i, k] * effects[c, k, v]
                    variance = 1 + (shares[v] * (total[c, v] + trial)) ** 2
                    squares[m, s] = (left[c, v] - trial) ** 2 / variance
                    whole += squares[m, s]
                    product *= variance
                    if product > 1e200:  # one logarithm serves many values
                        cost, product = cost + np.log(product), 1.0
                cost += whole + np.log(product)
                # In the order of `selection._blocks`: frequency, shape, mode, and each reading.
                for j in range(2 + width if whole > gain else 0):
                    if j < 3:
                        b = j * modes + m
                        within = (squares[m, 0], whole - squares[m, 0], whole)[j]
                    else:
                        b, within = 3 * modes + m * (width - 1) + j - 3, squares[m, j - 2]
                    own = within - sizes[c, b] - block_costs[c, b]
                    if own > gain:
                        own -= sizes[c, b] * np.log(within / sizes[c, b])
                        if own > gain:
                            gain, block = own, 1 + b
            costs[i, k], blocks[i, k] = cost - gain, block
