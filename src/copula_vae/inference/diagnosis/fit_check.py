"""Whether this model, within this prior and this noise, explains a measurement."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.inference.sampling.target import Draws, Target
from copula_vae.physics.bridge import Bridge

POOR_FIT = 0.01
TABLE_STEP, TABLE_REACH = 0.02, 38  # in χ; that far above its usual size, the tail underflows


class FitCheck(NamedTuple):
    """How well one measurement is explained. The last two fields are filled for a poor fit."""

    # The posterior predictive chance that fresh noise would leave larger residuals than these.
    # It errs towards 0.5, so sound measurements fall under a level less often than the level says.
    p_value: float
    best: Array  # (unknowns,): the most probable of the draws
    residuals: Array = np.zeros((0, 0))  # (modes, 1 + sensors): that draw's, in sds
    excess_noise: tuple[float, float] = (1.0, 1.0)  # factors on σ_f and σ_φ that would explain them


def check_fit(target: Target, case: int, draws: Draws) -> FitCheck:
    tails = _tail(draws.chi_square, max(target.likelihood.degrees_of_freedom[case], 1))
    p_value = min(float(draws.weights @ tails), 1)
    best = draws.z[draws.log_density.argmax()].copy()  # a view would keep every draw alive
    if p_value >= POOR_FIT:
        return FitCheck(p_value, best)
    residuals = target.fit(case, best[None], residuals=True).residuals[0]
    squares = np.array([(residuals[:, 0] ** 2).sum(), (residuals[:, 1:] ** 2).sum()])
    counts = target.likelihood.counts[case].sum(0).clip(min=1)
    # The fit can pass one kind's error on to the other, so neither gets less than both together.
    frequency, shape = np.sqrt(np.maximum(squares / counts, max(squares.sum() / counts.sum(), 1)))
    return FitCheck(p_value, best, residuals, (float(frequency), float(shape)))


def _tail(chi_square: Array, free: float) -> Array:
    """The chance of a larger χ². A table is ten times as fast as the function itself."""
    logs = _log_tails(free)
    place = (np.sqrt(chi_square.clip(min=0)) / TABLE_STEP).clip(max=len(logs) - 1.001)
    left = place.astype(np.intp)
    return np.exp(logs[left] + (place - left) * (logs[left + 1] - logs[left]))


@lru_cache(maxsize=256)
def _log_tails(free: float) -> Array:
    chi = torch.arange(0, free**0.5 + TABLE_REACH, TABLE_STEP, dtype=torch.float64)
    tails = torch.special.gammaincc(chi.new_tensor(free / 2), chi**2 / 2)
    return tails.clamp(min=1e-300).log().numpy()


def explain_misfit(bridge: Bridge, check: FitCheck) -> str:
    """Name the worst mode and sensor of the best fit."""
    residuals, p_value = check.residuals, check.p_value
    frequency, shape = residuals[:, 0], residuals[:, 1:]
    text = f"No state of this bridge explains the measurement (p = {p_value:.1g})."
    if shape.any() and abs(shape).max() > abs(frequency).max():
        mode, sensor = ((shape**2).sum(axis).argmax() for axis in (1, 0))
        text += (
            f" The worst shape is mode {mode + 1}, and the worst sensor is "
            f"{bridge.sensors[sensor].label}, up to {abs(shape[:, sensor]).max():.1f} sd off."
        )
        causes = "swapped cables, or a sensor that is misplaced, reversed or has the wrong gain"
    else:
        mode = abs(frequency).argmax()
        side = "high" if frequency[mode] > 0 else "low"
        size = f"{abs(frequency[mode]):.1f} sd too {side}"
        text += f" The worst is the frequency of mode {mode + 1}, {size}."
        causes = "a wrong E, I, mass or support in the bridge file, or temperature"
        if side == "low":
            causes += "; a loss beyond the prior's lower bound"
    spread = np.median(abs(residuals[residuals != 0])) / 0.6745
    noise = f" (about {spread:.1f} times)" if spread > 1.5 else ""
    return (
        f"{text} Likely causes: {causes}; more noise than the bridge file states{noise}; a mode "
        "that the model does not have; or model error, which a baseline cancels."
    )
