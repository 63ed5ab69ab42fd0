"""A made-up subaperture, formed ahead of time so that the first real one is not late."""

from collections import Counter

import numpy as np
from msgspec.structs import replace

from onboard.forming import extract
from onboard.imaging.sweep import Bookmark, Sweeper
from onboard.kernels.crew import Crew
from onboard.pulses import LIGHT_M_PER_S, PulseBlock
from onboard.settings import Plan, Sweep

_RANGE_M = 1e5
_BASELINE_RAD = 2e-3


def point_echoes(
    sweep: Sweep, channels: int, samples: int, elevation_rad: float, antennas: int = 2
) -> PulseBlock:
    """One aperture of a point at the scene's center, on channels that take the antennas in turn."""
    swept_deg = np.arange(0.5, sweep.aperture_deg / sweep.pulse_spacing_deg + 2) * sweep.pulse_spacing_deg
    azimuth, elevation = np.meshgrid(
        np.radians(sweep.start_deg + sweep.direction * swept_deg),
        elevation_rad + np.arange(channels) % antennas * _BASELINE_RAD,
    )
    antenna_m = _RANGE_M * np.stack([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)], axis=2)
    ones = np.ones(azimuth.shape)
    return PulseBlock(
        first_pulse=0,
        signal=np.broadcast_to(np.complex64(1), (*ones.shape, samples)),
        start_hz=ones * (sweep.center_hz - sweep.bandwidth_hz / 2 * (samples - 1) / samples),
        step_hz=ones * sweep.bandwidth_hz / samples,
        reference_m=np.linalg.norm(antenna_m, axis=2),
        tx_m=antenna_m,
        rx_m=antenna_m,
        time_s=swept_deg,
        valid=ones > 0,
    )


def rehearse(crew: Crew, plan: Plan, samples: int) -> None:
    """Leave the crew with its threads started, its memory touched and this plan's tables built."""
    sweep, channels = replace(plan.sweep, hop_deg=plan.sweep.aperture_deg), np.size(plan.pairs)
    look_rate = LIGHT_M_PER_S / (2 * sweep.center_hz * plan.resolution_m[1] * np.radians(sweep.aperture_deg))
    block = point_echoes(sweep, channels, samples, np.arccos(min(look_rate, 1)), len(plan.pairs[0]))
    for subaperture in Sweeper(crew, sweep, range(channels), samples, Counter(), Bookmark()).push(block):
        extract(plan, crew, subaperture)
