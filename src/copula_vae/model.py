"""A trained model, as users hold it."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from copula_vae.bridge import Bridge
from copula_vae.diagnosis.result import Diagnosis
from copula_vae.formats.model_file import read_model, write_model
from copula_vae.observation.measurements import Measurements
from copula_vae.posterior.encoder import Encoder


class Model:
    """An encoder and the bridge that it was trained for. `load` opens one."""

    def __init__(self, bridge: Bridge, encoder: Encoder, training: dict[str, Any]) -> None:
        self.bridge, self.encoder, self.training = bridge, encoder.cpu().eval(), training
        self.source: str | None = None  # the file that it came from

    def save(self, path: str | PathLike[str]) -> None:
        write_model(Path(path), self.bridge, self.encoder, self.training)

    def diagnose(
        self,
        measurements: Measurements,
        *,
        baseline: Measurements | None = None,
        threshold: float = 0.9,
        refine: bool = True,
        pool: bool = False,
        ess: int = 1000,
        seed: int = 0,
        progress: Callable[[], object] | None = None,
    ) -> Diagnosis:
        """The posterior of each zone's stiffness factor, for each measurement.

        `baseline` holds surveys of the healthy bridge, against which model error cancels.
        `threshold` is the factor under which a zone counts as damaged. `refine` corrects the
        network's answer through the exact physics, to an effective sample size of `ess`. `pool`
        joins the measurements, as repeats of one state. `progress` is called after each one.
        """
        from copula_vae.diagnosis.pipeline import Options, diagnose

        options = Options(threshold, refine, pool, ess, seed)
        return diagnose(
            self.encoder, self.bridge, self._describe(), measurements, baseline, options, progress
        )

    def _describe(self) -> str:
        method = (
            f"{self.encoder.settings.posterior} posterior, {self.training['objective']} objective"
        )
        return f"{self.source} ({method})" if self.source else method


def load(path: str | PathLike[str]) -> Model:
    """Open a `model.pt`, or the one in a run's folder."""
    file = Path(path) / "model.pt" if Path(path).is_dir() else Path(path)
    model = Model(*read_model(file))
    model.source = str(Path(*file.parts[-2:]))
    return model
