"""Universal files (UFF, UNV), from `datasets.py` by `contents.py` and `placing.py` to `read.py`."""
