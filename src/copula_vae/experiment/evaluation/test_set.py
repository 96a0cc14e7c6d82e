"""A model on a test set, between the constant guess and the Bayes limit."""

from __future__ import annotations

import json
import math
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.experiment.evaluation.limit import exact_posteriors
from copula_vae.files import atomic
from copula_vae.inference.sampling import refinement
from copula_vae.inference.sampling.importance import network_draws
from copula_vae.inference.sampling.target import Target
from copula_vae.model import Model
from copula_vae.physics.observation.noise import Observation
from copula_vae.physics.unknowns.joint import JointPrior
from copula_vae.vae.metrics import LEVELS, Scores, coverage_curves, score, score_each, summarise

NETWORK_DRAWS = 2000
REFINED_ESS = 300  # the limit's MSE comes out about 1/ESS too high
# Refinement stops at this many solves × zones × modes, so that a large bridge is evaluated in
# bounded time. The second is for an exact model, and covers the paper's beam to 50 elements.
REFINED_WORK, EXACT_MODEL_WORK = 6e8, 2e9


@dataclass(frozen=True)
class Evaluation:
    metrics: dict[str, float]
    calibration: dict[str, Array]  # coverage at each of `levels`
    table: dict[str, Array]  # a row for each scenario
    observation: Observation
    truth: Tensor  # (scenarios, unknowns)

    @property
    def levels(self) -> Array:
        return LEVELS

    def save(self, path: Path) -> None:
        groups = {
            "calibration": self.calibration,
            "table": self.table,
            "observation": {
                name: part.numpy() for name, part in self.observation._asdict().items()
            },
        }
        arrays = {f"{group}.{key}": a for group, part in groups.items() for key, a in part.items()}
        arrays |= {"metrics": np.array(json.dumps(self.metrics)), "truth": self.truth.numpy()}
        with atomic(Path(path)) as scratch:
            np.savez(scratch, allow_pickle=False, **arrays)

    @staticmethod
    def load(path: Path) -> Evaluation:
        try:
            with np.load(path, allow_pickle=False) as file:
                arrays = dict(file)

            def group(name: str) -> dict[str, Array]:
                inside = (key for key in arrays if key.startswith(f"{name}."))
                return {key.partition(".")[2]: arrays[key] for key in inside}

            return Evaluation(
                json.loads(str(arrays["metrics"])),
                group("calibration"),
                group("table"),
                Observation(**{k: torch.from_numpy(a) for k, a in group("observation").items()}),
                torch.from_numpy(arrays["truth"]),
            )
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{path}: cannot read this evaluation ({error}). Give a finished run's folder."
            ) from error


def evaluate(
    model: Model,
    observation: Observation,
    truth: Tensor,
    refine: bool = True,
    seed: int = 0,
    solver: str = "auto",
    max_refined: int | None = None,
) -> Evaluation:
    """Score `model` on simulated scenarios whose states are `truth`, (scenarios, unknowns).

    With `refine`, the exact posterior is scored too, on up to `max_refined` of the first ones.
    """
    observation, truth = observation.to("cpu"), truth.cpu().double()
    z, zones = truth.numpy(), slice(model.bridge.n_zones)
    rng = np.random.default_rng(seed)
    network = Scores.stack(list(_network_scores(model, observation, truth, rng)))
    curves = coverage_curves(network, z)
    calibration = {
        "network": curves["quantiles"],
        "network_sd": curves["sd"],
        "network_joint": curves["joint"],
    }
    kinds = [unknown.kind for unknown in model.bridge.unknowns]
    metrics = summarise(network, z, kinds)
    constant = summarise(_constant_scores(model.encoder.prior, truth), z, kinds)
    metrics |= {f"constant_{k}": v for k, v in constant.items() if not k.startswith("joint")}
    table = {
        "scenario": np.arange(len(z)),
        "mse": ((network.mean - z)[:, zones] ** 2).mean(1),
        "log_density": network.log_density,
    }
    labels = [i if u.kind == "zone" else u.name for i, u in enumerate(model.bridge.unknowns, 1)]
    for name, values in (("truth", z), ("mean", network.mean), ("sd", network.sd)):
        table |= {f"{name}_{label}": column for label, column in zip(labels, values.T, strict=True)}

    if refine:
        work = REFINED_WORK if model.bridge.prior.model_error else EXACT_MODEL_WORK
        target = Target(model.bridge, observation.select(slice(max_refined)), solver)
        found = islice(_refined_scores(model, target, z, work, rng), max_refined)
        rows, methods, reliable = zip(*found, strict=True)
        limit, n = Scores.stack(list(rows)), len(rows)
        metrics |= {
            f"refined_{name}": value for name, value in summarise(limit, z[:n], kinds).items()
        }
        metrics |= {
            "refined_cases": n,
            "refined_smc_share": methods.count("smc") / n,
            "refined_unreliable_share": reliable.count(False) / n,
            "mse_ratio": float(table["mse"][:n].mean()) / metrics["refined_mse"],
            "all_gap": metrics["refined_all"] - float(network.log_density[:n].mean()),
        }
        curves = coverage_curves(limit, z[:n])
        calibration |= {"refined": curves["quantiles"], "refined_joint": curves["joint"]}
        errors = ((limit.mean - z[:n])[:, zones] ** 2).mean(1)
        table["refined_mse"] = np.pad(errors, (0, len(z) - n), constant_values=math.nan)
    return Evaluation(metrics, calibration, table, observation, truth)


@torch.no_grad()
def _network_scores(
    model: Model, observation: Observation, truth: Tensor, rng: np.random.Generator
) -> Iterator[Scores]:
    size = max(1, refinement.VALUES_PER_CHUNK // (NETWORK_DRAWS * truth.shape[1]))
    for cases in torch.arange(len(truth)).split(size):
        q = model.encoder(observation.select(cases))
        z, log_q = network_draws(q, NETWORK_DRAWS, rng)
        yield from score_each(z, log_q, truth[cases].numpy(), q.log_prob(truth[cases]).numpy())


def _constant_scores(prior: JointPrior, truth: Tensor) -> Scores:
    """The answer that ignores the measurement: the prior."""
    return Scores(
        prior.mean.expand_as(truth).numpy(),
        prior.sd.expand_as(truth).numpy(),
        prior.cdf(truth).numpy(),
        prior.log_prob(truth).numpy(),
        np.full(len(truth), math.nan),
    )


def _refined_scores(
    model: Model, target: Target, truth: Array, work: float, rng: np.random.Generator
) -> Iterator[tuple[Scores, str, bool]]:
    truth = truth[: len(target)]
    fit = target.fit_each(slice(len(truth)), truth[:, None])
    at_truth = target.log_prior(truth) + fit.log_likelihood[:, 0]
    for case, draws in enumerate(exact_posteriors(model.encoder, target, REFINED_ESS, rng)):
        density, own = draws.log_density - draws.log_evidence, at_truth[case] - draws.log_evidence
        scores = score(draws.z, draws.weights, density, truth[case], own)
        yield scores, draws.method, draws.reliable
        if target.solves * truth.shape[1] * model.bridge.n_modes > work:
            return
