"""`copula-vae fit` on a deck, and on sparse models of 5,000 and 50,000 degrees of freedom."""

import json
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import yaml
from harness import Setup, run_command, table
from scipy import sparse
from scipy.io import savemat

DECK = Path(__file__).parents[1] / "tests/reference/deck/bridge.yaml"
LATTICES = {5_000: (167, 15), 50_000: (521, 48)}  # for each size, its nodes along and up
ZONES, SENSORS = 10, 12
STEPS, CASES = 200, 50  # few, since training and scoring cost the same at any size


def run(setup: Setup) -> Iterator[str]:
    quiet = ["figures.enabled=false", "wandb.mode=disabled"]
    short = [*quiet, f"trainer.max_steps={STEPS}", f"data.test={CASES}"]
    quick = [*quiet, "trainer.max_steps=20", "data.test=2", "data.train=2000"]
    rows = []
    with TemporaryDirectory() as scratch:
        jobs = {"deck, with the defaults": (DECK, ["wandb.mode=disabled"])}
        for size, nodes in setup.size(LATTICES, {300: (30, 5)}).items():
            jobs[f"lattice, {size:,} dofs"] = write_lattice(Path(scratch, str(size)), *nodes), short
        for k, (name, (file, overrides)) in enumerate(jobs.items()):
            out = Path(scratch, f"run {k}")
            usage = run_command("fit", file, "--out", out, *setup.size(overrides, quick))
            metrics = json.loads((out / "metrics.json").read_text())
            rows.append((name, metrics["steps"], metrics["train_seconds"], *usage))
    yield table(("model", "steps", "training (s)", "all of fit (s)", "peak memory (MB)"), rows)


def write_lattice(stem: Path, along: int, up: int) -> Path:
    """A braced plane girder of 60 m by 5, pinned at each end. Every other node has no mass."""
    node = np.arange(along * up).reshape(along, up)
    points = np.dstack(np.meshgrid(np.linspace(0, 60, along), np.linspace(0, 5, up), indexing="ij"))
    pairs = [(node[:-1], node[1:]), (node[:, :-1], node[:, 1:])]
    pairs += [(node[:-1, :-1], node[1:, 1:]), (node[:-1, 1:], node[1:, :-1])]
    a, b = (np.concatenate([pair[end].ravel() for pair in pairs]) for end in (0, 1))
    bars = points.reshape(-1, 2)[b] - points.reshape(-1, 2)[a]
    cosines = bars / np.linalg.norm(bars, axis=1, keepdims=True)
    dofs = np.column_stack([2 * a, 2 * a + 1, 2 * b, 2 * b + 1])
    places = np.repeat(np.arange(len(a)), 4), dofs.ravel()
    stretch = sparse.csr_array((np.hstack([-cosines, cosines]).ravel(), places))
    zone = a // up * ZONES // along
    zones = {f"K{k + 1}": 3e9 * stretch[zone == k].T @ stretch[zone == k] for k in range(ZONES)}
    mass = sparse.diags_array(np.repeat(node.ravel() % 2 * 6e5 / node.size, 2), format="csr")
    savemat(stem.with_suffix(".mat"), zones | {"K": sum(zones.values()), "M": mass})

    held = (np.concatenate([2 * node[0], 2 * node[[0, -1]].ravel() + 1]) + 1).tolist()
    sensors = 2 * node[np.linspace(0, along, SENSORS + 2)[1:-1].astype(int), -1] + 2
    matrices = {"file": f"{stem.name}.mat", "stiffness": "K", "mass": "M", "zones": list(zones)}
    keys = {"matrices": matrices | {"held": held}, "sensors": sensors.tolist(), "modes": 5}
    keys["noise"] = {"frequency": 0.004, "shape": 0.02}
    stem.with_suffix(".yaml").write_text(yaml.safe_dump(keys))
    return stem.with_suffix(".yaml")
