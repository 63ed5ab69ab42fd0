"""Buildings of dielectric slabs, and the echoes of their corners and joints."""
