"""The result of diagnosing measurements."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from copula_vae.arrays import Array, Mask
from copula_vae.errors import InputError
from copula_vae.inference.diagnosis.monitored import Monitoring
from copula_vae.inference.quality.vetting import Vetted
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.unknowns.unknown import Unknown

if TYPE_CHECKING:  # they import Numba, which is slow
    from copula_vae.inference.diagnosis.as_built import Difference
    from copula_vae.inference.diagnosis.levels import Levels


class Status(StrEnum):
    """How far one measurement's answer can be trusted. Each member equals its string.

    >>> Status.POOR_FIT == "poor_fit"
    True
    """

    OK = "ok"
    POOR_FIT = "poor_fit"  # no listed cause explains the measurement
    UNRELIABLE = "unreliable"  # the draws may not be of the posterior


@dataclass(frozen=True)
class Changes:
    """The posterior of each unknown that is not a zone, for n measurements."""

    unknowns: tuple[Unknown, ...]  # (k,), each with its name, kind and x
    mean: Array  # (n, k), like the five below
    sd: Array
    q025: Array
    q50: Array
    q975: Array
    p_changed: Array  # the probability of a value outside the unknown's `unchanged` range
    samples: NDArray[np.float32]  # (n, draws, k): the same draws as the zones'


@dataclass(frozen=True)
class Diagnosis:
    """What has changed in a bridge, for each of n measurements, and how far to trust it."""

    bridge: Bridge  # with all the unknowns that were weighed, and the priors that were used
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
    p_stiffer: Array  # and of one over 1.1
    samples: NDArray[np.float32]  # (n, draws, zones), equally weighted; fewer draws for large n

    method: tuple[str, ...]  # (n,): network, importance or smc
    ess: Array  # (n,), NaN for the network alone
    fit_p_value: Array  # (n,)
    status: tuple[Status, ...]  # (n,)
    messages: tuple[str, ...]  # (n,): what the user should know of each one, or ""

    # What the likelihood saw: paired with the model's modes, and corrected by any baseline.
    measured_frequencies: Array  # (n, modes), Hz, NaN when missing
    measured_shapes: Array  # (n, modes, sensors), scaled and signed to overlay the fitted ones
    # The modes of a posterior draw that fits well.
    fitted_frequencies: Array  # (n, modes), Hz
    fitted_shapes: Array  # (n, modes, sensors), each type of sensor with a peak of 1

    notes: tuple[str, ...]  # what the user should know of the whole call
    rejected: dict[str, str]  # label: why that measurement was not diagnosed
    settings: dict[str, str]  # the model, baseline and options used, in words

    changes: Changes  # supports, bearings, modulus, weight, sensors, and what is unexplained
    # (n,): the probability that anything has changed. It holds whatever the status, since a
    # measurement that no state explains can still differ plainly from its baseline.
    p_changed: Array
    at_bound: Mask  # (n, unknowns): pressed against its prior's bound, so the truth may be worse
    has_baseline: bool
    as_built: tuple[Difference, ...]  # empty without a baseline
    swaps: dict[tuple[int, str], str] = field(default_factory=dict)  # by row and sensor: the other
    monitoring: Monitoring | None = None  # what more than 8 measurements show together
    # For alerts: the surveys as quality control left them, and their residuals unless pooled.
    vetted: Vetted | None = field(default=None, repr=False)
    levels: Levels | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.labels)

    def to_arviz(self) -> Any:
        """The draws as ArviZ's `InferenceData`, with `z`, by `measurement` and `unknown`."""
        try:
            import arviz
        except ImportError as error:
            raise InputError("This needs ArviZ: pip install 'copula-vae[arviz]'.") from error
        draws = np.concatenate([self.samples, self.changes.samples], -1).swapaxes(0, 1)
        names = [unknown.name for unknown in self.bridge.unknowns]
        coords = {"measurement": list(self.labels), "unknown": names}
        return arviz.from_dict({"z": draws[None]}, coords=coords, dims={"z": list(coords)})
