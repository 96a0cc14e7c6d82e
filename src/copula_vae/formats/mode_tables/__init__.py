"""Tables of modes.

1. `read.py` makes a `Table` (`table.py`) of each block that the table reader finds.
2. `reshape.py` gives each mode one row, and each sensor one column.
3. `columns.py` settles what each column holds, and `labels.py` which rows are one survey.
4. `rows.py` reads the surveys.
"""
