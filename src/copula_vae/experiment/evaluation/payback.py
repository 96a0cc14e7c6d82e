"""How well a network agrees with sampling that does without it, and when it repays its training."""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from copula_vae.arrays import Array, Mask
from copula_vae.inference.diagnosis.inference import draws_alone
from copula_vae.inference.sampling.refinement import network_alone, refine
from copula_vae.inference.sampling.target import Target
from copula_vae.physics.bridge import Bridge
from copula_vae.vae.encoder import Encoder

ESS = 1000  # a diagnosis's default
MOST_CASES = 104
WORK = 2.5e8  # solves × unknowns × modes, after which sampling takes no more cases


def compare_with_sampling(
    encoder: Encoder, target_of: Callable[[slice], Target], cases: int, seconds: float, seed: int
) -> dict[str, float]:
    """Metrics from the first of so many test `cases`, for a network that took `seconds` to make."""
    rng, cases = np.random.default_rng(seed), min(cases, MOST_CASES)
    ways: dict[str, Callable[[Target], Iterator[tuple[Array, Array]]]] = {
        "sampling": lambda t: ((d.z, d.weights) for d in refine(None, t, ESS, rng)),
        "refined": lambda t: ((d.z, d.weights) for d in refine(encoder, t, ESS, rng)),
        "network": lambda t: (
            (z, np.full(len(z), 1 / len(z)))
            for z, _ in network_alone(encoder, t, draws_alone(encoder), rng)
        ),
    }
    findings: dict[str, list[Mask]] = {way: [] for way in ways}
    each: dict[str, float] = {}
    for way, sample in ways.items():
        list(sample(target_of(slice(1))))  # compiles the samplers
        target, began = target_of(slice(cases)), time.perf_counter()
        for answer in sample(target):
            findings[way].append(_findings(target.bridge, *answer))
            each[way] = (time.perf_counter() - began) / len(findings[way])
            if (
                way == "sampling"
                and target.solves * len(target.prior) * target.bridge.n_modes > WORK
            ):
                break
        cases = len(findings[way])

    saved = each["sampling"] - each["refined"]
    same = {way: np.equal(findings[way], findings["sampling"]).all(1).mean() for way in ways}
    return {
        "compared_cases": len(findings["sampling"]),
        "agreement": float(same["network"]),
        "refined_agreement": float(same["refined"]),
        **{f"{way}_seconds_per_case": value for way, value in each.items()},
        "repaid_after": math.ceil(seconds / saved) if saved > 0 else math.inf,
    }


def _findings(bridge: Bridge, z: Array, weights: Array) -> Mask:
    """Which zones and supports have probably lost stiffness."""
    columns = [i for i, u in enumerate(bridge.unknowns) if u.kind in ("zone", "support")]
    least = [bridge.unknowns[i].unchanged[0] for i in columns]
    return weights @ (z[:, columns] < least) > 0.5
