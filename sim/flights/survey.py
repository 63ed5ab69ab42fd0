"""For the truth: over what angle a flight sees each center, and what its best aperture gathers."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats, Ints
from onboard.kernels.jit import lean_kernel
from sim.flights.footprint import Footprint
from sim.flights.motion import Motion
from sim.flights.patches import Patches
from sim.meshes.features import norm
from sim.scenario import Scenario

_LOOKS_AN_APERTURE = 6
_STAGGERS = 4
"""Apertures are tried at this many starts within the width of one."""
_TRACK_SAMPLES = 128


class View(NamedTuple):
    """The centers that may echo at one look."""

    centers: Ints
    rcs_m2: Floats
    """[center] from there, in its strongest polarization."""
    strong: Bools
    """[center] whether that is about its best."""


class Survey:
    def __init__(self, scenario: Scenario, motion: Motion, aperture_deg: float) -> None:
        self._scenario, self._motion, self._aperture_deg = scenario, motion, aperture_deg
        self._speed_m_per_s = motion.track.speed_m_per_s

    def times_s(self, position_m: Floats) -> Floats:
        """[look] so close together that the nearest of `position_m` [center, 3] has several an aperture."""
        radar, plan, patches = self._scenario.radar, self._motion.plan, Patches(position_m)
        track_m, _ = plan.at(np.linspace(0, plan.duration_s, _TRACK_SAMPLES))
        apart_m = min((norm(patches.center_m - at_m) - patches.radius_m).min(initial=1e9) for at_m in track_m)
        apart_m -= self._speed_m_per_s * plan.duration_s / _TRACK_SAMPLES / 2
        below_m = plan.lowest_m - position_m[:, 2].max(initial=-1e9)
        beam = self._scenario.beam
        span_deg = min(self._aperture_deg, beam.azimuth_deg / 2 if beam else np.inf)
        step_m = max(apart_m, below_m, radar.near_m) * np.radians(span_deg) / _LOOKS_AN_APERTURE
        step_s = max(step_m / self._speed_m_per_s, 1 / radar.pulses_per_s)
        return np.linspace(0, plan.duration_s, int(plan.duration_s / step_s) + 2)

    def footprints(self, times_s: Floats) -> Iterator[Footprint]:
        return (Footprint(self._scenario, self._motion.pose(time_s)) for time_s in times_s[:, None])

    def measure(self, position_m: Floats, times_s: Floats, views: Iterable[View]) -> tuple[Floats, Floats]:
        """[center] the widest azimuth over which it is seen without a break, and its best aperture's energy.

        That is the sum of the echoes' power over the pulses, had they been weighted evenly in angle.
        Angles are those of the track in calm air, so that a hover adds nothing.
        """
        count = len(position_m)
        last_look, passes = np.full(count, -2), np.zeros((count, 5))
        apertures, best = np.zeros((count, _STAGGERS, 4)), np.zeros((count, 2))
        pulses = (times_s[1] - times_s[0]) * self._scenario.radar.pulses_per_s
        looks = zip(self.footprints(times_s), self._motion.plan.at(times_s)[0], views, strict=True)
        for look, (footprint, calm_m, (centers, rcs_m2, strong)) in enumerate(looks):
            at_m = position_m[centers]
            antenna_m = footprint.pose.place_m(self._scenario.antennas[0].offset_m)
            amplitude = np.sqrt(rcs_m2) * footprint.gains(at_m, antenna_m)[0]
            azimuth_deg = np.degrees(np.arctan2(calm_m[1] - at_m[:, 1], calm_m[0] - at_m[:, 0]))
            seen = centers, azimuth_deg, amplitude.astype(np.float64), strong & footprint.abeam(at_m)
            _tally((last_look, passes, apertures, best), seen, look, self._aperture_deg)
        return np.minimum(best[:, 0], 360), best[:, 1] * pulses


@lean_kernel
def _tally(
    state: tuple[Ints, Floats, Floats, Floats],
    seen: tuple[Ints, Floats, Floats, Bools],
    look: int,
    aperture_deg: float,
) -> None:
    """Add one look to each center's running sums.

    `passes` is [center, (unwrapped azimuth, amplitude, whether in view, least and most azimuth in view)],
    `apertures` is [center, stagger, (number, sums of weight, of its square, of weighted amplitude)],
    and `best` is [center, (span, energy for one pulse a look)].
    """
    last_look, passes, apertures, best = state
    centers, azimuth_deg, amplitude, in_view = seen
    for k in range(len(centers)):
        if amplitude[k] == 0:
            continue
        n = centers[k]
        unbroken, last_look[n] = last_look[n] == look - 1, look
        turn_deg = (azimuth_deg[k] - passes[n, 0] + 180) % 360 - 180
        now_deg, mean = passes[n, 0] + turn_deg, (amplitude[k] + passes[n, 1]) / 2
        if not (unbroken and in_view[k] and passes[n, 2]):
            passes[n, 3] = passes[n, 4] = now_deg
        passes[n, 0], passes[n, 1], passes[n, 2] = now_deg, amplitude[k], in_view[k]
        passes[n, 3], passes[n, 4] = min(passes[n, 3], now_deg), max(passes[n, 4], now_deg)
        best[n, 0] = max(best[n, 0], passes[n, 4] - passes[n, 3])
        for stagger in range(_STAGGERS):
            sums = apertures[n, stagger]
            number = np.floor((now_deg - turn_deg / 2) / aperture_deg + stagger / _STAGGERS)
            if not unbroken or number != sums[0]:
                sums[0], sums[1], sums[2], sums[3] = number, 0.0, 0.0, 0.0
            if unbroken and abs(turn_deg) > 1e-9:
                sums[1] += abs(turn_deg)
                sums[2] += turn_deg**2
                sums[3] += abs(turn_deg) * mean
                # Whole looks overshoot the aperture a little.
                best[n, 1] = max(best[n, 1], sums[3] ** 2 / sums[2] * min(aperture_deg / sums[1], 1.0))
