"""Draws from the exact posterior, by importance sampling and sequential Monte Carlo (SMC).

A *case* is one measurement of a `Target`. Start at `refinement.py`.
"""
