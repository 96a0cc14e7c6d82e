"""A solid slab bridge in CalculiX, from its input deck to a bridge file and simulated surveys.

    python examples/calculix/slab.py runs/slab

It needs `ccx` on PATH. docs/fe-models.md walks through what it writes.
"""

import argparse
import csv
import re
import subprocess
from itertools import product
from pathlib import Path

import numpy as np
import yaml

LENGTH, WIDTH, DEPTH = 16.0, 6.0, 0.7  # m
MODULUS, POISSON, DENSITY = 34e9, 0.2, 2500.0  # Pa, -, kg/m³
ZONES, MODES = 8, 4
FACTOR = 0.5  # on a zone's modulus, in its own export
TODAY = {3: 0.7}  # the simulated damage: zone 3 keeps 70% of its stiffness
NOISE = {"frequency": 0.003, "shape": 0.015}
BASELINE_SURVEYS = 10

# A C3D20R brick's nodes, in half elements from its first corner.
CORNERS, MIDSIDES = [(0, 0), (2, 0), (2, 2), (0, 2)], [(1, 0), (2, 1), (1, 2), (0, 1)]
LAYERS = (CORNERS, 0), (CORNERS, 2), (MIDSIDES, 0), (MIDSIDES, 2), (CORNERS, 1)
BRICK = [(i, j, k) for ring, k in LAYERS for i, j in ring]


class Slab:
    """One layer of bricks, `along` by `across`, on a line support under each end."""

    def __init__(self, folder: Path, along: int, across: int) -> None:
        self.folder, self.along, self.across = folder, along, across
        self.bricks = [
            [(2 * a + i, 2 * b + j, k) for i, j, k in BRICK]
            for a, b in product(range(along), range(across))
        ]
        places = sorted({place for brick in self.bricks for place in brick})
        self.nodes = {place: number for number, place in enumerate(places, 1)}
        # On top of each edge, over the middle of each zone.
        self.sensors = {
            f"{side}{zone + 1}": self.nodes[(2 * zone + 1) * along // ZONES, j, 2]
            for (side, j), zone in product((("S", 0), ("N", 2 * across)), range(ZONES))
        }

    def model(self, factors: dict[int, float]) -> list[str]:
        """The deck's lines before its step, with these factors on the zones' moduli."""
        half = np.array([LENGTH / self.along, WIDTH / self.across, DEPTH]) / 2
        lines = ["*NODE, NSET=ALL"]
        lines += ["{}, {:.9g}, {:.9g}, {:.9g}".format(n, *half * p) for p, n in self.nodes.items()]
        for zone, own in enumerate(np.array_split(range(len(self.bricks)), ZONES), 1):
            lines.append(f"*ELEMENT, TYPE=C3D20R, ELSET=ZONE{zone}")
            for element in own:
                entries = [str(element + 1), *(str(self.nodes[p]) for p in self.bricks[element])]
                lines += [", ".join(entries[:16]) + ",", ", ".join(entries[16:])]
            modulus = MODULUS * factors.get(zone, 1)
            lines += [f"*MATERIAL, NAME=CONCRETE{zone}", "*ELASTIC", f"{modulus:.6e}, {POISSON}"]
            lines += ["*DENSITY", str(DENSITY)]
            lines.append(f"*SOLID SECTION, ELSET=ZONE{zone}, MATERIAL=CONCRETE{zone}")
        lines += ["*NSET, NSET=SENSORS", *map(str, sorted(self.sensors.values())), "*BOUNDARY"]
        for (i, _, k), node in self.nodes.items():
            if k == 0 and i in (0, 2 * self.along):
                lines.append(f"{node}, {2 if i else 1}, 3")  # the far end slides along x
        return lines

    def run(self, job: str, factors: dict[int, float], *step: str) -> None:
        lines = [*self.model(factors), "*STEP", *step, "*END STEP", ""]
        (self.folder / f"{job}.inp").write_text("\n".join(lines))
        subprocess.run(["ccx", job], cwd=self.folder, check=True, stdout=subprocess.DEVNULL)

    def export(self, job: str, factors: dict[int, float]) -> None:
        """Writes job.sti, job.mas and job.dof."""
        self.run(job, factors, "*FREQUENCY, SOLVER=MATRIXSTORAGE", str(MODES))

    def modes(self, job: str, factors: dict[int, float]) -> tuple[np.ndarray, np.ndarray]:
        """CalculiX's own frequencies (modes,) in Hz, and vertical shapes (modes, sensors)."""
        self.run(job, factors, "*FREQUENCY", str(MODES), "*NODE PRINT, NSET=SENSORS", "U")
        head, *blocks = (self.folder / f"{job}.dat").read_text().split("displacements (")
        rows = re.findall(r"(?m)^ +\d+ +\S+ +\S+ +(\S+) +\S+$", head)
        lifts = [dict(re.findall(r"(?m)^ +(\d+) +\S+ +\S+ +(\S+)$", block)) for block in blocks]
        shapes = [[lift[str(node)] for node in self.sensors.values()] for lift in lifts]
        return np.array(rows[:MODES], dtype=float), np.array(shapes, dtype=float)


def write_bridge_file(slab: Slab) -> None:
    """Exports the healthy slab, and again with each zone's modulus halved."""
    slab.export("slab", {})
    zones = []
    for zone in range(1, ZONES + 1):
        slab.export(f"half{zone}", {zone: FACTOR})
        (slab.folder / f"half{zone}.mas").unlink()  # the same as the healthy slab's
        zones.append({"name": f"zone {zone}", "stiffness": f"half{zone}.sti", "factor": FACTOR})
    files = {"stiffness": "slab.sti", "mass": "slab.mas", "dofs": "slab.dof", "nodes": "slab.inp"}
    keys = {
        "name": "Solid slab",
        "matrices": files | {"zones": zones},
        "sensors": [{"name": s, "node": n, "direction": "z"} for s, n in slab.sensors.items()],
        "modes": MODES,
        "noise": NOISE,
    }
    text = yaml.safe_dump(keys, sort_keys=False, default_flow_style=None)
    (slab.folder / "bridge.yaml").write_text(text)


def write_surveys(slab: Slab, name: str, factors: dict[int, float], count: int) -> None:
    """Simulated surveys: CalculiX's own modes, with noise."""
    frequencies, shapes = slab.modes(name, factors)
    shapes /= abs(shapes).max(1, keepdims=True)
    random = np.random.default_rng(count)
    with (slab.folder / f"{name}.csv").open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["measurement", "mode", "frequency_hz", *slab.sensors])
        for survey, mode in product(range(count), range(MODES)):
            frequency = frequencies[mode] * random.normal(1, NOISE["frequency"])
            shape = random.normal(shapes[mode], NOISE["shape"]).round(4)
            table.writerow([f"simulated {name} {survey + 1}", mode + 1, f"{frequency:.4f}", *shape])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--along", type=int, default=16, help="bricks, a multiple of 8")
    parser.add_argument("--across", type=int, default=4, help="bricks")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    slab = Slab(arguments.folder, arguments.along, arguments.across)
    write_bridge_file(slab)
    write_surveys(slab, "healthy", {}, BASELINE_SURVEYS)
    write_surveys(slab, "today", TODAY, 1)


if __name__ == "__main__":
    main()
