"""Before and on site: what a layout of sensors can find, and modes from accelerations."""
