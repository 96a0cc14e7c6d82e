"""Compiled Metropolis-within-Gibbs updates on the true prior × a Gaussian surrogate likelihood.

Each unknown has a latent indicator of its prior's mixture component (George and McCulloch, 1993).
With each component replaced by a normal, the posterior has a *Gaussian approximation*, which
shapes the proposals. The true densities accept or reject them. A normal is written with its
precision and its natural parameter, precision × mean: exp(natural c - precision c²/2).

The few tuning values here are compiled into the kernel, and so are not in `settings.py`.
"""
