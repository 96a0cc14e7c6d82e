"""Where a bridge lost stiffness, how much, and how surely, from its measured modes.

The names in `__init__.pyi` are the public API. They load on first use, so that `--help` and a
mistyped command do not wait for PyTorch.
"""

import lazy_loader

from copula_vae.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
