"""The statistics of a monitored bridge's series. They need no model of the structure."""
