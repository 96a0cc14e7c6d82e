"""Refinement and the fit check on the models of `make posteriors`: `make checks`."""

import sys
from pathlib import Path

import numpy as np
import torch

import copula_vae as cv
from copula_vae.physics.observation.noise import NoiseModel
from copula_vae.physics.paper_beam import paper_beam

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
BEAMS = ((5, "nodal"), (10, "vertical"))
SOUND, FAULTY = 1000, 100
ESS = 200  # enough for a p-value


def load(runs: Path, n: int, sensors: str, objective: str) -> cv.Model:
    return cv.load(runs / f"+beam={sensors}{n},objective={objective},posterior=copula")


def against_reference(model: cv.Model, name: str) -> str:
    exact = np.loadtxt(REFERENCE / f"{name}_posterior.csv", delimiter=",", skiprows=1)
    found = model.diagnose(cv.read_measurements(REFERENCE / f"{name}_modes.csv", model.bridge))
    means = abs(found.mean.ravel() - exact[:, 3]) / exact[:, 4]
    sds = abs(found.sd.ravel() / exact[:, 4] - 1)
    return (
        f"{(means < 0.15).mean():.1%} ({means.max():.2f}) | "
        f"{(sds < 0.1).mean():.1%} ({sds.max():.0%}) | {found.method.count('smc')}"
    )


def poor_fits(model: cv.Model, n: int, sensors: str, fault: str | None) -> str:
    count = FAULTY if fault else SOUND
    bridge = paper_beam(n, 5, sensors, 0.075, 0.15) if fault == "noise" else model.bridge
    modes = bridge.modes(model.encoder.prior.sample(count))
    frequencies, shapes = (part.numpy() for part in NoiseModel(bridge).observe(modes)[:2])
    if fault == "frequencies":
        frequencies *= 1.5
    for shape in shapes if fault == "cables" else ():
        pair = torch.randperm(len(bridge.sensors))[:2].numpy()
        shape[:, pair] = shape[:, pair[::-1]]
    found = model.diagnose(cv.from_arrays(frequencies, shapes, model.bridge), ess=ESS)
    return f"{found.status.count('poor_fit') / count:.1%}"


def main(runs: Path) -> None:
    torch.manual_seed(0)
    print("| Beam | Model | Means within 0.15 sd (worst) | sds within 10% (worst) | By SMC |")
    print("| --- " * 5 + "|")
    for n, sensors in BEAMS:
        for objective in ("calibrated", "elbo"):
            cells = against_reference(load(runs, n, sensors, objective), f"beam{n}_{sensors}")
            print(f"| {n}, `{sensors}` | `{objective}` | {cells} |", flush=True)
    print("\n| Beam | Sound | Two cables swapped | Frequencies 50% high | Three times the noise |")
    print("| --- " * 5 + "|")
    for n, sensors in BEAMS:
        model = load(runs, n, sensors, "calibrated")
        cells = (poor_fits(model, n, sensors, f) for f in (None, "cables", "frequencies", "noise"))
        print(f"| {n}, `{sensors}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
