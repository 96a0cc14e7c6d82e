"""Eigen-solvers. Each says which systems it accepts."""
