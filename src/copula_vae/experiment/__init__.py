"""Hydra jobs, W&B, Slurm, scoring, and a run's figures."""
