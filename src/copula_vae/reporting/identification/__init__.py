"""What `identify` writes: modes.csv, and a page on which an engineer can check the picks."""
