"""Where the radar is and what it can see: look angles, the beam and the grid of tiles."""
