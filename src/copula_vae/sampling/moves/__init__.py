"""Cheap Metropolis moves on the true prior × a Gaussian likelihood, compiled.

Each unknown of a particle is given one component of its prior. With a normal standing in for each
of those, the posterior would be Gaussian, and that Gaussian shapes the proposals. The true
densities accept or refuse them. A normal is written as exp(pull c - precision c²/2).
"""
