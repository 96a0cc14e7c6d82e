"""Modes of one frequency, as equal simple spans have.

Any mixture of their shapes is a mode too, and noise gives another at each order and in each
replicate. So they are turned to the one set of real shapes that is most localised: a span each.
"""

import numpy as np
from scipy.linalg import polar, qr
from scipy.sparse.csgraph import connected_components

from copula_vae.arrays import Array
from copula_vae.fieldwork.identification.poles import Poles

SPLIT = 4.0  # sds of an eigenvalue, by which noise may part equal ones beyond their half-width
MOST_COUPLING = 2.5  # sds: with more between the turned modes, the record tells the true ones apart
MOST_COMPLEX = 0.3  # singular value of a group's shapes that no real ones account for


def localised(shapes: Array) -> Array:
    """`shapes` (n, channels), rotated among themselves by quartimax (Carroll, 1953)."""
    pivots = qr(shapes, pivoting=True, mode="r")[1][: len(shapes)]
    turned = polar(shapes[:, pivots].T)[0] @ shapes
    for _ in range(5):
        turned = polar(turned**3 @ shapes.T)[0] @ shapes
    return turned


def repeated_poles(poles: Poles, seconds: float, most_coupling: float = MOST_COUPLING) -> Poles:
    """The groups of poles that a record of `seconds` cannot tell apart, with localised shapes."""
    eigenvalues = 2 * np.pi * poles.frequency * (1j * np.sqrt(1 - poles.damping**2) - poles.damping)
    decays = np.maximum(-eigenvalues.real, 0)
    sds = np.sqrt(2 * decays / seconds)  # the Cramér-Rao bound, for steady excitation
    is_near = np.abs(eigenvalues[:, None] - eigenvalues) < decays + SPLIT * sds
    labels = connected_components(is_near & is_near.T & (poles.order[:, None] == poles.order))[1]
    shapes, kept = poles.shape.copy(), np.zeros(len(poles), bool)
    counts = np.bincount(labels)
    for label in np.flatnonzero((counts > 1) & (counts <= shapes.shape[1])):
        group, count = labels == label, counts[label]
        basis = np.linalg.qr(shapes[group].T)[0].T
        _, sizes, real = np.linalg.svd(np.vstack([basis.real, basis.imag]), full_matrices=False)
        if sizes[count:].max(initial=0) > MOST_COMPLEX:
            continue
        mixing = localised(real[:count]) @ np.linalg.pinv(shapes[group])
        system = mixing * eigenvalues[group] @ np.linalg.pinv(mixing)
        coupling = np.sqrt(np.abs(system * system.T)[~np.eye(count, dtype=bool)].mean())
        kept[group] = coupling < most_coupling * sds[group].mean()
        shapes[group], eigenvalues[group] = mixing @ shapes[group], system.diagonal()
    size = np.abs(eigenvalues)
    return Poles(poles.order, size / (2 * np.pi), -eigenvalues.real / size, shapes)[kept]
