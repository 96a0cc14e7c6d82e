"""One `copula-vae diagnose` of a solid slab that CalculiX exported, against one SciPy solve."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch
from harness import COMMAND, Setup, table
from scipy.sparse.linalg import eigsh
from threadpoolctl import threadpool_limits

from copula_vae import Bridge

EXAMPLE = Path(__file__).parents[1] / "examples/calculix/slab.py"
# For each size, the bricks along and across. SOLIDS=200000 runs that one, which takes 10 GB.
MESHES = {1_000: (16, 3), 10_000: (40, 12), 40_000: (80, 23), 200_000: (176, 53)}
DEFAULT = "10000,40000"
STATE = [1, 0.3, 0.7, 1, 1, 0.5, 1, 0.9]  # the zones' factors, at which the two are compared


def run(setup: Setup) -> Iterator[str]:
    if not shutil.which("ccx"):
        yield "This needs CalculiX: apt-get install calculix-ccx."
        return
    torch.set_num_threads(1)
    threadpool_limits(1)
    sizes = [int(size) for size in setup.size(os.environ.get("SOLIDS", DEFAULT), "1000").split(",")]
    diagnose(exported(setup.out, min(MESHES)))  # the kernels compile once, on installing
    rows = [measure(exported(setup.out, size)) for size in sizes]
    header = "dofs", "eigsh (CPU s)", "cold (CPU s)", "times eigsh", "peak memory (MB)"
    yield table((*header, "again (CPU s)", "vectors", "frequency difference"), rows)


def exported(out: Path, size: int) -> Path:
    """The slab's folder, with an empty cache."""
    folder = out / f"slab{size}"
    if not (folder / "today.csv").exists():
        along, across = map(str, MESHES[size])
        mesh = "--along", along, "--across", across
        subprocess.run([sys.executable, EXAMPLE, folder, *mesh], check=True)
    shutil.rmtree(folder / "cache", ignore_errors=True)
    return folder


def diagnose(folder: Path) -> tuple[float, float]:
    """The CPU seconds and the peak megabytes of the whole command, on one thread."""
    files = folder / "bridge.yaml", folder / "today.csv", "--baseline", folder / "healthy.csv"
    command = [*COMMAND, "diagnose", *files, "--out", folder / "diagnosis"]
    settings = os.environ | {"COPULA_VAE_CACHE": str(folder / "cache"), "OMP_NUM_THREADS": "1"}
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, env=settings) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return usage.ru_utime + usage.ru_stime, megabytes


def measure(folder: Path) -> tuple[object, ...]:
    (cold, memory), (again, _) = diagnose(folder), diagnose(folder)
    with patch.dict(os.environ, COPULA_VAE_CACHE=str(folder / "cache")):
        bridge = Bridge.from_file(folder / "bridge.yaml")
        state = bridge.unchanged_state
        state[: bridge.n_zones] = torch.tensor(STATE)
        ours, size = bridge.modes_at(state).frequencies.numpy(), bridge.reduction.system.size
    model = bridge.structure
    losses = ((1 - z) * zone.matrix.sparse() for z, zone in zip(STATE, model.pieces, strict=True))
    stiffness, mass = (model.stiffness.sparse() - sum(losses)).tocsc(), model.mass.sparse().tocsc()
    start = time.process_time()
    values = eigsh(stiffness, bridge.n_modes, mass, sigma=0)[0]
    scipy = time.process_time() - start
    difference = abs(2 * np.pi * ours / np.sqrt(np.sort(values)) - 1).max()
    return model.size, scipy, cold, cold / scipy, memory, again, size, f"{difference:.4%}"
