"""Write the fixtures of this folder with the copula_vae on the path. See README.md first."""

import csv
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
import yaml

import copula_vae as cv

HERE = Path(__file__).parent
RECIPES = yaml.safe_load((HERE / "recipes.yaml").read_text())
STOP_STEP = 40  # of 96
ESS = 20_000  # so that the stored answers have little sampling error of their own
# Locks, half-written files and W&B's logs, which name the machine. wandb/id stays.
LOCAL = shutil.ignore_patterns(".*", "*.log", "*-run*")


def simulate_surveys():
    rng = np.random.default_rng(0)
    drawn = cv.Bridge.from_file(HERE / "inputs" / "bridge.yaml")
    keys = yaml.safe_load((HERE / "inputs" / "bridge.yaml").read_text())
    built = cv.Bridge.from_dict(keys | {"section": keys["section"] | {"E": 31e9}})
    gains = 1 + 0.03 * rng.normal(size=6)
    states = {"healthy": [1.0] * 5, "slight": [0.9, 1, 1, 1, 1], "damaged": [1, 1, 1, 0.7, 1]}

    def survey(bridge, z, gains=1):
        frequencies, shapes = (part.numpy() for part in bridge.modes(torch.tensor(z).double()))
        shapes = shapes / abs(shapes).max(-1, keepdims=True) + 0.02 * rng.normal(size=shapes.shape)
        return np.column_stack([frequencies * (1 + 0.005 * rng.normal(size=3)), shapes * gains])

    as_drawn = {label: survey(drawn, z) for label, z in states.items()}
    as_drawn["gaps"] = survey(drawn, states["damaged"])
    as_drawn["gaps"][2] = as_drawn["gaps"][:, 2] = np.nan
    write_surveys("as_drawn.csv", as_drawn)
    write_surveys("as_built.csv", {label: survey(built, z, gains) for label, z in states.items()})
    write_surveys("baseline.csv", {n: survey(built, states["healthy"], gains) for n in range(6)})


def write_surveys(name, surveys):
    with (HERE / "inputs" / name).open("w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        sensors = ["x=5", "x=10", "A3", "x=24", "x=29", "x=35"]
        table.writerow(["measurement", "timestamp", "mode", "frequency_hz", *sensors])
        for day, (label, modes) in enumerate(surveys.items(), 1):
            for mode, values in enumerate(modes, 1):
                cells = ("" if np.isnan(value) else f"{value:.4f}" for value in values)
                table.writerow([label, f"2025-05-{day:02}", mode, *cells])


def start(name, scratch):
    program, *arguments = shlex.split(RECIPES["runs"][name])
    module = [] if program == "python" else ["-m", "copula_vae.cli"]
    return subprocess.Popen([sys.executable, *module, *arguments], cwd=scratch)


def interrupt(name, scratch):
    job, history = start(name, scratch), scratch / name / "history.csv"
    while not history.exists() or last_step(history) < STOP_STEP:
        assert job.poll() is None, f"{name} ended before it could be stopped"
        time.sleep(0.005)
    job.send_signal(getattr(signal, RECIPES["stopped_by"][name]))
    assert job.wait() != 0


def last_step(history):
    return int(history.read_text().splitlines()[-1].split(",")[0])


def freeze_run(name, scratch):
    if name in RECIPES["stopped_by"]:
        interrupt(name, scratch)
        shutil.copytree(scratch / name, HERE / "runs" / name, ignore=LOCAL)
        assert start(name, scratch).wait() == 0
        (HERE / "endings" / name).mkdir(parents=True)
        for file in ("history.csv", "metrics.json"):
            shutil.copy(scratch / name / file, HERE / "endings" / name)
    else:
        assert start(name, scratch).wait() == 0
        shutil.copytree(scratch / name, HERE / "runs" / name, ignore=LOCAL)


def freeze_answers():
    model = cv.load(HERE / "runs" / "finished_fit")
    for name, recipe in RECIPES["diagnoses"].items():
        options = {
            key: cv.read_measurements(HERE / "inputs" / value, model.bridge)
            if key in ("file", "baseline")
            else value
            for key, value in recipe.items()
        }
        diagnosis = model.diagnose(options.pop("file"), ess=ESS, **options)
        cv.write_results(diagnosis, HERE / "answers" / name)


def main():
    if (HERE / "runs").exists():
        sys.exit("The fixtures exist, and stand for users' files. See README.md.")
    simulate_surveys()
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(HERE / "inputs", scratch, dirs_exist_ok=True)
        for name in RECIPES["runs"]:
            freeze_run(name, Path(scratch))
    freeze_answers()


if __name__ == "__main__":
    main()
