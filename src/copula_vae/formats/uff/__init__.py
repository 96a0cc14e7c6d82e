"""Universal files (UFF, UNV).

`datasets.py` cuts a file up, `contents.py` reads the datasets, `placing.py` finds the nodes at each
sensor, and `read.py` takes the shapes there.
"""
