"""The compiled part of the eigen-solvers."""
