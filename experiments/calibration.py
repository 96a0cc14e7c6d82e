"""Coverage and calibration of `diagnose` on states drawn from a bridge file's own prior.

python experiments/calibration.py [BRIDGE] [--cases 1000]
"""

import argparse
from pathlib import Path

import numpy as np
import torch

import copula_vae as cv
from copula_vae.arrays import Array, Mask
from copula_vae.physics.observation.noise import NoiseModel

BASELINE_SURVEYS = 20
SURVEYS_PER_BASELINE = 100
BINS = (0, 0.02, 0.2, 0.5, 0.8, 0.98, 1.001)


def surveys(bridge: cv.Bridge, states: torch.Tensor) -> cv.Measurements:
    found = NoiseModel(bridge).observe(bridge.modes_at(states))
    return cv.from_arrays(found.frequencies, found.shapes, bridge)


def reliability(stated: Array, happened: Mask) -> str:
    """For each band of stated probability: its mean, and how often the thing was so."""
    band = np.digitize(stated.ravel(), BINS) - 1
    cells = (
        f"{stated.ravel()[own].mean():.3f}: {happened.ravel()[own].mean():.3f} of {own.sum()}"
        for own in (band == k for k in np.unique(band))
    )
    return "; ".join(cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).parents[1] / "tests" / "reference" / "events" / "bridge.yaml"
    parser.add_argument("bridge", nargs="?", default=default)
    parser.add_argument("--cases", type=int, default=1000)
    parser.add_argument("--ess", type=int, default=1000)
    arguments = parser.parse_args()
    torch.manual_seed(0)
    bridge = cv.Bridge.from_file(arguments.bridge)
    states, found = bridge.joint_prior.sample(arguments.cases), []
    for some in states.split(SURVEYS_PER_BASELINE):
        baseline = surveys(bridge, bridge.unchanged_state.expand(BASELINE_SURVEYS, -1))
        found.append(
            cv.diagnose(bridge, surveys(bridge, some), baseline=baseline, ess=arguments.ess)
        )

    def joined(of_zones: str, of_others: str) -> Array:
        parts = [[getattr(d, of_zones), getattr(d.changes, of_others)] for d in found]
        return np.block(parts)[:, : len(bridge.unknowns)]  # the further causes come last

    truth, kinds = states.numpy(), np.array([unknown.kind for unknown in bridge.unknowns])
    inside = (joined("q025", "q025") <= truth) & (truth <= joined("q975", "q975"))
    least, most = np.array([unknown.unchanged for unknown in bridge.unknowns]).T
    changed, stated = (truth < least) | (truth > most), joined("p_damaged", "p_changed")
    for kind in dict.fromkeys(kinds.tolist()):
        own = kinds == kind
        print(f"{kind}: coverage {inside[:, own].mean():.3f}", end=", ")
        print(f"and {inside[:, own][changed[:, own]].mean():.3f} where it changed")
    zones = kinds == "zone"
    print("p_damaged", reliability(stated[:, zones], changed[:, zones]))
    print("p_changed of others", reliability(stated[:, ~zones], changed[:, ~zones]))
    print(
        "p_changed",
        reliability(
            np.concatenate([d.p_changed for d in found]), changed[:, kinds != "sensor"].any(1)
        ),
    )
    statuses = [status for d in found for status in d.status]
    print(", ".join(f"{statuses.count(status)} {status}" for status in cv.Status))


if __name__ == "__main__":
    main()
