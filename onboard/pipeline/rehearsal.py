"""A made-up subaperture, formed ahead of time so that the first real one is not late."""

from collections import Counter

import numpy as np
from msgspec.structs import replace

from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Plan, Schedule
from onboard.model.pulses import LIGHT_M_PER_S, PulseBlock
from onboard.pipeline.forming import extract
from onboard.scheduling.scheduler import Scheduler, SchedulerState

_RANGE_M = 1e5
_BASELINE_RAD = 2e-3


def point_echoes(
    schedule: Schedule, channels: int, samples: int, elevation_rad: float, antennas: int = 2
) -> PulseBlock:
    """One aperture of a point at the scene's center, on channels that take the antennas in turn."""
    swept_deg = (
        np.arange(0.5, schedule.aperture_deg / schedule.pulse_spacing_deg + 2) * schedule.pulse_spacing_deg
    )
    azimuth, elevation = np.meshgrid(
        np.radians(schedule.start_deg + schedule.direction * swept_deg),
        elevation_rad + np.arange(channels) % antennas * _BASELINE_RAD,
    )
    antenna_m = _RANGE_M * np.stack([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)], axis=2)
    ones = np.ones(azimuth.shape)
    return PulseBlock(
        first_pulse=0,
        signal=np.broadcast_to(np.complex64(1), (*ones.shape, samples)),
        start_hz=ones * (schedule.center_hz - schedule.bandwidth_hz / 2 * (samples - 1) / samples),
        step_hz=ones * schedule.bandwidth_hz / samples,
        reference_m=np.linalg.norm(antenna_m, axis=2),
        tx_m=antenna_m,
        rx_m=antenna_m,
        time_s=swept_deg,
        valid=ones > 0,
    )


def warm_up_plan(pool: ThreadPool, plan: Plan, samples: int) -> None:
    """Leave the pool with its threads started, its memory touched and this plan's tables built."""
    schedule, channels = replace(plan.sweep, hop_deg=plan.sweep.aperture_deg), np.size(plan.pairs)
    look_rate = LIGHT_M_PER_S / (
        2 * schedule.center_hz * plan.resolution_m[1] * np.radians(schedule.aperture_deg)
    )
    block = point_echoes(schedule, channels, samples, np.arccos(min(look_rate, 1)), len(plan.pairs[0]))
    for subaperture in Scheduler(pool, schedule, range(channels), samples, Counter(), SchedulerState()).push(
        block
    ):
        extract(plan, pool, subaperture)
