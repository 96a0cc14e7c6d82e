"""What a model trained on a bridge as built gains over sampling, with start-up taken off both."""

import json
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from harness import Setup, run_command, table

from copula_vae.experiment.evaluation.test_set import evaluate
from copula_vae.experiment.site import Site, SiteNoise
from copula_vae.model import load
from copula_vae.process import COUNT_SETTINGS
from copula_vae.vae.data import Simulator, held_out_scenarios

REFERENCE = Path(__file__).parents[1] / "tests/reference"
BRIEFLY = ["trainer.max_steps=8", "data.train=2000", "data.test=2", "figures.enabled=false"]
REPEATS = {"events": 10, "solid/deck": 10}  # of a bridge's surveys
PRIOR_CASES, LIMIT_ESS, SEED = 1000, 200, 1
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
            accuracy = on_prior_cases(model, setup.size(PRIOR_CASES, 2))
            yield table(
                ("bridge", "`fit` (s)", "peak memory (MB)", "MSE ratio", "95% coverage", *METRICS),
                [(name, *usage, *accuracy, *map(metrics.get, METRICS))],
            )


def on_prior_cases(folder: Path, count: int) -> tuple[float, float]:
    """The network's MSE in the zones over the exact posterior's, and its intervals' coverage."""
    model, rng = load(folder), np.random.default_rng(SEED)
    site = Site(model.bridge, model.baseline)
    test = held_out_scenarios(model.bridge, SEED, count, Simulator(site.solve, SiteNoise(site)))
    zones, truth = slice(model.bridge.n_zones), test.z.numpy()
    alone = evaluate(model, test.observation, test.z, refine=False).metrics
    exact = site.inference(test.observation, None).posteriors(LIMIT_ESS, rng)
    means = np.array([each.states[:, zones].mean(0) for each in exact])
    return alone["mse"] / ((means - truth[:, zones]) ** 2).mean(), alone["coverage95"]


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
        repeats = 2 if quick else REPEATS[name]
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
