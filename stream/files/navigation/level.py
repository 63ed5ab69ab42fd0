"""The local level frame, which tilts against the scene frame by a degree in 111 km."""

import numpy as np
from sarkit import wgs84

from onboard.arrays import Floats
from stream.files.geodesy import SceneFrame


def level_axes(frame: SceneFrame, position_m: Floats) -> Floats:
    """[position, 3, 3] from east, north and up at each position [position, 3] to the scene frame."""
    # Unlike SceneFrame.to_ecf, this rounds a position the same way in a block of any size.
    ecf_m = frame.center_ecf_m + sum(position_m[:, [axis]] * frame.axes[axis] for axis in range(3))
    place = wgs84.cartesian_to_geodetic(ecf_m)
    east, up = frame.turned(wgs84.east(place)), frame.turned(wgs84.up(place))
    return np.stack([east, np.cross(up, east), up], axis=-1)
