"""The timetable of a track through waypoints: legs, the stops and turns between them, and hovers."""

import numpy as np

from onboard.arrays import Floats
from sim.scenario import Waypoints

_LEAST_LEVEL_M = 1e-6
_ABOUT_TURN_DEG = 1e-6
"""Within this of a reversal the turn is to the right, whatever the rounding."""


class Legs:
    """The platform is at rest at each corner and each hover, and otherwise starts and ends at speed."""

    def __init__(self, track: Waypoints) -> None:
        self._from_m = np.array(track.waypoints_m[:-1], np.float64)
        step_m = np.diff(track.waypoints_m, axis=0)
        length_m = np.linalg.norm(step_m, axis=1)
        self._direction = step_m / length_m[:, None]

        rests = np.ones(len(track.waypoints_m))
        rests[[0, -1]] = np.array(track.hover_s) > 0
        ramps = rests[:-1] + rests[1:]
        # A short leg ends before the platform is up to speed.
        reached = np.sqrt(2 * track.acceleration_m_per_s2 * length_m / np.maximum(ramps, 1))
        self._speed_m_per_s = np.minimum(track.speed_m_per_s, np.where(ramps > 0, reached, np.inf))
        ramp_s = self._speed_m_per_s / track.acceleration_m_per_s2
        self._rise_s, self._fall_s = rests[:-1] * ramp_s, rests[1:] * ramp_s
        self._leg_s = length_m / self._speed_m_per_s + ramps * ramp_s / 2

        self._course_deg = _courses_deg(step_m)
        if not track.turns:
            self._course_deg[:] = self._course_deg[0]
        change_deg = np.diff(self._course_deg, append=self._course_deg[-1])
        self._turn_deg = (change_deg + 180 - _ABOUT_TURN_DEG) % 360 - 180 + _ABOUT_TURN_DEG
        self._turn_s = np.abs(self._turn_deg) / track.turn_deg_per_s

        bounds_s = track.hover_s[0] + np.cumsum([0, *(self._leg_s + self._turn_s)])
        self._start_s = bounds_s[:-1]
        self.duration_s = float(bounds_s[-1] + track.hover_s[1])
        self.lowest_m = min(z for _, _, z in track.waypoints_m)

    def at(self, time_s: Floats) -> tuple[Floats, Floats]:
        """Positions [time, 3] in the scene frame, and the course [time] in degrees clockwise from north."""
        leg = np.maximum(np.searchsorted(self._start_s, time_s, side="right") - 1, 0)
        since_s, rise_s, fall_s = time_s - self._start_s[leg], self._rise_s[leg], self._fall_s[leg]
        arrived_s = since_s - self._leg_s[leg]
        at_speed_s = np.where(rise_s > 0, _ramped_s(since_s, rise_s), since_s)
        at_speed_s -= np.where(fall_s > 0, _ramped_s(arrived_s + fall_s, fall_s), 0)
        flown_m = self._speed_m_per_s[leg] * at_speed_s
        turned = _share(arrived_s, self._turn_s[leg])
        return (
            self._from_m[leg] + flown_m[:, None] * self._direction[leg],
            self._course_deg[leg] + self._turn_deg[leg] * turned**2 * (3 - 2 * turned),
        )


def _courses_deg(step_m: Floats) -> Floats:
    """[leg]. One that goes straight up or down keeps the course before it, or takes the first there is."""
    level = np.hypot(step_m[:, 0], step_m[:, 1]) > _LEAST_LEVEL_M
    latest = np.maximum.accumulate(np.where(level, np.arange(len(level)), level.argmax()))
    return np.asarray(np.degrees(np.arctan2(step_m[latest, 0], step_m[latest, 1])))


def _share(since_s: Floats, lasting_s: Floats) -> Floats:
    return np.asarray(np.clip(since_s / np.maximum(lasting_s, 1e-12), 0, 1))


def _ramped_s(since_s: Floats, ramp_s: Floats) -> Floats:
    """The integral of a smooth step from 0 to 1 that lasts `ramp_s`: acceleration has no jumps."""
    share = _share(since_s, ramp_s)
    return np.asarray(ramp_s * share**3 * (1 - share / 2) + np.maximum(since_s - ramp_s, 0))
