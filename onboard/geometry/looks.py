"""The directions from which the radar sees a point."""

import numpy as np

from onboard.arrays import Floats, Records
from onboard.kernels.jit import inlined, lean_kernel


@inlined
def azimuth_deg(table: Floats, pulse: int, x_m: float, y_m: float, z_m: float) -> float:
    """Of the look from a point, midway between transmitter and receiver. `table` is a channel's geometry."""
    east = north = 0.0
    for row in (0, 3):
        x, y, z = table[row, pulse] - x_m, table[row + 1, pulse] - y_m, table[row + 2, pulse] - z_m
        range_m = np.sqrt(x * x + y * y + z * z)
        east, north = east + x / range_m, north + y / range_m
    # Straight above the point there is none.
    return float(np.degrees(np.arctan2(north, east))) if abs(east) + abs(north) > 1e-6 else np.nan


@inlined
def wrapped_deg(angle_deg: float) -> float:
    return float(angle_deg - 360 * np.rint(angle_deg / 360))


def azimuths_deg(geometry: Floats, center_m: tuple[float, float] = (0.0, 0.0)) -> Floats:
    """[channel, pulse] `azimuth_deg` from a point on the ground, for a geometry table."""
    out = np.empty((len(geometry), geometry.shape[2]))
    _azimuths_deg(geometry, float(center_m[0]), float(center_m[1]), out)
    return out


@lean_kernel
def _azimuths_deg(geometry: Floats, x_m: float, y_m: float, out: Floats) -> None:
    for channel, table in enumerate(geometry):
        for pulse in range(table.shape[1]):
            out[channel, pulse] = azimuth_deg(table, pulse, x_m, y_m, 0.0)


def look_axes(points: Records) -> Floats:
    """[point, (range, cross, height), 3] unit vectors in the scene frame. The first points at the radar."""
    azimuth, elevation = (np.radians(points[name], dtype=float) for name in ("azimuth_deg", "elevation_deg"))
    level = np.stack([-np.sin(azimuth), np.cos(azimuth), np.zeros(len(points))], axis=1)
    sight = np.stack(
        [np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)], 1
    )
    return np.stack([sight, level, np.cross(sight, level)], axis=1)
