"""What a model trained on a bridge as built gains over sampling, with start-up taken off both."""

import json
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import torch
from harness import Setup, run_command, table

from copula_vae.experiment.evaluation.test_set import evaluate
from copula_vae.experiment.site import Site, SiteNoise
from copula_vae.inference.sampling.refinement import refine
from copula_vae.model import load
from copula_vae.process import COUNT_SETTINGS
from copula_vae.vae.data import Simulator, held_out_scenarios

REFERENCE = Path(__file__).parents[1] / "tests/reference"
BRIEFLY = ["trainer.max_steps=8", "data.train=2000", "data.test=2", "figures.enabled=false"]
# Each way's repeats of a bridge's surveys.
REPEATS = {
    "events": {"sampling": 20, "refined": 20, "--no-refine": 20},
    "solid/box": {"sampling": 30, "refined": 30, "--no-refine": 30},
    "solid/deck": {"sampling": 2, "refined": 2, "--no-refine": 30},
}
# So many, since most of the error lies in a few of them.
PRIOR_CASES = {"events": 4000, "solid/box": 4000, "solid/deck": 1000}
CASES_AT_ONCE, LIMIT_ESS, SEED = 250, 500, 1
METRICS = ("agreement", "refined_agreement", "repaid_after")


def run(setup: Setup) -> Iterator[str]:
    for name in setup.size(list(REPEATS), ["events"]):
        with TemporaryDirectory() as folder:
            scratch, files = Path(folder), REFERENCE / name
            model = scratch / "model"
            options = "--baseline", files / "baseline.csv", "--out", model, *setup.size([], BRIEFLY)
            # As for a user who has set nothing: training then chooses its own threads.
            usage = run_command("fit", files / "bridge.yaml", *options, unset=COUNT_SETTINGS)
            metrics = json.loads((model / "metrics.json").read_text())
            yield compare(name, model, scratch, setup.quick)
            accuracy = on_prior_cases(model, setup.size(PRIOR_CASES[name], 2))
            yield table(
                ("bridge", "`fit` (s)", "peak memory (MB)", "MSE ratio", "95% coverage", *METRICS),
                [(name, *usage, *accuracy, *map(metrics.get, METRICS))],
            )


def on_prior_cases(folder: Path, count: int) -> tuple[float, float]:
    """The network's MSE in the zones over the exact posterior's, and its intervals' coverage."""
    model, rng = load(folder), np.random.default_rng(SEED)
    site = Site(model.bridge, model.baseline)
    test = held_out_scenarios(model.bridge, SEED, count, Simulator(site.solve, SiteNoise(site)))
    sums = np.zeros(3)
    for rows in torch.arange(count).split(CASES_AT_ONCE):
        target, truth = site.target(test.observation.select(rows)), test.z[rows]
        alone = evaluate(model, target.observation, truth, refine=False).metrics
        exact = [each.weights @ each.z for each in refine(model.encoder, target, LIMIT_ESS, rng)]
        limit = ((exact - truth.numpy())[:, : model.bridge.n_zones] ** 2).mean()
        sums += len(rows) * np.array([alone["mse"], limit, alone["coverage95"]])
    return sums[0] / sums[1], sums[2] / count


def compare(name: str, model: Path, scratch: Path, quick: bool = False) -> str:
    """Whole commands, files written included. A run on one survey stands for the start-up."""
    files = REFERENCE / name
    surveys = pd.read_csv(files / "later.csv")
    labels = list(surveys["measurement"].unique()[: 1 if quick else None])
    events = [list(own) for _, own in groupby(labels, lambda label: label.rpartition("-")[0])]
    ways = {
        "sampling": (files / "bridge.yaml", "--baseline", files / "baseline.csv"),
        "refined": (model,),
        "--no-refine": (model, "--no-refine"),
    }
    rows, sampled, slowest = [], pd.Series(), 0.0
    for way, (source, *options) in ways.items():
        repeats = 2 if quick else REPEATS[name][way]
        many = [label for event in events for label in event * repeats]
        seconds = []
        # The first run fills the compiler's cache.
        for number, chosen in enumerate([*([] if quick else [labels[::10]]), labels[:1], many]):
            file, out = scratch / "surveys.csv", scratch / f"results {way} {number}"
            write_surveys(surveys, chosen, file)
            seconds.append(run_command("diagnose", source, file, *options, "--out", out)[0])
        each = 1000 * (seconds[-1] - seconds[-2]) / (len(many) - 1)
        found = findings(out).set_axis(many)
        if way == "sampling":
            sampled, slowest = found.groupby(level=0).first(), each
        same = float((found.to_numpy() == sampled[many].to_numpy()).mean())
        rows.append((way, len(many), each, slowest / each, same))
    return table((name, "surveys", "ms a survey", "times as fast", "same findings"), rows)


def write_surveys(surveys: pd.DataFrame, labels: list[str], path: Path) -> None:
    """These of them, each under a number of its own."""
    chosen = pd.DataFrame({"measurement": labels, "number": range(len(labels))}).merge(surveys)
    chosen.assign(measurement=chosen.pop("number")).to_csv(path, index=False)


def findings(folder: Path) -> pd.Series:
    """Each survey's status, with the zones and supports that have probably lost stiffness."""
    zones, changes = pd.read_csv(folder / "zones.csv"), pd.read_csv(folder / "changes.csv")
    named = pd.concat(
        [zones.query("p_damaged > 0.5"), changes.query("kind == 'support' and p_changed > 0.5")]
    )
    status = pd.read_csv(folder / "measurements.csv", index_col="measurement")["status"]
    return status + named.groupby("measurement")["name"].sum().reindex(status.index, fill_value="")
