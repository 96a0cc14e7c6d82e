"""Eigen-solvers, and the decoder that chooses among them."""
