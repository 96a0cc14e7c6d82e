"""Whether this model, within this prior and this noise, explains a measurement."""

import numpy as np
import torch

from copula_vae.arrays import Array
from copula_vae.physics.bridge import Bridge

POOR_FIT = 0.01


def p_value_of(chi_square: Array, weights: Array, free: float) -> float:
    """The posterior predictive chance that fresh noise would leave a larger χ² than these draws.

    It errs towards 0.5, so sound measurements fall under a level less often than the level says.
    """
    # The tail is smooth in χ, so it is worked out at a few places only.
    chi = np.sqrt(chi_square.astype(float).clip(min=0))
    grid = np.linspace(chi.min(), min(chi.max(), chi.min() + 12) + 1e-9, 128)
    tails = torch.special.gammaincc(torch.tensor(max(free, 1) / 2), torch.from_numpy(grid**2 / 2))
    logs = np.interp(chi, grid, tails.clamp(min=1e-300).log().numpy())
    return min(float(weights @ np.exp(logs)), 1)


def explain_misfit(bridge: Bridge, residuals: Array) -> str:
    """Name the worst mode and sensor, from the best fit's `residuals` (modes, 1 + sensors)."""
    frequency, shape = residuals[:, 0], residuals[:, 1:]
    if shape.any() and abs(shape).max() > abs(frequency).max():
        mode, sensor = ((shape**2).sum(axis).argmax() for axis in (1, 0))
        text = (
            f"The worst shape is mode {mode + 1}, and the worst sensor is "
            f"{bridge.sensors[sensor].label}, up to {abs(shape[:, sensor]).max():.1f} sd off."
        )
        causes = "swapped cables, or a sensor that is misplaced, reversed or has the wrong gain"
    else:
        mode = abs(frequency).argmax()
        side = "high" if frequency[mode] > 0 else "low"
        size = f"{abs(frequency[mode]):.1f} sd too {side}"
        text = f"The worst is the frequency of mode {mode + 1}, {size}."
        causes = "a wrong E, I, mass or support in the bridge file, or temperature"
        if side == "low":
            causes += "; a loss beyond the prior's lower bound"
    spread = np.median(abs(residuals[residuals != 0])) / 0.6745
    noise = f" (about {spread:.1f} times)" if spread > 1.5 else ""
    return (
        f"{text} Likely causes: {causes}; more noise than the bridge file states{noise}; a mode "
        "that the model does not have; or model error, which a baseline cancels."
    )
