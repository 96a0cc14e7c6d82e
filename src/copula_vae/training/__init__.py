"""Training runs: data, objectives, checkpoints and tracking."""
