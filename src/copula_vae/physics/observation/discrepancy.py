"""The two data terms of the paper's loss."""

from torch import Tensor, nn

from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.close_modes import CloseModes, sort_clusters, turn_clusters
from copula_vae.physics.observation.noise import Observation, SensorGroups
from copula_vae.physics.solvers.solver import Modes


class Discrepancy(nn.Module):
    """The mean over modes of the squared error in standardised log frequency, and of 1 - MAC.

    The MAC terms of the sensor groups add, and a missing value adds nothing. Without the
    standardising, which is the authors', the frequencies count for almost nothing. Close modes are
    compared by the space that they span.
    """

    log_frequency_sd: Tensor  # (modes,)

    def __init__(self, bridge: Bridge, log_frequency_sd: Tensor) -> None:
        super().__init__()
        self.groups = SensorGroups(bridge)
        self.close_modes = CloseModes(bridge)
        self.register_buffer("log_frequency_sd", log_frequency_sd, persistent=False)

    def forward(self, observation: Observation, modes: Modes) -> tuple[Tensor, Tensor]:
        """Both terms, (...,), for leading axes that broadcast."""
        joined = self.close_modes(observation.frequencies)
        frequencies = sort_clusters(observation.frequencies, joined)
        shapes = turn_clusters(self.groups, modes.shapes, observation.shapes, joined)
        measured = ~frequencies.isnan()
        error = frequencies.nan_to_num(1.0).log() - modes.frequencies.log()
        frequency_term = (measured * error / self.log_frequency_sd).square().mean(-1)

        macs = self.groups.mac(observation.shapes, shapes, missing=1.0)
        return frequency_term, (1 - macs).sum(-1).mean(-1)
