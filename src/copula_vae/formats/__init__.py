"""Reading and writing users' files.

A measurement file takes this path, which `read.py` leads:

1. `tables/`, `uff/` or `arrays/` turns it into a `Reading` (`surveys.py`). Names only propose what
   a column or variable holds (`headings.py`); the bridge's model confirms it (`frequencies.py`,
   `healthy.py`).
2. `joining.py` unites frequencies and shapes that were stored apart.
3. `validation.py` checks each survey, `cleaning.py` tidies it, and `Measurements` come out.
"""
