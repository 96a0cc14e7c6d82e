"""A model on a test set, between the constant guess and the Bayes limit."""

import json
import math
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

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
from copula_vae.vae.metrics import Scores

NETWORK_DRAWS = 2000
REFINED_ESS = 300  # the limit's MSE comes out about 1/ESS too high
# Refinement stops at this many solves × zones × modes, so that a large bridge is evaluated in
# bounded time. The second is for an exact model, and covers the paper's beam to 50 elements.
REFINED_WORK, EXACT_MODEL_WORK = 6e8, 2e9


@dataclass(frozen=True)
class Evaluation:
    metrics: dict[str, float]
    calibration: dict[str, Array]  # coverage at each of the `LEVELS`
    table: dict[str, Array]  # a row for each scenario
    observation: Observation
    truth: Tensor  # (scenarios, unknowns)

    def save(self, path: Path) -> None:
        observed = {name: part.numpy() for name, part in self.observation._asdict().items()}
        groups = {"calibration": self.calibration, "table": self.table, "observation": observed}
        arrays = {f"{group}.{key}": a for group, part in groups.items() for key, a in part.items()}
        arrays |= {"metrics": np.array(json.dumps(self.metrics)), "truth": self.truth.numpy()}
        with atomic(path) as scratch:
            np.savez(scratch, allow_pickle=False, **arrays)

    @staticmethod
    def load(path: Path) -> "Evaluation":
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
    bridge, rng = model.encoder.bridge, np.random.default_rng(seed)
    kinds = [unknown.kind for unknown in bridge.unknowns]

    def zones_mse(scores: Scores) -> Array:
        return ((scores.mean - scores.truth)[:, : bridge.n_zones] ** 2).mean(1)

    network = Scores.concatenate(_network_scores(model, observation, truth, rng))
    metrics, constant = network.metrics(kinds), _constant_scores(model, truth).metrics(kinds)
    metrics |= {f"constant_{k}": v for k, v in constant.items() if not k.startswith("joint")}
    curves = "network", "network_sd", "network_joint"
    calibration = dict(zip(curves, network.coverages(), strict=True))
    mse = zones_mse(network)
    table: dict[str, Any] = {"scenario": np.arange(len(truth))}
    table |= {"mse": mse, "log_density": network.log_density}
    labels = [i if u.kind == "zone" else u.name for i, u in enumerate(bridge.unknowns, 1)]
    for name in ("truth", "mean", "sd"):
        table |= {f"{name}_{label}": getattr(network, name)[:, i] for i, label in enumerate(labels)}

    if refine:
        target = Target(bridge, observation.select(slice(max_refined)), solver)
        found = _refined_scores(model, target, network.truth[: len(target)], rng)
        rows, methods, reliable = zip(*found, strict=True)
        limit, n = Scores.concatenate(rows), len(rows)
        metrics |= {f"refined_{name}": value for name, value in limit.metrics(kinds).items()}
        metrics |= {
            "refined_cases": n,
            "refined_smc_share": methods.count("smc") / n,
            "refined_unreliable_share": reliable.count(False) / n,
            "mse_ratio": float(mse[:n].mean()) / metrics["refined_mse"],
            "all_gap": metrics["refined_all"] - float(network.log_density[:n].mean()),
        }
        calibration["refined"], _, calibration["refined_joint"] = limit.coverages()
        table["refined_mse"] = np.r_[zones_mse(limit), np.full(len(truth) - n, math.nan)]
    return Evaluation(metrics, calibration, table, observation, truth)


@torch.no_grad()
def _network_scores(
    model: Model, observation: Observation, truth: Tensor, rng: np.random.Generator
) -> Iterator[Scores]:
    size = max(1, refinement.VALUES_PER_CHUNK // (NETWORK_DRAWS * truth.shape[1]))
    for cases in torch.arange(len(truth)).split(size):
        q = model.encoder(observation.select(cases))
        z, log_q = network_draws(q, NETWORK_DRAWS, rng)
        yield Scores.of(z, log_q, truth[cases].numpy(), q.log_prob(truth[cases]).numpy())


def _constant_scores(model: Model, truth: Tensor) -> Scores:
    """Of the answer that ignores the measurement: the prior."""
    prior = model.encoder.prior
    mean, sd = prior.mean.expand_as(truth), prior.sd.expand_as(truth)
    parts = truth, mean, sd, prior.cdf(truth), prior.log_prob(truth), math.nan * truth[:, 0]
    return Scores(*(part.numpy() for part in parts))


def _refined_scores(
    model: Model, target: Target, truth: Array, rng: np.random.Generator
) -> Iterator[tuple[Scores, str, bool]]:
    """Each case's scores, with its sampling method and whether that was reliable."""
    work = REFINED_WORK if model.bridge.prior.model_error else EXACT_MODEL_WORK
    fit = target.fit_each(slice(len(truth)), truth[:, None])
    at_truth = target.log_prior(truth) + fit.log_likelihood[:, 0]
    for case, draws in enumerate(exact_posteriors(model.encoder, target, REFINED_ESS, rng)):
        log_q, own = draws.log_density - draws.log_evidence, at_truth[[case]] - draws.log_evidence
        scores = Scores.of(draws.z[None], log_q[None], truth[[case]], own, draws.weights)
        yield scores, draws.method, draws.reliable
        if target.solves * truth.shape[1] * model.bridge.n_modes > work:
            return
