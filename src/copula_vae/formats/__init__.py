"""Measurement readers and result writers."""
