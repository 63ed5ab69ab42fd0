"""The directions in which a point was seen."""

import numpy as np

from onboard.arrays import Floats, Records


def look_axes(points: Records) -> Floats:
    """[point, (range, cross, height), 3] unit vectors in the scene frame. The first points at the radar."""
    azimuth, elevation = (np.radians(points[name], dtype=float) for name in ("azimuth_deg", "elevation_deg"))
    level = np.stack([-np.sin(azimuth), np.cos(azimuth), np.zeros(len(points))], axis=1)
    sight = np.stack(
        [np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)], 1
    )
    return np.stack([sight, level, np.cross(sight, level)], axis=1)
