"""Planning a survey, and identifying modes from its records."""
