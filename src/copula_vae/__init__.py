"""Where a bridge lost stiffness, how much, and how surely, from its measured modes.

The names in `__all__` are the public API. They load on first use, so that `--help` and a
mistyped command do not wait for PyTorch. Type checkers read the imports instead.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from copula_vae.version import __version__ as __version__

if TYPE_CHECKING:
    from copula_vae.bridge import Bridge as Bridge
    from copula_vae.bridge_file.opensees.export import export_opensees as export_opensees
    from copula_vae.diagnosis.result import Changes as Changes
    from copula_vae.diagnosis.result import Diagnosis as Diagnosis
    from copula_vae.diagnosis.result import Status as Status
    from copula_vae.errors import InputError as InputError
    from copula_vae.formats.arrays.given import from_arrays as from_arrays
    from copula_vae.formats.arrays.pyoma2 import from_pyoma2 as from_pyoma2
    from copula_vae.formats.read import read_measurements as read_measurements
    from copula_vae.formats.results import write_results as write_results
    from copula_vae.identification.pipeline import identify as identify
    from copula_vae.identification.result import Identification as Identification
    from copula_vae.model import Model as Model
    from copula_vae.model import diagnose as diagnose
    from copula_vae.model import load as load
    from copula_vae.notification.sending import notify as notify
    from copula_vae.notification.sending import send_test_message as send_test_message
    from copula_vae.observation.measurements import Measurements as Measurements
    from copula_vae.reporting.identification.output import (
        write_identification as write_identification,
    )
    from copula_vae.reporting.overview.page import overview as overview
    from copula_vae.reporting.report import write_report as write_report
    from copula_vae.reporting.summary import write_summary as write_summary
    from copula_vae.structures.sensors import Sensor as Sensor
    from copula_vae.structures.structure import Part as Part
    from copula_vae.structures.structure import Structure as Structure
    from copula_vae.structures.system import System as System
    from copula_vae.survey.detectability.limits import Detectability as Detectability
    from copula_vae.survey.detectability.limits import detectability as detectability
    from copula_vae.survey.placement.plan import Placement as Placement
    from copula_vae.survey.placement.plan import place as place
    from copula_vae.training.fit import fit as fit
    from copula_vae.unknowns.effects import Effect as Effect
    from copula_vae.unknowns.kinds import Kind as Kind
    from copula_vae.unknowns.priors import NormalPrior as NormalPrior
    from copula_vae.unknowns.priors import SparsePrior as SparsePrior
    from copula_vae.unknowns.priors import UniformPrior as UniformPrior
    from copula_vae.unknowns.unknown import Unknown as Unknown
    from copula_vae.unknowns.wording import Wording as Wording
else:
    _HOMES = {
        "Bridge": "bridge",
        "export_opensees": "bridge_file.opensees.export",
        "Changes": "diagnosis.result",
        "Diagnosis": "diagnosis.result",
        "Status": "diagnosis.result",
        "InputError": "errors",
        "from_arrays": "formats.arrays.given",
        "from_pyoma2": "formats.arrays.pyoma2",
        "read_measurements": "formats.read",
        "write_results": "formats.results",
        "Model": "model",
        "diagnose": "model",
        "load": "model",
        "notify": "notification.sending",
        "send_test_message": "notification.sending",
        "Measurements": "observation.measurements",
        "write_identification": "reporting.identification.output",
        "overview": "reporting.overview.page",
        "write_report": "reporting.report",
        "write_summary": "reporting.summary",
        "Sensor": "structures.sensors",
        "Part": "structures.structure",
        "Structure": "structures.structure",
        "System": "structures.system",
        "Detectability": "survey.detectability.limits",
        "detectability": "survey.detectability.limits",
        "identify": "identification.pipeline",
        "Identification": "identification.result",
        "Placement": "survey.placement.plan",
        "place": "survey.placement.plan",
        "fit": "training.fit",
        "Effect": "unknowns.effects",
        "NormalPrior": "unknowns.priors",
        "SparsePrior": "unknowns.priors",
        "UniformPrior": "unknowns.priors",
        "Unknown": "unknowns.unknown",
        "Kind": "unknowns.kinds",
        "Wording": "unknowns.wording",
    }
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted(__all__)
