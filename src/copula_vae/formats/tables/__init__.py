"""The one table reader, for modes, records, weather logs and logbooks.

1. `delimited.py`, `workbook.py` or a format of data frames gives rows of cells, all as text.
2. `blocks.py` finds each table among the rows, with its header. `read.py` leads both steps.
3. `cells.py` and `dates.py` read a column's numbers and dates.
"""
