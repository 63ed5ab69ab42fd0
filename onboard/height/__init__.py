"""From a detection to a point in 3D, by interferometry or by tomography."""
