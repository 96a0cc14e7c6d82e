"""Bridges as three-dimensional solids: quadratic bricks on a rectangular grid, solved by SciPy.

Nothing here is a beam or a grillage, so a diagnosis of these modes meets a real model error.
"""

import functools
import itertools

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, eigsh, splu

POINTS, WEIGHTS = np.polynomial.legendre.leggauss(3)
CORNERS = np.array(list(itertools.product(range(3), repeat=3)))


def lagrange(t):
    return np.array([t * (t - 1) / 2, 1 - t * t, t * (t + 1) / 2]), np.array(
        [t - 0.5, -2 * t, t + 0.5]
    )


@functools.cache
def brick(dx, dy, dz, lean=0.0, poisson=0.2):
    """K for E = 1 and M for a density of 1, of a 27-node box whose x grows by `lean` with y."""
    lam, mu = poisson / (1 + poisson) / (1 - 2 * poisson), 1 / (2 + 2 * poisson)
    K, M = np.zeros((27, 3, 27, 3)), np.zeros((27, 27))
    for ijk in itertools.product(range(3), repeat=3):
        (a, da), (b, db), (c, dc) = (lagrange(POINTS[i]) for i in ijk)
        N, *G = (
            np.einsum("i,j,k->ijk", *f).ravel()
            for f in ((a, b, c), (2 * da / dx, b, c), (a, 2 * db / dy, c), (a, b, 2 * dc / dz))
        )
        G[1] = G[1] - lean * G[0]
        G, w = np.array(G).T, WEIGHTS[list(ijk)].prod() * dx * dy * dz / 8
        K += w * (
            lam * np.einsum("ai,bj->aibj", G, G)
            + mu * np.einsum("aj,bi->aibj", G, G)
            + mu * np.einsum("ab,ij->aibj", G @ G.T, np.eye(3))
        )
        M += w * np.outer(N, N)
    return K.reshape(81, 81), np.kron(M, np.eye(3))


class Solid:
    """`material(x, y, z)` gives (E, density) at a cell's centre, or None where there is air.

    On a skew bridge, x is measured from the support line.
    """

    def __init__(self, xs, ys, zs, material, skew=0.0):
        self.grid = [np.asarray(v, float) for v in (xs, ys, zs)]
        fine = [np.interp(np.arange(2 * len(v) - 1) / 2, np.arange(len(v)), v) for v in self.grid]
        shape, self.cells, nodes = [len(v) for v in fine], [], []
        for ijk in itertools.product(*(range(len(v) - 1) for v in self.grid)):
            centre = [f[2 * i + 1] for f, i in zip(fine, ijk, strict=True)]
            if (found := material(*centre)) is not None:
                size = (
                    *(round(v[i + 1] - v[i], 9) for v, i in zip(self.grid, ijk, strict=True)),
                    np.tan(np.radians(skew)),
                )
                self.cells.append((centre, size, *found))
                nodes.append(np.ravel_multi_index((2 * np.array(ijk) + CORNERS).T, shape))
        used, nodes = np.unique(nodes, return_inverse=True)
        self.dofs = (3 * nodes.reshape(-1, 27, 1) + np.arange(3)).reshape(-1, 81)
        self.xyz = np.array(
            [f[i] for f, i in zip(fine, np.unravel_index(used, shape), strict=True)]
        ).T

    @functools.cached_property
    def mass(self):
        rows, columns = np.repeat(self.dofs, 81, 1).ravel(), np.tile(self.dofs, 81).ravel()
        entries = np.ravel([brick(*size)[1] * rho for _, size, _, rho in self.cells])
        return sp.coo_matrix((entries, (rows, columns))).tocsr()

    def near(self, point):
        return int(np.linalg.norm(self.xyz - point, axis=1).argmin())

    def within(self, x, y, z):
        low, high = np.array([x, y, z]).T
        return np.flatnonzero(((self.xyz >= low - 1e-9) & (self.xyz <= high + 1e-9)).all(1))

    def modes(self, count, springs, masses=(), stiffness=lambda *p: 1.0):
        """`springs` are (nodes, (kx, ky, kz)) and `masses` (nodes, kg), spread over the nodes."""
        n = 3 * len(self.xyz)
        rows, columns = np.repeat(self.dofs, 81, 1).ravel(), np.tile(self.dofs, 81).ravel()
        k = np.ravel([brick(*size)[0] * E * stiffness(*p) for p, size, E, _ in self.cells])
        ground, added = np.zeros((n // 3, 3)), np.zeros((n // 3, 3))
        for nodes, rates in springs:
            ground[nodes] += np.array(rates) / len(nodes)
        for nodes, kg in masses:
            added[nodes] += kg / len(nodes)
        K = (sp.coo_matrix((k, (rows, columns))) + sp.diags(ground.ravel())).tocsc()
        M = (self.mass + sp.diags(added.ravel())).tocsr()
        lu = splu(
            K, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        values, vectors = eigsh(
            K, count, M, sigma=0, OPinv=LinearOperator((n, n), lu.solve), v0=np.ones(n), tol=1e-8
        )
        vectors = vectors.T.reshape(count, -1, 3)
        share = np.einsum(
            "mnd,mnd->md", vectors, (M @ vectors.reshape(count, -1).T).T.reshape(count, -1, 3)
        )
        return np.sqrt(values) / (2 * np.pi), vectors, share
