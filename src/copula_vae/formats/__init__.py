"""Reading and writing users' files.

A measurement file takes this path, which `read.py` leads:

1. `mode_tables/`, `uff/` or `arrays/` turns it into a `Reading` (`surveys.py`). Names only propose
   what a column or variable holds (`headings.py`), and the bridge's model confirms it.
2. `joining.py` unites frequencies and shapes that were stored apart.
3. `validation.py` checks each survey, `cleaning.py` tidies it, and `Measurements` come out.
"""
