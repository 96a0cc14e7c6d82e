"""Time, memory and accuracy from 5 to 50 zones."""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import torch
import yaml
from harness import Setup, best_times, run_command, table, timed

import copula_vae as cv
from copula_vae.physics.observation.noise import NoiseModel

ZONES = (5, 10, 20, 50)
STEPS = 1500  # fewer than `fit` takes by default, so that four fits stay within minutes
BRIDGE = {
    "name": "Two-span girder",
    "length": 50,
    "section": {"E": 35e9, "I": 0.9, "A": 4.5, "density": 2500},
    "supports": [{"x": x, "type": "pinned"} for x in (0, 20, 50)],
    "sensors": [1.25 + 2.5 * i for i in range(20)],
    "modes": 6,
    "noise": {"frequency": 0.01, "shape": 0.03},
}
METRICS = {
    "MSE": "mse",
    "constant guess's MSE": "constant_mse",
    "95% coverage": "coverage95",
    "MSE / refined MSE": "mse_ratio",
    "cases refined": "refined_cases",
}


def run(setup: Setup) -> Iterator[str]:
    steps, cases = setup.size((STEPS, 300), (20, 2))
    overrides = [f"trainer.max_steps={steps}", f"data.test={cases}", "figures.enabled=false"]
    overrides += ["wandb.mode=disabled", *setup.size([], ["data.train=2000"])]
    with TemporaryDirectory() as scratch:
        folders = {zones: Path(scratch, str(zones)) for zones in setup.size(ZONES, ZONES[-1:])}
        # Every fit comes first: a child's peak memory is never under its parent's at its birth.
        usage = {zones: fit(zones, folder, overrides) for zones, folder in folders.items()}
        costs, scores = [], []
        for zones, folder in folders.items():
            metrics = json.loads((folder / "metrics.json").read_text())
            model = cv.load(folder)
            elements = model.bridge.system.size // 2 - 1
            step = metrics["train_seconds"] / metrics["steps"] * 1e3
            costs.append((zones, elements, step, *usage[zones], *time_use(model, setup)))
            scores.append((zones, *(metrics[key] for key in METRICS.values())))
    yield f"`copula-vae fit` for {steps:,} steps, scored on {cases} simulated cases."
    header = "step (ms)", "fit (s)", "peak memory (MB)", "solve (µs)", "diagnosis (ms)"
    yield table(("zones", "elements", *header), costs)
    yield table(("zones", *METRICS), scores)


def fit(zones: int, folder: Path, overrides: list[str]) -> tuple[float, float]:
    """The seconds and the peak megabytes of the whole command."""
    file = folder.with_suffix(".yaml")
    file.write_text(yaml.safe_dump(BRIDGE | {"zones": zones}))
    return run_command("fit", file, "--out", folder, *overrides)


def time_use(model: cv.Model, setup: Setup) -> tuple[float, float]:
    """Microseconds a solve, and milliseconds a refined diagnosis."""
    torch.manual_seed(0)
    bridge = model.bridge
    z = bridge.joint_prior.sample(4096)
    solve = best_times([partial(bridge.modes_at, z)], 0)[0] / len(z)
    frequencies, shapes, *_ = NoiseModel(bridge).observe(bridge.modes_at(z[: setup.size(8, 1)]))
    measurements = cv.from_arrays(frequencies.numpy(), shapes.numpy(), bridge)
    model.diagnose(measurements, refine=False)  # imports
    return solve * 1e6, timed(partial(model.diagnose, measurements))[1] / len(measurements) * 1e3
