"""Universal files (UFF, UNV).

`datasets.py` cuts a file up and reads its numbers. `geometry.py` and `modes.py` make sense of the
datasets, `placing.py` finds the nodes at each sensor, and `read.py` takes the shapes there.
"""
