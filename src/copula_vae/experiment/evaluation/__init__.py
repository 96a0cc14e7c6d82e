"""Scores of a model against simulated truth, and the paper's reference posterior."""
