"""Figures, the HTML report and sweep tables."""
