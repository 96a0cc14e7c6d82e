"""Weights & Biases: a job's run, a sweep's table and dashboard, and later uploads."""
