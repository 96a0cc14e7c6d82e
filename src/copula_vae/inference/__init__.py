"""From measured modes to what has changed: sampling, diagnosis and monitoring."""
