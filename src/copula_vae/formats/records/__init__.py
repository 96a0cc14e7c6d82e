"""Records of accelerations, read a piece at a time. `read.open_records` is the way in."""
