"""What a flight gives from the near edge of its swath to the far one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from onboard.arrays import Floats
from onboard.geometry.beam import Footprint, swath_m
from onboard.geometry.collection import Radar
from onboard.model.pulses import LIGHT_M_PER_S
from tools.report.heights import heights_m
from tools.report.probes import Probe

_MOST_LOOKS = 31


class SwathPlace(msgspec.Struct, frozen=True, kw_only=True):
    """On the beam's axis. Each value is the median over the flight."""

    range_m: float
    ground_range_m: float
    depression_deg: float
    azimuth_span_deg: float
    """Of the whole track, seen from there."""
    pulse_spacing_deg: float
    aperture_deg: float
    ground_range_resolution_m: float
    cross_range_resolution_m: float
    unambiguous_cross_range_m: float
    height_of_ambiguity_m: float | None
    height_error_m: float | None


class Swath(msgspec.Struct, frozen=True, kw_only=True):
    width_m: float
    """On the ground, on one side of the track."""
    near: SwathPlace
    middle: SwathPlace
    """Halfway in ground range."""
    far: SwathPlace


class Conditions(NamedTuple):
    radar: Radar
    track_m: Floats
    """[place, 3] in the scene frame."""
    plane_m: float
    aperture_deg: float
    snr_db: float


def make_swath(probes: Sequence[Probe], conditions: Conditions) -> Swath | None:
    """From probes that are under way. None if they light nothing."""
    lit = [
        (probe, probe.footprint, ranges_m)
        for probe in probes
        if probe.footprint and (ranges_m := swath_m(probe.footprint, conditions.plane_m))
    ]
    lit = lit[:: max(-(-len(lit) // _MOST_LOOKS), 1)]
    sides = []
    for side in (1,) if all(footprint.is_one_sided for _, footprint, _ in lit) else (1, -1):
        if cuts := [cut for each in lit if (cut := _cut(*each, side, conditions))]:
            near, middle, far = map(_median, zip(*cuts, strict=True))
            width_m = far.ground_range_m - near.ground_range_m
            sides.append(Swath(width_m=width_m, near=near, middle=middle, far=far))
    # Antennas are mounted square to their look, so the side with the finer heights is the one they face.
    return min(sides, key=lambda swath: swath.middle.height_error_m or math.inf, default=None)


def _cut(
    probe: Probe, footprint: Footprint, ranges_m: tuple[float, float], side: int, conditions: Conditions
) -> list[SwathPlace] | None:
    """Near, middle and far, to the right of the footprint's `along` for a `side` of 1."""
    (x_m, y_m, z_m), (east, north) = footprint.position_m, footprint.along
    altitude_m, side = z_m - conditions.plane_m, 1 if footprint.is_one_sided else side
    near_m, far_m = (math.sqrt(max(range_m**2 - altitude_m**2, 0.0)) for range_m in ranges_m)
    places = []
    for ground_m in (near_m, (near_m + far_m) / 2, far_m):
        # A radar on the plane itself has a swath that begins at its feet.
        ground_m = max(ground_m, conditions.radar.wavelength_m)
        along_m = np.clip(math.hypot(ground_m, altitude_m) * sum(footprint.sines) / 2, -ground_m, ground_m)
        right_m = side * math.sqrt(ground_m**2 - along_m**2)
        level_m = x_m + along_m * east + right_m * north, y_m + along_m * north - right_m * east
        if (place := _place(probe, np.array([*level_m, conditions.plane_m]), conditions)) is None:
            return None
        places.append(place)
    return places


def _place(probe: Probe, point_m: Floats, conditions: Conditions) -> SwathPlace | None:
    """None if the probe moves straight toward the point or away from it."""
    radar, step_m, sights_m = conditions.radar, probe.step_m, probe.ends_m - point_m
    sight_m = sights_m[:, 0].mean(axis=0)
    range_m, ground_m = float(np.linalg.norm(sight_m)), math.hypot(*sight_m[:2])
    spacing_rad = abs(float(sight_m[0] * step_m[1] - sight_m[1] * step_m[0])) / ground_m**2
    if not spacing_rad > 1e-12:
        return None
    normal = np.cross(sight_m, step_m) / range_m**2
    turn_rad = float(np.linalg.norm(normal))
    normal /= turn_rad
    looks = (sights_m / np.linalg.norm(sights_m, axis=2, keepdims=True)).mean(axis=0)
    kz = 4 * np.pi / radar.wavelength_m * (looks - looks[0]) @ normal
    heights = heights_m(kz, abs(float(normal[2])), radar.step_hz, conditions.snr_db)
    east_m, north_m, _ = (conditions.track_m - point_m).T
    span_deg = math.degrees(np.ptp(np.unwrap(np.arctan2(north_m, east_m))) + spacing_rad)
    aperture_deg = min(conditions.aperture_deg, span_deg)
    aperture_pulses = math.radians(aperture_deg) / spacing_rad
    return SwathPlace(
        range_m=range_m,
        ground_range_m=ground_m,
        depression_deg=math.degrees(math.atan2(sight_m[2], ground_m)),
        azimuth_span_deg=span_deg,
        pulse_spacing_deg=math.degrees(spacing_rad),
        aperture_deg=aperture_deg,
        ground_range_resolution_m=LIGHT_M_PER_S / (2 * radar.bandwidth_hz) * range_m / ground_m,
        cross_range_resolution_m=radar.wavelength_m / (2 * turn_rad * aperture_pulses),
        unambiguous_cross_range_m=LIGHT_M_PER_S / (radar.center_hz + radar.bandwidth_hz / 2) / (2 * turn_rad),
        height_of_ambiguity_m=heights[0] if heights else None,
        height_error_m=heights[1] if heights else None,
    )


def _median(places: Sequence[SwathPlace]) -> SwathPlace:
    known = {
        name: [value for place in places if (value := getattr(place, name)) is not None]
        for name in SwathPlace.__struct_fields__
    }
    medians = {name: float(np.median(values)) if values else None for name, values in known.items()}
    return msgspec.convert(medians, SwathPlace)
