"""Structures, their unknowns, eigen-solvers and noise, and the `Bridge` that joins them."""
