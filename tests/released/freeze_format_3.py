"""Write format_3/ with release 0.1.0 on the path. See README.md first."""

import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import torch
import yaml

import copula_vae as cv

HERE = Path(__file__).parent
OUT = HERE / "format_3"
STOP_STEP = 32  # of 92


def start(line, scratch):
    program, *arguments = shlex.split(line)
    module = [] if program == "python" else ["-m", "copula_vae.cli"]
    return subprocess.Popen([sys.executable, *module, *arguments], cwd=scratch)


def freeze_run(name, line, scratch):
    job, history = start(line, scratch), scratch / name / "history.csv"
    while not history.exists() or f"\n{STOP_STEP}," not in history.read_text():
        assert job.poll() is None, f"{name} ended before it could be stopped"
        time.sleep(0.005)
    job.terminate()
    assert job.wait() != 0
    shutil.copytree(scratch / name, OUT / "runs" / name, ignore=shutil.ignore_patterns(".*"))
    assert start(line, scratch).wait() == 0
    private = shutil.ignore_patterns(".*", "checkpoints")
    shutil.copytree(scratch / name, OUT / "endings" / name, ignore=private)


def freeze_densities():
    from copula_vae.training.data import held_out_scenarios  # where the release has it

    model = cv.load(OUT / "endings" / "half_as_built")
    z, observation, *_ = held_out_scenarios(model.bridge, 0, 20)
    z, observation = z.clone(), observation._make(part.clone() for part in observation)
    log_q = model.encoder(observation).log_prob(z).detach()
    torch.save({"z": z, "observation": list(observation), "log_q": log_q}, OUT / "densities.pt")


def main():
    if (OUT / "runs").exists():
        sys.exit("The fixtures exist, and stand for users' files. See README.md.")
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(HERE / "inputs", scratch, dirs_exist_ok=True)
        for name, line in yaml.safe_load((OUT / "recipes.yaml").read_text()).items():
            freeze_run(name, line, Path(scratch))
    freeze_densities()


if __name__ == "__main__":
    main()
