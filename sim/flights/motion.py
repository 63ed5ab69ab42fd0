"""Where the platform is at any time, and how it is turned."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from onboard.arrays import Floats
from sim.flights.waypoints import Legs
from sim.scenario import Orbit, TimedTrack
from sim.waves import PEAK_TO_RMS, Waves

_SCENE_FROM_NORTH_EAST_DOWN = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])


@dataclass(frozen=True, kw_only=True)
class Pose:
    """The navigation unit at some times."""

    position_m: Floats
    """[time, 3] in the scene frame."""
    attitude_deg: Floats
    """[time, 3] heading from 0 to 360, clockwise from north; then pitch, nose up; then roll, right down."""

    @cached_property
    def axes(self) -> Floats:
        """[time, 3, 3] whose columns are forward, right and down, in the scene frame."""
        from scipy.spatial.transform import Rotation  # Slow to import, and circles do without it.

        turned = Rotation.from_euler("ZYX", self.attitude_deg, degrees=True)
        return np.asarray(_SCENE_FROM_NORTH_EAST_DOWN @ turned.as_matrix())

    def place_m(self, lever_arm_m: ArrayLike) -> Floats:
        """[time, 3] in the scene frame, of a point that is forward, right and down from the unit."""
        return self.position_m + self.axes @ np.asarray(lever_arm_m, np.float64)


class Motion:
    """A track and its gusts. Any time will do, also one beyond the flight's ends."""

    def __init__(self, track: TimedTrack, rng: np.random.Generator) -> None:
        self.track = track
        self.plan = _Laps(track) if isinstance(track, Orbit) else Legs(track)
        """The track in calm air."""
        self.lowest_m = self.plan.lowest_m - PEAK_TO_RMS * track.gust_m
        self._gusts = [Waves(rms, track.gust_s, 1, rng) for rms in 3 * [track.gust_m] + 3 * [track.gust_deg]]

    def pose(self, time_s: Floats) -> Pose:
        position_m, course_deg = self.plan.at(time_s)
        gusts = np.stack([waves.at(time_s[:, None]) for waves in self._gusts], axis=1)
        attitude_deg = gusts[:, 3:] + (self.track.crab_deg, self.track.pitch_deg, self.track.roll_deg)
        attitude_deg[:, 0] = (attitude_deg[:, 0] + course_deg) % 360
        return Pose(position_m=position_m + gusts[:, :3], attitude_deg=attitude_deg)


class _Laps:
    def __init__(self, track: Orbit) -> None:
        self._track = track
        self.duration_s = float(np.radians(track.sweep_deg) * track.radius_m / track.speed_m_per_s)
        self.lowest_m = track.altitude_m

    def at(self, time_s: Floats) -> tuple[Floats, Floats]:
        """Positions [time, 3] in the scene frame, and the course [time] in degrees clockwise from north."""
        track = self._track
        sense = 1 if track.direction == "counterclockwise" else -1
        azimuth = np.radians(track.start_deg) + sense * time_s * track.speed_m_per_s / track.radius_m
        level_m = track.center_m + track.radius_m * np.stack([np.cos(azimuth), np.sin(azimuth)], axis=1)
        position_m = np.column_stack([level_m, np.full(len(time_s), track.altitude_m)])
        return position_m, 90 - (np.degrees(azimuth) + 90 * sense)
