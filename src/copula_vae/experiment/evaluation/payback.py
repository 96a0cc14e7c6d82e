"""How well a network agrees with sampling that does without it, and when it repays its training."""

import math
import time

import numpy as np

from copula_vae.arrays import Mask
from copula_vae.experiment.site import Site
from copula_vae.inference.diagnosis.inference import Posterior
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.noise import Observation
from copula_vae.physics.unknowns.unknown import PLACES
from copula_vae.vae.encoder import Encoder

ESS = 1000  # a diagnosis's default
MOST_CASES = 104


def compare_with_sampling(
    encoder: Encoder, site: Site, surveys: Observation, seconds: float, seed: int
) -> dict[str, float]:
    """Metrics from the first of these test `surveys`, for a network that took `seconds` to make."""
    rng, surveys = np.random.default_rng(seed), surveys.select(slice(MOST_CASES))
    ways = {"sampling": (None, ESS), "refined": (encoder, ESS), "network": (encoder, None)}
    findings: dict[str, list[Mask]] = {}
    each: dict[str, float] = {}
    for way, (guide, ess) in ways.items():
        inference = site.inference(surveys, guide)
        list(inference.posteriors(ess, rng, [0]))  # compiles the samplers
        began = time.perf_counter()
        findings[way] = [_findings(site.bridge, found) for found in inference.posteriors(ess, rng)]
        each[way] = (time.perf_counter() - began) / len(findings[way])

    saved = each["sampling"] - each["refined"]
    same = {way: np.equal(findings[way], findings["sampling"]).all(1).mean() for way in ways}
    return {
        "compared_cases": len(findings["sampling"]),
        "agreement": float(same["network"]),
        "refined_agreement": float(same["refined"]),
        **{f"{way}_seconds_per_case": value for way, value in each.items()},
        "repaid_after": math.ceil(seconds / saved) if saved > 0 else math.inf,
    }


def _findings(bridge: Bridge, posterior: Posterior) -> Mask:
    """Which zones, supports and piers have probably lost stiffness."""
    columns = [i for i, u in enumerate(bridge.unknowns) if u.kind in PLACES]
    least = [bridge.unknowns[i].unchanged[0] for i in columns]
    return posterior.weights @ (posterior.states[:, columns] < least) > 0.5
