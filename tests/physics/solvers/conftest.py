import numpy as np
import pytest
import scipy.linalg
from scipy import sparse

from copula_vae import Bridge


@pytest.fixture(scope="session")
def springs():
    """Builds a bridge of `masses` and unit springs between `pairs`, where -1 is the ground.

    The springs fall into `zones` equal runs.
    """

    def build(masses, pairs, zones=3, **keys):
        ends = sparse.eye_array(len(masses) + 1, len(masses), format="csr")
        stretches = (ends[run[:, 0]] - ends[run[:, 1]] for run in np.array_split(pairs, zones))
        parts = [1e6 * (stretch.T @ stretch) for stretch in stretches]
        matrices = {"stiffness": sum(parts), "mass": sparse.diags_array(masses), "zones": parts}
        sensors = np.unique(np.linspace(1, len(masses), 9).astype(int)).tolist()
        defaults = {"sensors": sensors, "modes": 4, "noise": {"frequency": 0.003, "shape": 0.015}}
        return Bridge.from_dict({"matrices": matrices} | defaults | keys)

    return build


@pytest.fixture(scope="session")
def scipy_modes():
    """Frequencies (states, count) and shapes (states, count, sensors), from dense matrices."""

    def solve(bridge, states, count):
        decoder = bridge.decoder("eigh")
        factors = decoder.factors
        system = bridge.system.varying(factors.parts, factors.reference)
        free, frequencies, shapes = np.ix_(system.free, system.free), [], []
        for row in factors(states.detach()).numpy():
            stiffness, mass = (
                terms._replace(value=terms.value * np.append(row, 1)[terms.part]).dense(system.size)
                for terms in (system.stiffness, system.mass)
            )
            largest = system.free.sum() - count, system.free.sum() - 1
            values, vectors = scipy.linalg.eigh(
                mass[free], stiffness[free], subset_by_index=largest
            )
            frequencies.append(values[::-1] ** -0.5 / (2 * np.pi))
            shapes.append((system.readout[:, system.free] @ vectors / np.sqrt(values)).T[::-1])
        if decoder.gains is None:
            return np.array(frequencies), np.array(shapes)
        gains = decoder.gains(states.detach()[:, decoder.on_sensors]).numpy()
        return np.array(frequencies), np.array(shapes) * gains[:, None]

    return solve
