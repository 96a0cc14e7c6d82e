"""The result of diagnosing measurements."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from copula_vae.arrays import Array
from copula_vae.bridge import Bridge


@dataclass(frozen=True)
class Diagnosis:
    """Each zone's posterior stiffness factor, for n measurements, and how far to trust it."""

    bridge: Bridge
    labels: tuple[str, ...]  # (n,)
    timestamps: NDArray[np.datetime64]  # (n,), NaT when absent
    temperatures: Array  # (n,), °C, NaN when absent
    threshold: float

    mean: Array  # (n, zones), like the five below
    sd: Array
    q025: Array
    q50: Array
    q975: Array
    p_damaged: Array  # the probability of a factor under the threshold
    samples: NDArray[np.float32]  # (n, draws, zones), equally weighted; fewer draws for large n

    method: tuple[str, ...]  # (n,): network, importance or smc
    ess: Array  # (n,), NaN for the network alone
    fit_p_value: Array  # (n,)
    status: tuple[str, ...]  # (n,): ok, poor_fit or unreliable
    messages: tuple[str, ...]  # (n,): what the user should know of each one, or ""

    # What the likelihood saw: paired with the model's modes, and corrected by any baseline.
    measured_frequencies: Array  # (n, modes), Hz, NaN when missing
    measured_shapes: Array  # (n, modes, sensors), scaled and signed to overlay the fitted ones
    # The modes of the posterior draw that fits best.
    fitted_frequencies: Array  # (n, modes), Hz
    fitted_shapes: Array  # (n, modes, sensors), each type of sensor with a peak of 1

    notes: tuple[str, ...]  # what the user should know of the whole call
    rejected: dict[str, str]  # label: why that measurement was not diagnosed
    settings: dict[str, str]  # the model, baseline and options used, in words

    def __len__(self) -> int:
        return len(self.labels)
