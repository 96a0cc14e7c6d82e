"""Where a bridge lost stiffness, how much, and how surely, from its measured modes.

The names in `__all__` are the public API. They load on first use, so that `--help` and a
mistyped command do not wait for PyTorch.
"""

from importlib import import_module
from typing import Any

from copula_vae.version import __version__ as __version__

_HOMES = {
    "Bridge": "bridge",
    "Diagnosis": "diagnosis.result",
    "InputError": "errors",
    "Measurements": "observation.measurements",
    "Model": "model",
    "load": "model",
    "read_measurements": "formats.read",
    "from_arrays": "formats.arrays",
    "from_pyoma2": "formats.arrays",
    "write_results": "formats.results",
    "write_report": "reporting.report",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
