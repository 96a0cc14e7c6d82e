"""From records of accelerations to modes. `pipeline.identify` is the way in."""
