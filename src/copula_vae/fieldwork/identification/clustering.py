"""Stable poles, and their hierarchical clustering (Magalhães, Cunha and Caetano, 2009)."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from copula_vae.arrays import Array, Mask
from copula_vae.fieldwork.identification.poles import ORDER_STEP, Poles
from copula_vae.fieldwork.identification.settings import CLUSTERING
from copula_vae.physics.observation.mac import mac


def is_stable(poles: Poles) -> Mask:
    """Whether each pole matches one of the order before in frequency, damping and shape."""
    before = poles.order[:, None] == poles.order + ORDER_STEP
    allowed = CLUSTERING.damping_share * np.abs(poles.damping) + CLUSTERING.damping_margin
    damped_alike = np.abs(poles.damping[:, None] - poles.damping) < allowed
    return (before & damped_alike & (_distances(poles, poles) < CLUSTERING.stable)).any(1)


def cluster_centres(stable: Poles) -> list[Poles]:
    """The medoid of each cluster that spans enough orders."""
    if len(stable) < CLUSTERING.least_orders:
        return []
    table = _distances(stable, stable).clip(0)
    labels = fcluster(
        linkage(squareform(table, checks=False), "average"), CLUSTERING.cluster, "distance"
    )
    clusters = (np.flatnonzero(labels == label) for label in np.unique(labels))
    return [
        stable[members[[table[np.ix_(members, members)].sum(1).argmin()]]]
        for members in clusters
        if len(set(stable.order[members])) >= CLUSTERING.least_orders
    ]


def follow(centre: Poles, poles: Poles) -> Poles:
    """At each order, the pole nearest to `centre`, if one is near."""
    distances = _distances(centre, poles)[0]
    near = np.flatnonzero(distances < CLUSTERING.same)
    near = near[np.argsort(distances[near])]
    return poles[near[np.unique(poles.order[near], return_index=True)[1]]]


def _distances(these: Poles, those: Poles) -> Array:
    apart = np.abs(np.log(these.frequency[:, None] / those.frequency))
    distances = apart / CLUSTERING.frequency_apart
    i, j = np.nonzero(
        distances < 2 * CLUSTERING.same
    )  # for the others, the shapes make no difference
    distances[i, j] += (1 - mac(these.shape[i], those.shape[j])) / CLUSTERING.mac_apart
    return distances
