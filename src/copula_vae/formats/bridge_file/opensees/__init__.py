"""From an OpenSeesPy model to a bridge file's `matrices`."""
