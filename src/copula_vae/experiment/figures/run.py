"""Every figure of a training run, from its folder alone."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure

from copula_vae.errors import InputError
from copula_vae.experiment.evaluation.rqmc import Reference, reference_posterior
from copula_vae.experiment.evaluation.test_set import Evaluation
from copula_vae.experiment.figures.corner import corner_figure
from copula_vae.experiment.figures.profile import profile_figure
from copula_vae.experiment.figures.training import calibration_figure, loss_figure
from copula_vae.inference.sampling.importance import network_draws
from copula_vae.inference.sampling.refinement import refine
from copula_vae.inference.sampling.target import Target
from copula_vae.model import Model, load
from copula_vae.physics.observation.noise import Observation
from copula_vae.reporting.canvas import check_formats, paper_style, save

DRAWS = 4096
SMC_ESS = 2000
# The reference may grow to so many points a training step, within this range, which keeps it a
# small share of the run. That is for the paper's beam; a larger bridge gets fewer.
POINTS_PER_STEP, BUDGET_RANGE = 512, (2**16, 2**20)


def make_run_figures(
    folder: Path,
    scenarios: Sequence[int] = (0,),
    reference_points: int = 4096,
    formats: Sequence[str] = ("png", "pdf"),
) -> list[Path]:
    """Write loss, calibration, profile_N and corner_N to `folder`/figures, and list the files.

    `scenarios` are rows of the test set, from 0. The reference posterior starts with
    `reference_points`, and grows while its effective sample size is small and its budget lasts.
    """
    check_formats(formats)
    if reference_points < 1:
        raise InputError(f"{reference_points} reference points are too few. Try 4096.")
    model, evaluation, history = _read_run(folder)
    count = len(evaluation.truth)
    for scenario in scenarios:
        if scenario not in range(count):
            raise InputError(
                f"{folder}: there is no test scenario {scenario!r}. Choose from 0 to {count - 1}."
            )
    bridge, out = model.bridge, folder / "figures"
    # The budget is in points, not seconds, so that a run always gives the same figure.
    cost = max((bridge.system.size / 2 - 1) / 5, bridge.n_modes * len(bridge.sensors) / 50, 1)
    budget = int(np.clip(POINTS_PER_STEP * max([0, *history["step"]]), *BUDGET_RANGE) / cost)
    subject = "zone" if bridge.n_zones == len(bridge.unknowns) else "unknown"
    with paper_style(), torch.no_grad(), torch.random.fork_rng(devices=[]):
        paths = save(loss_figure(history), out / "loss", formats)
        figure = calibration_figure(evaluation.calibration, subject)
        paths += save(figure, out / "calibration", formats)
        for scenario in dict.fromkeys(map(int, scenarios)):
            figures = _scenario_figures(model, evaluation, scenario, reference_points, budget)
            for name, figure in figures.items():
                paths += save(figure, out / f"{name}_{scenario}", formats)
    return paths


def _scenario_figures(
    model: Model, evaluation: Evaluation, scenario: int, points: int, budget: int
) -> dict[str, Figure]:
    """The zones' posterior in one test scenario, over all values of any other unknowns."""
    bridge, title = model.bridge, f"Test scenario {scenario}"
    zones, prior = slice(bridge.n_zones), bridge.joint_prior
    bounds = (float(prior.lower[zones].min()), float(prior.upper[zones].max()))
    observation = evaluation.observation.select(scenario)
    q = model.encoder(observation.select(None))
    estimate = network_draws(q, DRAWS, np.random.default_rng(scenario))[0][0, :, zones]
    truth = evaluation.truth[scenario, zones].numpy()
    reference = _reference(model, observation, points, budget)
    return {
        "profile": profile_figure(bridge, estimate, truth, bounds, title),
        "corner": corner_figure(reference, estimate, truth, bounds, title),
    }


def _read_run(folder: Path) -> tuple[Model, Evaluation, pd.DataFrame]:
    for name in ("model.pt", "evaluation.npz", "history.csv"):
        if not (folder / name).is_file():
            raise InputError(
                f"{folder}: there is no {name} here. Give the folder of one finished run."
            )
    path = folder / "history.csv"
    try:
        history = pd.read_csv(path, dtype=float).sort_values("step")
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"{path}: cannot read this history ({error}). Give a finished run's folder."
        ) from error
    return load(folder / "model.pt"), Evaluation.load(folder / "evaluation.npz"), history


def _reference(model: Model, observation: Observation, points: int, budget: int) -> Reference:
    """The posterior that the model's objective aims at."""
    if model.training["objective"] == "elbo" and model.training.keys() >= {"gamma", "mac_weight"}:
        return reference_posterior(model, observation, "loss", points, max_points=budget)
    found = reference_posterior(model, observation, "noise", points, max_points=points)
    if found.trusted:
        return found
    # This posterior is often too small a part of the prior for any budget of Sobol points.
    target = Target(model.trained_on, observation.select(None))
    (draws,) = refine(None, target, SMC_ESS, np.random.default_rng(0))
    return Reference(draws.z, draws.weights, draws.ess, draws.reliable, "noise", "SMC")
