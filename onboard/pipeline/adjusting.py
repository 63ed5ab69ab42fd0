"""What a change of settings in mid-flight does to the plan."""

import math

import numpy as np
from msgspec.structs import replace

from onboard.detection.thresholds import chosen_m1, m3_threshold
from onboard.errors import InputError
from onboard.model.checkpoint import TrackState
from onboard.model.plan import Plan
from onboard.model.settings import Adjustment, Settings
from onboard.scheduling.defaults import is_within_reach, square_around

_HIGHEST_M = 1e4
"""No ground on Earth is farther from any reference surface."""


def adjusted(plan: Plan, adjustment: Adjustment) -> Plan:
    schedule = plan.sweep
    if heights_m := adjustment.heights_m:
        tiling = schedule.tiling and replace(schedule.tiling, plane_m=sum(heights_m) / 2)
        plan, schedule = replace(plan, heights_m=heights_m, windowed=True), replace(schedule, tiling=tiling)
    if site_m := adjustment.site_m:
        schedule = replace(schedule, site_m=site_m)
        if not schedule.tiling:
            center_m, extent_m = square_around(site_m)
            plan = replace(plan, center_m=center_m, extent_m=extent_m)
    if adjustment.m1 or adjustment.pfa:
        plan = replace(plan, m1=chosen_m1(adjustment.applied_to(Settings()), np.size(plan.pairs)))
    m3 = m3_threshold(adjustment.m3_pfa, len(plan.pairs)) if adjustment.m3_pfa else adjustment.m3 or plan.m3
    return replace(plan, sweep=schedule, m3=float(m3))


def check_adjustment(adjustment: Adjustment, plan: Plan, track: TrackState) -> None:
    """Refuses what would end the flight, or give it nothing."""
    adjustment.applied_to(Settings())
    if adjustment.heights_m:
        low_m, high_m = adjustment.heights_m
        if max(-low_m, high_m) > _HIGHEST_M:
            raise InputError(
                f"--heights is out of range: give values between -{_HIGHEST_M:g} and {_HIGHEST_M:g}"
            )
        if plan.tomography and high_m - low_m > plan.tomography.interval_m:
            raise InputError(
                f"--heights spans {high_m - low_m:.3g} m, but heights repeat every "
                f"{plan.tomography.interval_m:.3g} m: give no more than that"
            )
    if adjustment.site_m and not plan.sweep.tiling:
        followed_m = plan.sweep.center_m
        ground_range_m = math.dist(track.position_m[:2], followed_m) if track.still_pulses else 0.0
        if not ground_range_m:
            raise InputError(
                "the flight has had no subaperture yet to place --site by: try again in a moment"
            )
        if not is_within_reach(adjustment.site_m, followed_m, ground_range_m):
            raise InputError(
                "--site reaches too far from ({:g}, {:g}), the point that this flight follows".format(
                    *followed_m
                )
            )
