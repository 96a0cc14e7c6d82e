"""Draws from the exact posterior, by importance sampling and sequential Monte Carlo."""
