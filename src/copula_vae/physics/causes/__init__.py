"""Every cause of a change, in each of its forms and sizes, solved once for a bridge."""
