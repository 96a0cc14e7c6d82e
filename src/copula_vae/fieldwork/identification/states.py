"""The states of a bridge that a record's modes are compared with: sound, and badly damaged."""

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.inference.diagnosis.matching import States
from copula_vae.physics.bridge import Bridge

DEPTHS = (0.5, 0.25, 0.1)  # stiffness factors that each zone is tried at
REACHES = (0.35, 0.65, 0.95)  # shares of the way to its worst that any other part is tried at
LOCAL_KINDS = ("support", "bearing")  # a change of the whole only scales the frequencies
TAIL = 1e-6  # of a prior, beyond its worst
MOST_SINGLE, MIXED, ZONES_IN_A_MIX = 96, 48, 2.5
SINGLE_COST, MIXED_COST = 6.0, 9.0  # like χ²: about -2 log of their chances


def likely_states(bridge: Bridge) -> States:
    random, healthy = np.random.default_rng(0), bridge.unchanged_state.numpy()
    zones = np.concatenate([1 - (1 - depth) * np.eye(bridge.n_zones) for depth in DEPTHS])
    zones = zones[random.permutation(len(zones))[:MOST_SINGLE]]
    hit = random.random((MIXED, bridge.n_zones)) < min(0.5, ZONES_IN_A_MIX / bridge.n_zones)
    mixed = np.where(hit, min(DEPTHS) ** random.random(hit.shape), 1.0)
    others = _other_changes(bridge, healthy)

    states = np.tile(healthy, (1 + len(zones) + MIXED, 1))
    states[1:, : bridge.n_zones] = np.concatenate([zones, mixed])
    counts = 1, len(zones), MIXED, len(others)
    costs = np.repeat([0, SINGLE_COST, MIXED_COST, SINGLE_COST], counts)
    states = np.vstack([states, *others])
    # So few states would not repay a reduced basis.
    frequencies, shapes = bridge.modes_at(torch.from_numpy(states), exact=True)
    return States(frequencies.numpy(), shapes.numpy(), costs)


def _other_changes(bridge: Bridge, healthy: Array) -> list[Array]:
    """Each support or bearing changed on its own, and all of a kind together."""
    tails = torch.tensor([[TAIL], [1 - TAIL]], dtype=torch.float64).expand(2, len(healthy))
    lowest, highest = bridge.joint_prior.icdf(tails).numpy() - healthy
    worst = np.where(-lowest > highest, lowest, highest)
    changed = []
    for kind in LOCAL_KINDS:
        own = np.array([unknown.kind == kind for unknown in bridge.unknowns])
        changed += [*np.eye(len(own))[own], *[own] * int(own.sum() > 1)]
    return [healthy + reach * worst * which for which in changed for reach in REACHES]
