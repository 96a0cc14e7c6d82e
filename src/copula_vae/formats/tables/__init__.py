"""The one table reader, for modes, records, weather logs and logbooks.

1. `read.py` gives rows of cells, all as text, and has `delimited.py` cut those of a text file.
2. `blocks.py` finds each table among the rows, with its header.
3. `cells.py` and `dates.py` read a column's numbers and dates.
"""
