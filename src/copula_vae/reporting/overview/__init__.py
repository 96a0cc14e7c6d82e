"""One page for all of an owner's bridges. This imports no torch."""
