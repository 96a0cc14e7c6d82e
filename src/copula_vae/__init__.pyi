from .alerts.notification.sending import notify as notify
from .alerts.notification.sending import send_test_message as send_test_message
from .errors import InputError as InputError
from .experiment.fit import fit as fit
from .fieldwork.identification.pipeline import identify as identify
from .fieldwork.identification.result import Identification as Identification
from .fieldwork.planning.detectability.limits import Detectability as Detectability
from .fieldwork.planning.detectability.limits import detectability as detectability
from .fieldwork.planning.placement.plan import Placement as Placement
from .fieldwork.planning.placement.plan import place as place
from .formats.arrays.given import from_arrays as from_arrays
from .formats.arrays.pyoma2 import from_pyoma2 as from_pyoma2
from .formats.bridge_file.opensees.export import export_opensees as export_opensees
from .formats.logbook import read_logbook as read_logbook
from .formats.read import read_measurements as read_measurements
from .formats.results import write_results as write_results
from .inference.diagnosis.result import Changes as Changes
from .inference.diagnosis.result import Diagnosis as Diagnosis
from .inference.diagnosis.result import Status as Status
from .model import Model as Model
from .model import diagnose as diagnose
from .model import load as load
from .physics.bridge import Bridge as Bridge
from .physics.observation.measurements import Measurements as Measurements
from .physics.structures.sensors import Sensor as Sensor
from .physics.structures.structure import Part as Part
from .physics.structures.structure import Structure as Structure
from .physics.structures.system import System as System
from .physics.unknowns.effects import Effect as Effect
from .physics.unknowns.kinds import Kind as Kind
from .physics.unknowns.priors import NormalPrior as NormalPrior
from .physics.unknowns.priors import SparsePrior as SparsePrior
from .physics.unknowns.priors import UniformPrior as UniformPrior
from .physics.unknowns.unknown import Unknown as Unknown
from .physics.unknowns.wording import Wording as Wording
from .reporting.identification.output import (
    write_identification as write_identification,
)
from .reporting.overview.page import overview as overview
from .reporting.report import write_report as write_report
from .reporting.summary import write_summary as write_summary

__version__: str
