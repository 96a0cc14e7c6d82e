"""Operational modal analysis: modes from records of accelerations, by `pipeline.identify`."""
