"""Whether this model, within this prior and this noise, explains a measurement."""

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.bridge import Bridge
from copula_vae.sampling.target import Draws

POOR_FIT = 0.01


def fit_p_value(draws: Draws, degrees_of_freedom: float) -> float:
    """The posterior predictive chance that fresh noise would leave larger residuals than these.

    It errs towards 0.5, so sound measurements fall under a level less often than the level says.
    """
    chi_square = torch.from_numpy(draws.chi_square)
    tail = torch.special.gammaincc(chi_square.new_tensor(degrees_of_freedom / 2), chi_square / 2)
    return min(float(draws.weights @ tail.numpy()), 1.0)


def explain_misfit(bridge: Bridge, residuals: Array, p_value: float) -> str:
    """Name the worst mode and sensor of the best fit's residuals, (modes, 1 + sensors), in sd."""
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
        "that is not vertical bending; or model error, which a baseline cancels."
    )
