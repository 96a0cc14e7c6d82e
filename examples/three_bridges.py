"""Three simulated bridges on one page: `python examples/three_bridges.py [FOLDER]`.

Each has had a survey a week. One is sound, one was damaged five surveys ago, and the logger of
the third fell silent two months ago.
"""

import sys
from pathlib import Path

import numpy as np
import torch

import copula_vae as cv

SURVEYS, BASELINE, WEEK = 12, 8, np.timedelta64(7, "D")
NOISE = {"frequency": 0.005, "shape": 0.02}


def girder(name: str, length: float) -> cv.Bridge:
    return cv.Bridge.from_dict(
        {
            "name": f"{name} (simulated)",
            "length": length,
            "section": {"E": 35e9, "I": 0.6, "A": 3.2, "density": 2500},
            "supports": [{"x": 0, "type": "pinned"}, {"x": length, "type": "pinned"}],
            "zones": 4,
            "sensors": [length * k / 8 for k in range(1, 8)],
            "modes": 4,
            "noise": NOISE,
        }
    )


def surveys(bridge: cv.Bridge, factors: torch.Tensor, last: np.datetime64) -> cv.Measurements:
    """Noisy modes for each row of the zones' stiffness factors, a week apart."""
    frequencies, shapes = bridge.modes(factors)
    frequencies = frequencies * (1 + NOISE["frequency"] * torch.randn_like(frequencies))
    shapes = shapes / shapes.abs().amax(-1, keepdim=True)
    shapes = shapes + NOISE["shape"] * torch.randn_like(shapes)
    times = last - WEEK * np.arange(len(factors))[::-1]
    return cv.from_arrays(frequencies, shapes, bridge, timestamps=times)


def monitor(bridge: cv.Bridge, factors: torch.Tensor, last: np.datetime64, folder: Path) -> Path:
    """Write what `copula-vae diagnose` would."""
    baseline = surveys(bridge, torch.ones(BASELINE, bridge.n_zones), last - SURVEYS * WEEK)
    measurements = surveys(bridge, factors, last)
    diagnosis = cv.diagnose(bridge, measurements, baseline=baseline)
    cv.write_results(diagnosis, folder)
    cv.write_report(diagnosis, folder / "report.html")
    cv.write_summary(diagnosis, measurements, folder)
    return folder


torch.manual_seed(0)
out, today = Path(sys.argv[1] if sys.argv[1:] else "runs/three_bridges"), np.datetime64("today")
sound, damaged = torch.ones(SURVEYS, 4), torch.ones(SURVEYS, 4)
damaged[-5:, 1] = 0.7
folders = [
    monitor(girder("Canal bridge", 20), sound, today, out / "canal"),
    monitor(girder("Mill Road bridge", 24), damaged, today, out / "mill_road"),
    monitor(girder("Quarry bridge", 28), sound, today - 9 * WEEK, out / "quarry"),
]
for row in cv.overview(folders, out / "index.html"):
    print(f"{row['state']}: {row['name']}. {row['headline']}")
print(f"Open {out / 'index.html'}")
