"""Modes as arrays: in memory (`given.py`, `pyoma2.py`), or in .npz and .mat files (`files.py`).

`variables.py` settles what each variable of a file holds, `axes.py` what each axis counts, and
`read.py` makes the surveys.
"""

from copula_vae.formats.arrays.given import from_arrays
from copula_vae.formats.arrays.pyoma2 import from_pyoma2

__all__ = ["from_arrays", "from_pyoma2"]
