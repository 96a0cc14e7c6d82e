"""The compiled part of the eigen-solvers. Importing its modules imports Numba."""
