"""A whole flight calibrates its installation and its track. See docs/calibration.md."""
