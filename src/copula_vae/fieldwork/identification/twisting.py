"""Numbered modes that may be twisting ones.

A beam's model does not twist, and sensors along one edge of a deck see a twisting mode as a bending
one. If the bending mode was not excited, the twisting one can take its number.
"""

import numpy as np

from copula_vae.arrays import Array
from copula_vae.fieldwork.identification.result import Survey
from copula_vae.fieldwork.identification.settings import TWISTING
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.mac import mac
from copula_vae.text import listing


def twist_warning(survey: Survey, bridge: Bridge, healthy: Array) -> str:
    """`healthy` is the model's frequencies (modes,). "" if no mode is in doubt."""
    if any(sensor.y is not None or sensor.dof is not None for sensor in bridge.sensors):
        return ""
    ratios = {m: one.frequency / healthy[m] for m, one in survey.modes.items()}
    automatic = sorted(ratios.keys() - survey.chosen.keys())
    doubtful = [m for m in automatic if _is_too_high(m, ratios) or _has_twin(m, survey)]
    if not doubtful:
        return ""
    modes = listing(
        f"mode {m + 1} at {survey.modes[m].frequency:.3g} Hz (the model's is at {healthy[m]:.3g})"
        for m in doubtful
    )
    return (
        f"May be twisting modes, not bending ones: {modes}. A line of sensors cannot tell the two "
        "apart. Check with a sensor on the other edge of the deck before you trust a diagnosis."
    )


def _is_too_high(mode: int, ratios: dict[int, float]) -> bool:
    others = [ratio for m, ratio in ratios.items() if m != mode]
    usual = max(1.0, float(np.median(others))) if others else np.inf
    return ratios[mode] > min(TWISTING.above_model, TWISTING.above_others * usual)


def _has_twin(mode: int, survey: Survey) -> bool:
    """Whether a mode with no number has the same shape, and a frequency that could serve too."""
    one = survey.modes[mode]
    return np.isfinite(one.shape).sum() > 1 and any(
        abs(np.log(other.frequency / one.frequency)) < TWISTING.twin_frequency
        and mac(one.shape, np.nan_to_num(other.shape)) > TWISTING.twin_mac
        for other in survey.unnumbered
    )
