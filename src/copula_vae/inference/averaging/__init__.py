"""Bayesian model averaging over sets of causes, for a model that is only roughly right.

docs/likelihood.md has the model. Start at `posterior.py`.
"""
