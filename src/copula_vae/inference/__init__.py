"""From a trained encoder and a measurement to a checked diagnosis."""
