"""The parts of report.html. They need NumPy and Jinja alone, so that a diagnosis starts fast."""
