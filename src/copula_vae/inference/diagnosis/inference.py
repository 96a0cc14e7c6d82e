"""From prepared measurements to their posteriors, and how far each can be trusted."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.inference.diagnosis.baseline import carry
from copula_vae.inference.diagnosis.preparation import Prepared
from copula_vae.inference.diagnosis.result import Status
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.noise import Observation, SensorGroups
from copula_vae.physics.solvers.solver import Modes
from copula_vae.vae.encoder import Encoder

MOST_ROWS = 1024  # in a batch
VALUES_PER_BATCH = 2**23  # of the errors that a batch's likelihood allows for: 64 MB
UNTRAINED = (
    "This network was not trained for such a measurement: one with gaps, or with no baseline. "
    "Leave refinement on."
)
OTHER_PEAK = (
    "The physics favours another explanation than the network's, so this measurement is unlike "
    "its training. Leave refinement on."
)


class Answer(NamedTuple):
    """What is said of one measurement, beside the statistics of its draws."""

    method: str
    ess: float
    p_value: float  # of the fit check
    best: Array  # a draw that fits well, as `Inference.fitted` takes it
    status: Status
    message: str
    p_changed: float | None = None  # None where the draws alone show it


class Posterior(NamedTuple):
    """One measurement's weighted draws."""

    states: Array  # (draws, unknowns)
    weights: Array  # (draws,)
    answer: Answer
    samples: Array | None = None  # equally weighted states, where resampling would repeat too many


class Inference(ABC):
    """Answers the `prepared` measurements. Any `encoder` was trained for the bridge `trained`."""

    def __init__(self, prepared: Prepared, trained: Bridge, encoder: Encoder | None) -> None:
        self.prepared, self.trained, self.encoder = prepared, trained, encoder

    def posteriors(
        self,
        ess: int | None,
        rng: np.random.Generator,
        chosen: list[int] | None = None,
        samples: int = 0,
    ) -> Iterator[Posterior]:
        """The posteriors of all rows, or the `chosen`. With no `ess`, they are not refined.

        `samples` is the number of equally weighted states that will be kept of each.
        """
        bridge = self.prepared.bridge
        values = (bridge.n_modes + len(bridge.sensors)) * bridge.n_modes * (1 + len(bridge.sensors))
        size = min(max(1, VALUES_PER_BATCH // values), MOST_ROWS)
        wanted = np.arange(len(self.prepared.cases)) if chosen is None else np.array(chosen, int)
        for start in range(0, len(wanted), size):
            yield from self._posteriors(wanted[start : start + size], ess, rng, samples)

    @abstractmethod
    def fitted(self, best: Array) -> Modes:
        """The modes (n, ...) that fit each measurement, with close ones turned to face it."""

    @abstractmethod
    def _posteriors(
        self, rows: Indices, ess: int | None, rng: np.random.Generator, samples: int
    ) -> Iterator[Posterior]: ...

    def _for_network(self, rows: Indices) -> Observation:
        """These rows, carried over to the bridge that the network was trained for."""
        prepared = self.prepared
        observation, joined = prepared.observation.select(rows), prepared.cases.joined[rows]
        is_as_built = prepared.baseline and prepared.baseline.as_built
        if not is_as_built or prepared.bridge.unknowns == self.trained.unknowns:
            return observation
        ends = prepared.bridge.healthy_modes(), self.trained.healthy_modes()
        carried = carry(SensorGroups(self.trained), Modes(*observation[:2]), *ends, joined)
        return Observation(*carried, *observation[2:])


def fell_short(reached: float, ess: int) -> str:
    return (
        f"Sampling reached an effective size of {reached:.0f}, short of {ess}, so the answer may "
        "be off. Try fewer zones, or a lower --ess."
    )
