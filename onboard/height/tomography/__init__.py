"""Tomography: one or two scatterers in a cell, from three or more antennas or passes."""
