"""The path that a GPU takes, on the device of pretend_device.py."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from scipy.sparse import diags_array

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not hasattr(torch.utils.backend_registration, "_setup_privateuseone_for_python_backend"),
        reason="this PyTorch cannot register a device from Python",
    ),
]
HERE = Path(__file__).parent
ROOT = HERE.parents[1]
SHORT = """data.train=64 data.validation=16 data.batch_size=32 trainer.max_steps=4
    trainer.check_val_every_n_epoch=1 trainer.accelerator=cpu"""
WITH_ADAM = "experiment=as_built optimizer.name=adam"
# Each with the reads back to the host that a step may make: the status of `eigh`, and whether a
# state is beyond a reduced model's reach. `wake` weighs its draws on the CPU.
SET_UPS = {
    **{
        f"objective={objective} posterior={posterior}": reads
        for objective, reads in (("elbo", 1), ("calibrated", 0))
        for posterior in ("copula", "independent", "mixture", "flow")
    },
    "marginal=kumaraswamy copula=student_t optimizer.lr=1e-4": 1,
    "objective=calibrated marginal=kumaraswamy copula=student_t": 0,
    "posterior=gaussian_mixture n_elements=3 optimizer.lr=1e-4": 1,
    "objective=wake optimizer.name=adam": 7,
    "objective=calibrated encoder=scalable data.gaps=true": 0,
    "bridge_file=two_span.yaml": 1,
    # Adam magnifies the rounding by which two solvers differ, the more so with many unknowns.
    "bridge_file=deck.yaml data.gaps=true samples=2 solver=eigh": 2,
    "bridge_file=deck.yaml experiment=field": 0,
    # Rounding chooses SOAP's first basis where a gradient is not of full rank, so it steps gently.
    "objective=calibrated optimizer.name=soap optimizer.l2=0 optimizer.lr=1e-4": 0,
    # The deck's last mode blends with a spare one.
    **{
        f"bridge_file={name}/bridge.yaml baseline={name}/baseline.csv {WITH_ADAM}": 0
        for name in ("events", "solid")
    },
    "bridge_file=chain.yaml": 2,
}


def write_chain(folder, size=90):
    """Masses on springs between two walls, by their matrices: enough of them to be reduced."""
    stretch = diags_array([1.0, -1.0], offsets=[0, -1], shape=(size + 1, size)).toarray()
    zones = np.stack([1e8 * springs.T @ springs for springs in np.array_split(stretch, 3)])
    np.savez(folder / "chain.npz", K=zones.sum(0), M=np.full(size, 100.0), parts=zones)
    keys = {
        "matrices": {"file": "chain.npz", "stiffness": "K", "mass": "M", "zones": "parts"},
        "sensors": [11, 27, 40, 62, 78],
        "modes": 3,
        "noise": {"frequency": 0.005, "shape": 0.02},
    }
    (folder / "chain.yaml").write_text(yaml.safe_dump(keys))


@pytest.fixture(scope="module")
def printed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pretend")
    write_chain(folder)
    for name in ("two_span.yaml", "deck.yaml"):
        (folder / name).write_bytes((ROOT / "examples" / name).read_bytes())
    shutil.copytree(ROOT / "tests/reference/events", folder / "events")
    shutil.copytree(ROOT / "tests/reference/solid/deck", folder / "solid")
    command = [sys.executable, HERE / "pretend_runs.py", *(f"{SHORT} {s}" for s in SET_UPS)]
    paths = [str(ROOT / "src"), str(ROOT / "benchmarks")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    process = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
    return process.stdout.splitlines()


def test_every_set_up_trains_as_on_the_cpu_and_hardly_reads_back(printed):
    """One test, so that the workers of a parallel run do not each make these runs."""
    runs = dict(zip(SET_UPS, map(json.loads, printed), strict=False))
    for set_up, reads in SET_UPS.items():
        run = runs[set_up]
        first, second = (pytest.approx(row, rel=1e-4, abs=1e-4) for row in run["cpu"])
        assert run["device"] == [first], set_up
        assert run["resumed"] == [run["device"][0], second], set_up
        assert sum(run["reads"].values()) <= reads, (set_up, run["reads"])
    assert runs["objective=elbo posterior=mixture"]["operations"] < 2000

    losses, speeds = (line for line in printed if line.startswith("| objective=elbo"))
    assert losses.endswith("| yes |")
    assert float(speeds.split("|")[-2]) > 0


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine with no GPU")
def test_the_gpu_check_says_when_there_is_no_gpu(monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import gpu_check

    assert gpu_check.main() == 0
    assert "No GPU can be used here" in capsys.readouterr().out
