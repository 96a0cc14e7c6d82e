"""Choosing where the sensors go."""
