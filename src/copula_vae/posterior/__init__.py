"""Posterior families, and the encoder that chooses a member."""
