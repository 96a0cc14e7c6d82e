"""Simulate the measurement files in this folder: `python examples/simulate.py`."""

import csv
from dataclasses import replace
from pathlib import Path

import torch

import copula_vae as cv
from copula_vae.observation.noise import NoiseModel
from copula_vae.paper_beam import paper_beam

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
drawn = cv.Bridge.from_file(HERE / "two_span.yaml")
built = replace(
    drawn,
    sections=tuple(replace(section, E=0.88 * section.E) for section in drawn.sections),
    supports=tuple(replace(support, rotational=2e8) for support in drawn.supports),
)
gains = 1 + 0.03 * torch.randn(len(drawn.sensors))
healthy, damaged = torch.ones(10), torch.ones(10)
damaged[7] = 0.72
survey("two_span_healthy.csv", built, {f"simulated {i}": healthy for i in range(1, 7)}, gains)
survey("two_span_today.csv", built, {"simulated today": damaged}, gains)
