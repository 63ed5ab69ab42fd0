"""Where the platform and its antennas are at each pulse of a circle or a line."""

import numpy as np

from onboard.arrays import Floats, Ints
from sim.scenario import Antenna, CenteredTrack, Circle, Line

# Wander is a sine in ground range and another in altitude: cycles in a lap or a pass, and phase.
_RANGE_WANDER = (3, 0.4)
_ALTITUDE_WANDER = (2, 1.1)


def platform_positions(track: CenteredTrack, pulses: Ints) -> Floats:
    """[pulse, 3] in the scene frame. Any pulse index will do, also one beyond the flight's ends."""
    elevation = np.radians(track.elevation_deg)
    sense = 1 if track.direction == "counterclockwise" else -1
    if isinstance(track, Line):
        along_m = sense * (pulses - (track.pulses - 1) / 2) * track.spacing_m
        azimuth = np.full(len(pulses), np.radians(track.azimuth_deg))
        cycle = 2 * np.pi * along_m / track.length_m
    else:
        along_m = np.zeros(len(pulses))
        flown_deg = (pulses + 0.5) / track.pulses_per_deg
        azimuth = cycle = np.radians(track.start_deg + sense * flown_deg)
        elevation = elevation + np.radians(track.climb_deg_per_deg * flown_deg)

    def wander_m(cycles: int, phase: float) -> Floats:
        return np.asarray(track.wander_m * np.sin(cycles * cycle + phase))

    outward_m = track.range_m * np.cos(elevation) + wander_m(*_RANGE_WANDER)
    altitude_m = track.range_m * np.sin(elevation) + wander_m(*_ALTITUDE_WANDER)
    return _from_cylindrical(azimuth, along_m, outward_m, altitude_m)


def antenna_positions(antenna: Antenna, platform_m: Floats) -> Floats:
    """[pulse, 3] in the scene frame, for a platform at `platform_m` [pulse, 3]."""
    x, y, z = platform_m.T
    ground_m = np.hypot(x, y)
    cos, sin = np.cos(np.radians(antenna.above_deg)), np.sin(np.radians(antenna.above_deg))
    along_m, outward_m, up_m = antenna.offset_m
    return _from_cylindrical(
        np.arctan2(y, x),
        np.full_like(x, along_m),
        ground_m * cos - z * sin + outward_m,
        ground_m * sin + z * cos + up_m,
    )


def azimuths_deg(positions_m: Floats) -> Floats:
    """[position] from 0 to 360, as seen from the scene center."""
    return np.asarray(np.degrees(np.arctan2(positions_m[:, 1], positions_m[:, 0])) % 360)


def survey(track: CenteredTrack, looks: int) -> tuple[Floats, Floats]:
    """At most `looks` platform positions [look, 3] over the first lap, and the degrees each stands for."""
    pulses = track.pulses
    if isinstance(track, Circle):
        pulses = min(pulses, max(1, round(360 * track.pulses_per_deg)))
    bounds = np.linspace(0, pulses, min(looks, pulses) + 1).astype(np.int64)
    turned_deg = np.diff(azimuths_deg(platform_positions(track, bounds)))
    return platform_positions(track, (bounds[:-1] + bounds[1:]) // 2), np.abs((turned_deg + 180) % 360 - 180)


def _from_cylindrical(azimuth: Floats, along_m: Floats, outward_m: Floats, up_m: Floats) -> Floats:
    cos, sin = np.cos(azimuth), np.sin(azimuth)
    return np.stack([outward_m * cos - along_m * sin, outward_m * sin + along_m * cos, up_m], axis=1)
