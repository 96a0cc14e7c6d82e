"""Tables of modes, in delimited text or in workbooks.

1. `delimited.py` (with `splitting.py`) or `workbook.py` cuts a file into rows of cells.
2. `blocks.py` finds each block of numbers among them, with its header.
3. `read.py` makes a `Table` (`table.py`) of each block, and leads it through the rest:
4. `pairs.py` unites the two halves of complex readings.
5. `reshape.py` gives a mode a row, if the file gave it a column or many rows.
6. `columns.py` settles what each column holds, and `labels.py` which rows are one survey.
7. `rows.py` reads the surveys.
"""
