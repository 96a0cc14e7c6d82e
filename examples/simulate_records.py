"""Write simulated records of accelerations for a bridge file, to try `copula-vae identify` on.

    python examples/simulate_records.py examples/two_span.yaml --out records/healthy --count 6
    python examples/simulate_records.py examples/two_span.yaml --out records/today --damage 8=0.72

Each has passing traffic, sensor noise, a machine's tone, offsets and drift. As with any real
bridge, the structure is not quite as drawn, and each sensor has a gain of its own.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import copula_vae as cv
from copula_vae.fieldwork.identification.simulated_records import Site, simulate_record

AS_BUILT = 0.95  # the frequencies, as a share of the model's
GAIN_ERROR = 0.03


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    option = parser.add_argument
    option("bridge", type=Path)
    option("--out", type=Path, required=True, help="a folder, whose name the records take")
    option("--count", type=int, default=1, help="records (1)")
    option("--minutes", type=float, default=5, help="of each (5)")
    option("--damage", nargs="+", default=[], metavar="ZONE=FACTOR", help="such as 8=0.72")
    arguments = parser.parse_args()

    bridge = cv.Bridge.from_file(arguments.bridge)
    z = [1.0] * bridge.n_zones
    for zone, factor in (pair.split("=") for pair in arguments.damage):
        z[int(zone) - 1] = float(factor)
    frequencies, shapes = (part.numpy() for part in bridge.with_spare_modes(2).modes(z))
    gains = np.random.default_rng(0).normal(1, GAIN_ERROR, len(bridge.sensors))
    rate = 100 * np.ceil(frequencies[bridge.n_modes - 1] / 35)
    site = Site(seconds=60 * arguments.minutes, rate=rate)

    arguments.out.mkdir(parents=True, exist_ok=True)
    for number in range(1, arguments.count + 1):
        path = arguments.out / f"{arguments.out.resolve().name}_{number}.csv"
        seed = int.from_bytes(path.name.encode())
        samples = simulate_record(AS_BUILT * frequencies, gains * shapes, site=site, seed=seed)
        times = pd.Index(np.arange(len(samples)) / rate, name="time_s")
        table = pd.DataFrame(samples, times, [sensor.label for sensor in bridge.sensors])
        table.to_csv(path, float_format="%.4f")
        print(f"Wrote {path}")


if __name__ == "__main__":
    main()
