"""Planning a survey: what a layout of sensors can detect, and where to place them."""
