"""The compiled part of the banded eigen-solver. Importing its modules imports Numba."""
