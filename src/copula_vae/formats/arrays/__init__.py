"""Modes as arrays: in memory (`given.py`, `pyoma2.py`), or in .npz and .mat files (`files.py`).

`axes.py` settles what each axis counts, and `read.py` gives each mode its row.
"""
