"""Following a pole from one model order to the next."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from copula_vae.arrays import Array, Mask
from copula_vae.identification.poles import ORDER_STEP, Poles
from copula_vae.observation.mac import mac

# Either of these puts two poles at a distance of 1.
FREQUENCY_APART, MAC_APART = 0.015, 0.1
STABLE, CLUSTER, SAME = 0.5, 1.0, 2.0  # distances
DAMPING_SHARE, DAMPING_MARGIN = 0.3, 0.002  # what a stable pole's damping may change by
LEAST_ORDERS = 4


def is_stable(poles: Poles) -> Mask:
    """Whether each pole has its like at the order before."""
    before = poles.order[:, None] == poles.order + ORDER_STEP
    allowed = DAMPING_SHARE * np.abs(poles.damping) + DAMPING_MARGIN
    damped_alike = np.abs(poles.damping[:, None] - poles.damping) < allowed
    return (before & damped_alike & (_distances(poles, poles) < STABLE)).any(1)


def cluster_centres(stable: Poles) -> list[Poles]:
    """The most central pole of each cluster that spans enough orders."""
    if len(stable) < LEAST_ORDERS:
        return []
    table = _distances(stable, stable).clip(0)
    labels = fcluster(linkage(squareform(table, checks=False), "average"), CLUSTER, "distance")
    clusters = (np.flatnonzero(labels == label) for label in np.unique(labels))
    return [
        stable[members[[table[np.ix_(members, members)].sum(1).argmin()]]]
        for members in clusters
        if len(set(stable.order[members])) >= LEAST_ORDERS
    ]


def follow(centre: Poles, poles: Poles) -> Poles:
    """At each order, the pole nearest to `centre`, if one is near."""
    distances = _distances(centre, poles)[0]
    near = np.flatnonzero(distances < SAME)
    near = near[np.argsort(distances[near])]
    return poles[near[np.unique(poles.order[near], return_index=True)[1]]]


def _distances(these: Poles, those: Poles) -> Array:
    apart = np.abs(np.log(these.frequency[:, None] / those.frequency))
    distances = apart / FREQUENCY_APART
    i, j = np.nonzero(distances < 2 * SAME)  # for the others, the shapes make no difference
    distances[i, j] += (1 - mac(these.shape[i], those.shape[j])) / MAC_APART
    return distances
