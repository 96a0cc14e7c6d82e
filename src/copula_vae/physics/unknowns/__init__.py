"""What is inferred: each unknown's name, kind, prior and effect on the structure."""
