"""Modes as arrays: in memory (`given.py`, `pyoma2.py`), or in stored variables (`files.py`)."""
