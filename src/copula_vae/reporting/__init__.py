"""Pages and drawings for engineers and owners."""
