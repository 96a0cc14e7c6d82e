"""Structures: each gives its stiffness and mass in parts, and the rows that sensors read."""
