"""A benchmark that any method can enter: simulated measurements, and scores for its draws."""

from os import PathLike
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import kstest

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.measurements import Measurements
from copula_vae.physics.observation.noise import SensorGroups
from copula_vae.physics.observation.tracking import tracked
from copula_vae.vae.metrics import LEVELS, central_coverage

C2ST_CASES, C2ST_DRAWS, C2ST_FOLDS = 20, 1000, 3


class Simulation(NamedTuple):
    """Noisy `measurements`, as `diagnose` takes them, and their true states `z`, (n, unknowns)."""

    measurements: Measurements
    z: Array


def simulate(bridge: Bridge | str | PathLike[str], n: int, seed: int = 0) -> Simulation:
    """`n` states from the prior of a `bridge`, or of its file, each with a simulated survey.

    They are the test set of a training run whose `data.seed` is this `seed`.
    """
    from copula_vae.vae.data import held_out_scenarios  # Lightning is slow to import

    if not isinstance(n, int | np.integer) or n < 1:
        raise InputError(f"Cannot simulate {n!r} scenarios. Give a whole number, 1 or more.")
    bridge = tracked(bridge if isinstance(bridge, Bridge) else Bridge.from_file(bridge))
    z, observation, _ = held_out_scenarios(bridge, int(seed), int(n))
    # The solver's scale and sign would tell of the state, and no survey has them.
    shapes = SensorGroups(bridge).overlay(observation.shapes, bridge.healthy_modes().shapes)
    measurements = Measurements(
        labels=tuple(map(str, range(n))),
        mode_numbers=tuple(range(1, bridge.n_modes + 1)),
        frequencies=observation.frequencies.numpy(),
        shapes=shapes.numpy(),
        temperatures=np.full(n, np.nan),
        timestamps=np.full(n, "NaT", "M8[s]"),
    )
    return Simulation(measurements, z.numpy())


def score(draws: ArrayLike, z: ArrayLike, reference: ArrayLike | None = None) -> dict[str, float]:
    """Score equally weighted `draws` (n, draws, unknowns) against the true `z` (n, unknowns).

    The keys are `mse`, `coverage95`, `mace`, `sbc` and `tarp`. The last two are Kolmogorov-Smirnov
    distances from perfect calibration, and each has a `_p_value`. With `reference` draws of the
    same cases from the exact posterior, `mse_ratio` and `c2st` follow.
    """
    truth, rng = np.asarray(z, float), np.random.default_rng(0)
    own = _checked("draws", draws, truth)
    ranks = _ranks(own, truth, rng)
    coverage = central_coverage(ranks)
    # Simulation-based calibration (Talts et al., 2018), for the worst unknown.
    sbc = kstest(ranks, "uniform")
    # TARP (Lemos et al., 2023) ranks the truth by its distance from a random point.
    low, high = own.min((0, 1)), own.max((0, 1))
    points, unit = rng.uniform(low, high, truth.shape), np.where(high > low, high - low, 1)
    apart = np.linalg.norm((own - points[:, None]) / unit, axis=-1)
    tarp = kstest(_ranks(apart, np.linalg.norm((truth - points) / unit, axis=-1), rng), "uniform")
    scores = {
        "mse": np.mean((own.mean(1) - truth) ** 2),
        "coverage95": coverage[-1],
        "mace": abs(coverage - LEVELS).mean(),
        "sbc": sbc.statistic.max(),
        "sbc_p_value": min(1, sbc.pvalue.min() * truth.shape[1]),
        "tarp": tarp.statistic,
        "tarp_p_value": tarp.pvalue,
    }
    if reference is not None:
        exact = _checked("reference", reference, truth)
        scores["mse_ratio"] = scores["mse"] / np.mean((exact.mean(1) - truth) ** 2)
        pairs = zip(own[:C2ST_CASES], exact, strict=False)
        scores["c2st"] = np.mean([_c2st(*pair, rng) for pair in pairs])
    return {name: float(value) for name, value in scores.items()}


def _checked(name: str, given: ArrayLike, truth: Array) -> Array:
    # Broadcasting would score draws against other cases' truths, with no error.
    draws = np.asarray(given, float)
    if draws.ndim != 3 or draws.shape[::2] != truth.shape or not draws.size:
        raise InputError(
            f"The shape of {name} is {draws.shape}, and that of z is {truth.shape}. Give "
            "(n, draws, unknowns) and (n, unknowns)."
        )
    if draws.shape[1] < 10:
        raise InputError(f"{name} has {draws.shape[1]} for each case. Give 10 draws or more.")
    if not (np.isfinite(draws).all() and np.isfinite(truth).all()):
        raise InputError(f"{name} or z has values that are not finite. Leave those cases out.")
    return draws


def _ranks(draws: Array, truth: Array, rng: np.random.Generator) -> Array:
    """The truth's place among draws (n, draws, ...), exactly uniform if it is drawn like them."""
    below, level = ((compare(draws, truth[:, None])).sum(1) for compare in (np.less, np.equal))
    return (below + (level + 1) * rng.random(truth.shape)) / (draws.shape[1] + 1)


def _c2st(first: Array, second: Array, rng: np.random.Generator) -> float:
    """How often a classifier tells two samples apart (Lopez-Paz and Oquab, 2017): 0.5 if alike."""
    from sklearn.decomposition import PCA  # scikit-learn is slow to import
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.model_selection import cross_val_score
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    count = min(len(first), len(second), C2ST_DRAWS)
    draws = np.concatenate([rng.permutation(each)[:count] for each in (first, second)])
    # Trees cut along axes, and on the principal ones they see a wrong correlation too.
    forest = RandomForestClassifier(30, min_samples_leaf=10, random_state=0)
    classifier = make_pipeline(StandardScaler(), PCA(), forest)
    return cross_val_score(classifier, draws, np.repeat([0, 1], count), cv=C2ST_FOLDS).mean()
