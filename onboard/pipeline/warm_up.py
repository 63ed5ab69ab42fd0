"""Made-up pulses, taken ahead of time so that the first real subaperture is not late."""

import dataclasses

import numpy as np
from msgspec.structs import replace

from onboard.geometry.collection import Prefix
from onboard.height.planning import channel_pairs, make_plan
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Plan, Schedule, Tiling
from onboard.model.pulses import LIGHT_M_PER_S, Channel, Collection, PulseBlock
from onboard.model.settings import Settings
from onboard.pipeline.extraction import extract
from onboard.scheduling.front_end import FrontEnd

_RANGE_M = 1e5
_BASELINE_RAD = 2e-3
_SAMPLES = 32
_MOST_PULSES = 1 << 14
_SCHEDULE = Schedule(
    aperture_deg=3.0,
    hop_deg=3.0,
    start_deg=0.0,
    direction=1,
    pulse_spacing_deg=0.1,
    center_hz=1e10,
    bandwidth_hz=5e8,
)
_TILING = Tiling(anchor_m=(0.0, 0.0), plane_m=0.0, beam_deg=None, step_pulses=16, range_share=1.0)


def warm_up(antennas: int = 2, settings: Settings | None = None) -> None:
    """Process one point, which readies every kernel that so many antennas and these settings need."""
    collection = Collection(name="warm-up", channels=tuple(map(Channel, range(antennas))), samples=_SAMPLES)
    chosen = {
        name: getattr(settings or Settings(), name) for name in ("autofocus", "enhance", "centers", "terrain")
    }
    block = _point_echoes(_SCHEDULE, antennas, _SAMPLES, elevation_rad=0.5, antennas=antennas)
    prefix, pool = Prefix(collection, channel_pairs(collection)[0]), ThreadPool()
    prefix.add(block)
    plan = make_plan(collection, prefix, Settings(aperture_deg=_SCHEDULE.aperture_deg, **chosen))
    _process(pool, plan, block)
    if plan.cell_m:
        _process(pool, plan, _with_speckle(block))
    tiled = replace(plan.sweep, tiling=_TILING, site_m=(-1.0, 1.0, -1.0, 1.0))
    _process(pool, replace(plan, sweep=tiled), block)


def warm_up_plan(pool: ThreadPool, plan: Plan, samples: int) -> None:
    """Leave the pool with its threads started, its memory touched and this plan's tables built."""
    schedule = replace(plan.sweep, hop_deg=plan.sweep.aperture_deg, tiling=None, occupancy=None)
    look_rate = LIGHT_M_PER_S / (
        2 * schedule.center_hz * plan.resolution_m[1] * np.radians(schedule.aperture_deg)
    )
    elevation_rad = np.arccos(min(look_rate, 1))
    block = _point_echoes(schedule, np.size(plan.pairs), samples, elevation_rad, len(plan.pairs[0]))
    _process(pool, replace(plan, sweep=schedule), block)


def _with_speckle(block: PulseBlock) -> PulseBlock:
    """The same noise in every channel, which is what level ground gives."""
    noise = (
        np.random.default_rng(0).standard_normal((*block.signal.shape[1:], 2), np.float32).view(np.complex64)
    )
    return dataclasses.replace(block, signal=np.broadcast_to(noise[..., 0], block.signal.shape))


def _process(pool: ThreadPool, plan: Plan, block: PulseBlock) -> None:
    channels, _, samples = block.signal.shape
    for step in FrontEnd(pool, plan.sweep, range(channels), samples).steps([block]):
        for subaperture in step.subapertures:
            extract(pool, subaperture, plan)


def _point_echoes(
    schedule: Schedule, channels: int, samples: int, elevation_rad: float, antennas: int
) -> PulseBlock:
    """One aperture of the point that the schedule follows, on channels that take the antennas in turn."""
    spacing_deg = schedule.pulse_spacing_deg
    swept_deg = np.arange(0.5, min(schedule.aperture_deg / spacing_deg, _MOST_PULSES) + 2) * spacing_deg
    azimuth, elevation = np.meshgrid(
        np.radians(schedule.start_deg + schedule.direction * swept_deg),
        elevation_rad + np.arange(channels) % antennas * _BASELINE_RAD,
    )
    sight_m = _RANGE_M * np.stack([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)], axis=2)
    antenna_m, ones = sight_m + np.array([*schedule.center_m, 0.0]), np.ones(azimuth.shape)
    return PulseBlock(
        first_pulse=0,
        signal=np.broadcast_to(np.complex64(1), (*ones.shape, samples)),
        start_hz=ones * (schedule.center_hz - schedule.bandwidth_hz / 2 * (samples - 1) / samples),
        step_hz=ones * schedule.bandwidth_hz / samples,
        reference_m=np.linalg.norm(sight_m, axis=2),
        tx_m=antenna_m,
        rx_m=antenna_m,
        time_s=swept_deg,
        valid=ones > 0,
    )
