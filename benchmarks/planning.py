"""`check` and `place`: their times, and how the search grows."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import yaml
from harness import Setup, best_times, run_command, table

import copula_vae as cv

SENSORS = 12
BEAM = {
    "length": 50,
    "section": {"E": 35e9, "I": 0.9, "A": 4.5, "density": 2500},
    "supports": [{"x": x, "type": "pinned"} for x in (0, 20, 50)],
    "zones": 20,
    "sensors": [2 + 4.2 * i for i in range(SENSORS)],
    "modes": 6,
    "noise": {"frequency": 0.005, "shape": 0.02},
}
DECK = BEAM | {
    "length": 24,
    "section": {"E": 35e9, "I": 0.16, "J": 0.012, "A": 1.1, "density": 2500},
    "deck": {"girders": [0, 2.6, 5.2, 7.8], "slab": {"thickness": 0.25}},
    "supports": [{"x": x, "type": "pinned"} for x in (0, 24)],
    "zones": 5,
    "sensors": [{"x": x, "girder": girder} for girder in (1, 2, 3, 4) for x in (5, 12, 19)],
}
SIZES = ((100, 6), (400, 6), (1600, 6), (100, 24), (400, 24))  # candidates and sensors


def run(setup: Setup) -> Iterator[str]:
    rows = []
    for name, keys in setup.size({"beam": BEAM, "deck": DECK}, {"beam": BEAM}).items():
        with TemporaryDirectory() as scratch:
            file = Path(scratch, "bridge.yaml")
            file.write_text(yaml.safe_dump(keys | setup.size({}, {"zones": 2})))
            place = "place", file, f"--sensors={setup.size(SENSORS, 3)}", "--overwrite"
            commands = ("check", file), place, (*place, "--robust")
            rows.append((name, *(run_command(*c, "--out", scratch)[0] for c in commands)))
    yield table(("20 zones, 12 sensors", "check (s)", "place (s)", "place --robust (s)"), rows)

    bridge, sizes = cv.Bridge.from_dict(BEAM), setup.size(SIZES, ((20, 3), (40, 3)))
    works = [
        partial(cv.place, bridge, count, among=[*map(cv.Sensor, np.linspace(0, 50, n).tolist())])
        for n, count in sizes
    ]
    seconds = best_times(works, 0)
    rows = [
        (n, count, took, n * count / np.prod(sizes[0]), took / seconds[0])
        for (n, count), took in zip(sizes, seconds, strict=True)
    ]
    ratios = "candidates × sensors, over the first row's", "time, over the first row's"
    yield table(("candidates", "sensors", "seconds", *ratios), rows)
