"""Simulate the measurement files in this folder: `python examples/simulate.py`."""

import csv
from pathlib import Path

import torch

import copula_vae as cv
from copula_vae.physics.observation.noise import NoiseModel
from copula_vae.physics.paper_beam import paper_beam

HERE = Path(__file__).parent


def survey(
    name: str, bridge: cv.Bridge, states: dict[str, torch.Tensor], gains: object = 1
) -> None:
    with (HERE / name).open("w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["measurement", "mode", "frequency_hz", *(s.label for s in bridge.sensors)])
        for label, z in states.items():
            frequencies, shapes, *_ = NoiseModel(bridge).observe(bridge.modes(z))
            for mode, (f, shape) in enumerate(zip(frequencies, shapes * gains, strict=True), 1):
                values = (f"{value:.4f}" for value in shape / shape.abs().max())
                table.writerow([label, mode, f"{f:.4f}", *values])


torch.manual_seed(0)
survey("modes.csv", paper_beam(), {"simulated": torch.tensor([0.96, 0.62, 0.93, 0.97, 0.95])})

# As built, the bridge differs from its drawings: softer concrete, bearings that resist turning,
# and sensors with gains of their own.
keys = cv.Bridge.from_file(HERE / "two_span.yaml").to_dict()
keys["noise"]["floor"] = 0
for section in keys["section"]:
    section["E"] *= 0.88
for support in keys["supports"]:
    support["rotational"] = 2e8
built = cv.Bridge.from_dict(keys)
gains = 1 + 0.03 * torch.randn(len(built.sensors))
healthy, damaged = torch.ones(10), torch.ones(10)
damaged[7] = 0.72
survey("two_span_healthy.csv", built, {f"simulated {i}": healthy for i in range(1, 7)}, gains)
survey("two_span_today.csv", built, {"simulated today": damaged}, gains)

# The deck was built of stiffer concrete, with a thicker slab and a little unevenly. Since then,
# the middle third of girder 1 has lost 30% of its stiffness.
torch.manual_seed(0)
keys = cv.Bridge.from_file(HERE / "deck.yaml").to_dict()
keys["section"][0]["E"] *= 1.08
keys["deck"]["slab"] = {"thickness": 0.255}
built = cv.Bridge.from_dict(keys)
gains = 1 + 0.03 * torch.randn(len(built.sensors))
healthy = 1 + 0.02 * torch.randn(built.n_zones)
damaged = healthy.clone()
damaged[1] *= 0.7
survey("deck_healthy.csv", built, {f"simulated {i}": healthy for i in range(1, 9)}, gains)
survey("deck_today.csv", built, {"simulated today": damaged}, gains)
