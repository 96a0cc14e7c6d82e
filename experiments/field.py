"""Fitted models of the reference bridges, on OpenSees's modes and with gaps: `make field`."""

import sys
from pathlib import Path

import numpy as np
import torch

import copula_vae as cv
from copula_vae.physics.observation.mac import mac
from copula_vae.physics.observation.noise import NoiseModel

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
DAMAGE = {"two_span": (4, 0.7), "cantilever": (1, 0.6), "elastic_bearings": (2, 0.8)}  # from 0
CASES, MISSING, BASELINE_SURVEYS = 500, 0.2, 20


def against_opensees(model: cv.Model, name: str) -> str:
    zone, factor = DAMAGE[name]
    theirs = cv.read_measurements(REFERENCE / f"{name}_modes.csv", model.bridge)
    z = torch.ones(2, model.bridge.n_zones, dtype=torch.float64)  # healthy, then damaged
    z[1, zone] = factor
    frequencies, shapes = (part.numpy() for part in model.bridge.modes(z))
    error = abs(frequencies / theirs.frequencies - 1).max()
    healthy = cv.from_arrays(theirs.frequencies[0], theirs.shapes[0], model.bridge)
    found = model.diagnose(theirs, baseline=healthy)
    return (
        f"{error:.3%} | {1 - mac(theirs.shapes, shapes).min():.0e} | {factor} | "
        f"{found.mean[1, zone]:.3f} ± {found.sd[1, zone]:.3f} | {found.p_damaged[1, zone]:.2f} | "
        f"{found.p_damaged[z.numpy() == 1].max():.2f}"
    )


def with_gaps(model: cv.Model) -> str:
    bridge = model.bridge
    z = model.encoder.prior.sample(CASES)
    frequencies, shapes = (
        part.numpy() for part in NoiseModel(bridge).observe(bridge.modes_at(z))[:2]
    )
    for values in (frequencies, shapes):
        values[torch.rand(values.shape).numpy() < MISSING] = np.nan
    measurements, truth = (
        cv.from_arrays(frequencies, shapes, bridge),
        z[:, : bridge.n_zones].numpy(),
    )
    exact = bridge.modes(torch.ones(BASELINE_SURVEYS, bridge.n_zones, dtype=torch.float64))
    baseline = cv.from_arrays(*NoiseModel(bridge).observe(exact)[:2], bridge)
    answers = (
        model.diagnose(measurements, baseline=baseline, refine=refine) for refine in (False, True)
    )
    return " | ".join(f"{((a.q025 < truth) & (truth < a.q975)).mean():.3f}" for a in answers)


def main(runs: Path) -> None:
    torch.manual_seed(0)
    models = {name: cv.load(runs / name) for name in DAMAGE}
    print("| Bridge | Frequency error | 1 - MAC | Factor | Found | `p_damaged` | Intact zones' |")
    print("| --- " * 7 + "|")
    for name, model in models.items():
        print(f"| `{name}` | {against_opensees(model, name)} |", flush=True)
    print("\n| Bridge | Coverage, network alone | Coverage, refined |")
    print("| --- " * 3 + "|")
    for name, model in models.items():
        print(f"| `{name}` | {with_gaps(model)} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
