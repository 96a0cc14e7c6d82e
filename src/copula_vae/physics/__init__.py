"""Bridges, their finite-element modes, and the noise of measuring them."""
