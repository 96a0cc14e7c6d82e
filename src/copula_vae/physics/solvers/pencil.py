"""A large system's K and M as sparse matrices, and their exact lowest modes."""

from functools import cached_property
from typing import Any

import numpy as np

from copula_vae.arrays import Array
from copula_vae.physics.structures.symmetric import factorise, lu_factors
from copula_vae.physics.structures.system import System, Terms

Sparse = Any  # a matrix of SciPy's, which is imported only when a large system needs it
EXTRA_MODES = (0, 8, 32, 128)  # solved for and dropped, in each attempt
STURM_GAP = 1e-3  # the share below the last mode at which modes are counted, clear of rounding
NO_MASS = 1e-15  # of the largest 1/ω²: what rounding leaves of a mode that M's rank lacks
BUCKLED = 1e-7  # the factor on the frequencies of a state that does not stand
TOLERANCE = 1e-11  # of ARPACK's residuals


class PartSum:
    """Σ fₚ Aₚ on the free dofs, as a sparse matrix, for factors f (parts,).

    Products take each part on its own dofs alone, so their cost does not grow with the parts.
    """

    def __init__(self, terms: Terms, system: System) -> None:
        from scipy import sparse

        self.size, number = int(system.free.sum()), np.cumsum(system.free, dtype=np.int32) - 1
        self.blocks: dict[int, tuple[Any, Sparse]] = {}  # a part's dofs, and its matrix on them
        self.n_parts = len(system.parts) + 1  # with the unscaled rest
        for part in np.flatnonzero(np.bincount(terms.part)).tolist():
            own = terms.select(terms.part == part)
            places = number[own.row], number[own.column]
            matrix = sparse.csr_array((own.value, places), shape=(self.size, self.size))
            dofs: Any = np.flatnonzero(np.diff(matrix.indptr))
            if len(dofs) and np.ptp(dofs) < 1.5 * len(dofs):
                dofs = slice(dofs[0], dofs[-1] + 1)  # which copies nothing
            self.blocks[part] = dofs, matrix[dofs][:, dofs]

    def __call__(self, factors: Array) -> Sparse:
        from scipy import sparse

        rows, columns = self._places
        factors = np.append(factors, 1.0)
        values = np.concatenate([factors[p] * block.data for p, (_, block) in self.blocks.items()])
        return sparse.csc_array((values, (rows, columns)), shape=(self.size, self.size))

    @cached_property
    def _places(self) -> tuple[Any, Any]:
        every = np.arange(self.size, dtype=np.int32)
        blocks = [(every[dofs], block.tocoo()) for dofs, block in self.blocks.values()]
        rows = np.concatenate([dofs[block.row] for dofs, block in blocks])
        return rows, np.concatenate([dofs[block.col] for dofs, block in blocks])

    def project(self, left: Array, right: Array) -> Array:
        """leftᵀ Aₚ right for each part and for the unscaled rest, (parts + 1, a, b)."""
        products = np.zeros((self.n_parts, left.shape[1], right.shape[1]))
        for part, (dofs, block) in self.blocks.items():
            products[part] = left[dofs].T @ (block @ right[dofs])
        return products

    def combine(self, vectors: Array, mixes: Array) -> Array:
        """Σ Aₚ `vectors` `mixes`ₚ, for vectors (dofs, a) and mixes (parts + 1, a, b)."""
        total = np.zeros((self.size, mixes.shape[-1]))
        for part, (dofs, block) in self.blocks.items():
            total[dofs] += block @ (vectors[dofs] @ mixes[part])
        return total


class Pencil:
    """A system's K and M on its free dofs."""

    def __init__(self, system: System) -> None:
        self.stiffness, self.mass = PartSum(system.stiffness, system), PartSum(system.mass, system)
        self.matrices, self.size = (self.stiffness, self.mass), self.stiffness.size

    def stands(self, factors: Array) -> bool:
        """Whether K is positive definite, as it is unless the unscaled rest holds a compression."""
        if len(factors) not in self.stiffness.blocks or factors.min() >= 1:
            return True
        return factorise(self.stiffness(factors)) is not None

    def lowest_modes(self, factors: Array, count: int) -> tuple[Array, Array]:
        """ω² (count,) and mass-normalised shapes (dofs, count).

        Lanczos can miss copies of a repeated mode, so a Sturm count checks them.
        """
        stiffness, mass = self.stiffness(factors), self.mass(factors)
        if not self.stands(factors):
            values, shapes = self.lowest_modes(np.ones_like(factors), count)
            return BUCKLED**2 * values, shapes
        for more in EXTRA_MODES:
            wanted = min(count + more, self.size - 1)
            values, shapes = lanczos(stiffness, mass, lu_factors(stiffness), wanted)
            if not skips_a_mode(stiffness, mass, values[:count], STURM_GAP):
                break
        return values[:count], shapes[:, :count]


def skips_a_mode(stiffness: Sparse, mass: Sparse, values: Array, gap: float) -> bool:
    """A Sturm count: whether ascending ω² lack one that is more than `gap` under their last."""
    shift = (1 - gap) * values[-1]
    pivots = lu_factors(stiffness - shift * mass).U.diagonal()
    return bool((pivots < 0).sum() > (values < shift).sum())


def lanczos(stiffness: Sparse, mass: Sparse, factors: Any, count: int) -> tuple[Array, Array]:
    """Solves Mφ = Kφ/ω² in K's inner product, which holds however few dofs have mass."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    start = factors.solve(mass @ np.random.default_rng(0).normal(size=mass.shape[0]))
    # ARPACK's tolerance is absolute for small eigenvalues, so bring the largest near 1.
    scale = start @ (stiffness @ start) / (start @ (mass @ start))
    # Given matrices, SciPy would take its slower product for blocks of vectors.
    a, b, inverse = (
        LinearOperator(mass.shape, product, dtype=float)
        for product in ((scale * mass).T.__matmul__, stiffness.T.__matmul__, factors.solve)
    )
    flexibility, shapes = eigsh(a, count, b, Minv=inverse, which="LA", v0=start, tol=TOLERANCE)
    order = np.argsort(-flexibility)
    values = scale / flexibility[order].clip(NO_MASS * flexibility.max())
    return values, shapes[:, order] * np.sqrt(values)


def ritz_pairs(stiffness: Array, mass: Array, factors: Array, count: int) -> tuple[Array, Array]:
    """The lowest modes of projected parts (parts + 1, size, size), at factors (states, parts).

    Returns ω² (states, count), and mass-normalised shapes (states, count, size).
    """
    from scipy.linalg import eigh

    size = stiffness.shape[1]
    values, shapes = np.empty((len(factors), count)), np.empty((len(factors), count, size))
    padded = np.pad(factors, ((0, 0), (0, 1)), constant_values=1)
    for first in range(0, len(factors), 8):  # one product for several states is quicker
        sums = (np.tensordot(padded[first : first + 8], parts, 1) for parts in (mass, stiffness))
        for i, matrices in enumerate(zip(*sums, strict=True), first):
            flexibility, vectors = eigh(*matrices, subset_by_index=(size - count, size - 1))
            values[i] = 1 / flexibility[::-1].clip(NO_MASS * flexibility[-1])
            shapes[i] = vectors.T[::-1] * np.sqrt(values[i, :, None])
    return values, shapes
