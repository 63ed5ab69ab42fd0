"""A flight as the processor's tiles will see it: its path, its beam, and the ground that it lights."""

import math
from collections.abc import Sequence
from typing import Literal, TypeAlias

import msgspec
import numpy as np

from onboard.geometry.beam import STEEPEST_DEG, outlines_m
from onboard.geometry.collection import Radar
from onboard.model.plan import Schedule
from onboard.model.settings import Bounds
from tools.report.path import FlightPath, bounds_of, make_path, track_of, under_way
from tools.report.probes import Probe
from tools.report.swath import Conditions, Swath, make_swath

_SHORTEST_SHARE = 1 / 4
"""Of the aperture. The scheduler forms nothing from less."""
_STRAY_SHARE = 0.05
"""Of the probes. So many may look another way or fly faster, as in a gust, and not count."""

Side: TypeAlias = Literal["left", "right", "both"]


class Flight(msgspec.Struct, frozen=True, kw_only=True):
    path: FlightPath
    side: Side | None
    """Of the track, on which the beam lies. None without a boresight."""
    beam_deg: float | None
    sampled_beam_deg: float | None
    """The widest beam that the pulses sample without aliasing."""
    pulses_per_s: float
    needed_pulses_per_s: float | None
    """To sample the stated beam."""
    lit_bounds_m: Bounds | None
    swath: Swath | None
    unlit_cause: str | None
    """Why nothing can be imaged, and what to try."""


def make_flight(probes: Sequence[Probe], radar: Radar, schedule: Schedule, snr_db: float) -> Flight:
    assert schedule.tiling
    plane_m, beam_deg, moving = schedule.tiling.plane_m, schedule.tiling.beam_deg, under_way(probes)
    swath = make_swath(moving, Conditions(radar, track_of(probes), plane_m, schedule.aperture_deg, snr_db))
    footprints = [probe.footprint for probe in moving if probe.footprint]
    corners_m = [corner for each in footprints for outline in outlines_m(each, plane_m) for corner in outline]
    sine = float(np.quantile([each.unaliased_sine for each in footprints], _STRAY_SHARE)) if footprints else 0
    beam_sine = math.sin(math.radians(min(beam_deg or 0, 180) / 2))
    return Flight(
        path=make_path(probes, plane_m),
        side=_side(moving),
        beam_deg=beam_deg,
        sampled_beam_deg=2 * math.degrees(math.asin(min(sine, 1.0))) if sine else None,
        pulses_per_s=radar.pulses_per_s,
        needed_pulses_per_s=radar.pulses_per_s * beam_sine / sine if sine and beam_sine else None,
        lit_bounds_m=bounds_of(np.array(corners_m)) if corners_m else None,
        swath=swath,
        unlit_cause=_unlit_cause(moving, swath, schedule.aperture_deg, plane_m),
    )


def _side(moving: Sequence[Probe]) -> Side | None:
    is_right = [
        probe.step_m[:2] @ probe.footprint.along > 0
        for probe in moving
        if probe.footprint and probe.footprint.is_one_sided
    ]
    if not is_right:
        return None
    share = np.mean(is_right)
    return "left" if share <= _STRAY_SHARE else "right" if share >= 1 - _STRAY_SHARE else "both"


def _unlit_cause(
    moving: Sequence[Probe], swath: Swath | None, aperture_deg: float, plane_m: float
) -> str | None:
    footprints = [probe.footprint for probe in moving if probe.footprint]
    if not footprints:
        return "the radar does not move over the ground, so there is no aperture; check its positions"
    if swath:
        span_deg = swath.near.azimuth_span_deg
        if span_deg >= _SHORTEST_SHARE * aperture_deg:
            return None
        return (
            f"the track spans {span_deg:.2g}° from the near edge, too little for an aperture of "
            f"{aperture_deg:g}°; fly farther, or give a smaller --aperture"
        )
    if any(outlines_m(each, plane_m) for each in footprints):
        return "the beam points along the track, so there is no aperture; check the boresight"
    altitude_m = np.median([abs(each.position_m[2] - plane_m) for each in footprints])
    far_m = np.median([each.ranges_m[1] for each in footprints])
    return (
        f"the range window ends at {far_m:,.1f} m, and the ground at z = {plane_m:g} is {altitude_m:,.1f} m "
        f"away, or {altitude_m / math.sin(math.radians(STEEPEST_DEG)):,.1f} m clear of the nadir; "
        "give the ground's z with --heights, or check the reference ranges"
    )
