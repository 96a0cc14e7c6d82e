"""Modes as arrays: in memory (`given.py`, `pyoma2.py`), or in .npz and .mat files (`files.py`).

`variables.py` settles what each variable of a file holds, `axes.py` what each axis counts, and
`read.py` makes the surveys.
"""
