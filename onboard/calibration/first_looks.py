"""The subaperture images that antennas are calibrated on: the first few, side by side."""

from collections.abc import Iterator, Sequence

import numpy as np
from msgspec.structs import replace

from onboard.compression.correction import correct
from onboard.detection.detections import SubapertureImage
from onboard.detection.subimage import form_subimage
from onboard.height.planning import plan_for
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Plan, Schedule
from onboard.model.pulses import PulseBlock
from onboard.scheduling.front_end import FrontEnd

SPOTLIGHT_LOOKS = 2
_TILE_LOOKS = 192
"""Enough for the beam to pass over a drone's swath once. Most tiles may hold nothing but noise."""


def looks_needed(schedule: Schedule) -> int:
    return _TILE_LOOKS if schedule.tiling else SPOTLIGHT_LOOKS


def side_by_side(schedule: Schedule) -> Schedule:
    return replace(schedule, hop_deg=schedule.aperture_deg)


def first_looks(
    pool: ThreadPool, blocks: Sequence[PulseBlock], samples: int, plan: Plan
) -> Iterator[tuple[SubapertureImage, Plan]]:
    """With the errors in `plan` taken out. Each comes with its tile's plan, and is valid until the next."""
    front_end = FrontEnd(pool, side_by_side(plan.sweep), np.ravel(plan.pairs).tolist(), samples)
    for subaperture, aperture, coverage in front_end.apertures(correct(block, plan) for block in blocks):
        if subaperture.number >= looks_needed(plan.sweep):
            return
        if tile_plan := plan_for(plan, subaperture, aperture):
            yield form_subimage(pool, aperture, coverage, tile_plan), tile_plan
