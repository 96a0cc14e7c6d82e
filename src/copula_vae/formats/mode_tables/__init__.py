"""Tables of modes.

1. `read.py` makes a `Table` (`table.py`) of each block that the table reader finds.
2. `pairs.py` unites the two halves of complex readings.
3. `reshape.py` gives a mode a row, if the file gave it a column or many rows.
4. `columns.py` settles what each column holds, and `labels.py` which rows are one survey.
5. `rows.py` reads the surveys.
"""
