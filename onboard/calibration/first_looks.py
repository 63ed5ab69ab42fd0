"""The subaperture images that antennas are calibrated on: the first few, side by side."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from onboard.arrays import Bools, Floats
from onboard.calibration.channels import NS_PER_M, CoarseDelays
from onboard.compression.correction import correct
from onboard.detection.detections import SubapertureImage
from onboard.detection.subimage import form_subimage
from onboard.errors import InputError
from onboard.geometry.reference import ReferenceSurface, heights_at
from onboard.height.planning import plan_for
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Plan, Schedule
from onboard.model.pulses import PulseBlock
from onboard.scheduling.front_end import FrontEnd

SPOTLIGHT_LOOKS = 2
_TILE_LOOKS = 192
"""Enough for the beam to pass over a drone's swath once. Most tiles may hold nothing but noise."""
_REFLECTOR_CELLS = 3.0


def looks_needed(schedule: Schedule) -> int:
    return _TILE_LOOKS if schedule.tiling else SPOTLIGHT_LOOKS


def side_by_side(schedule: Schedule) -> Schedule:
    return replace(schedule, hop_deg=schedule.aperture_deg)


class FirstPulses(NamedTuple):
    pool: ThreadPool
    blocks: Sequence[PulseBlock]
    samples: int
    reference: ReferenceSurface

    def looks(self, plan: Plan) -> Iterator[tuple[SubapertureImage, Plan]]:
        """With the errors in `plan` taken out. Each has its tile's plan, and is valid until the next."""
        channels = np.ravel(plan.pairs).tolist()
        front_end = FrontEnd(
            self.pool, side_by_side(plan.sweep), channels, self.samples, reference=self.reference
        )
        for subaperture, aperture, coverage in front_end.apertures(
            correct(block, plan) for block in self.blocks
        ):
            if subaperture.number >= looks_needed(plan.sweep):
                return
            if tile_plan := plan_for(plan, subaperture, aperture):
                yield form_subimage(self.pool, aperture, coverage, tile_plan), tile_plan

    def coarse_delays_ns(self, plan: Plan) -> Floats:
        """[antenna] beyond those in `plan`, where they are over half a cell."""
        polarizations, antennas = np.shape(plan.pairs)
        delays = CoarseDelays(np.repeat(antennas * np.arange(polarizations), antennas).tolist())
        for subimage, _ in self.looks(plan):
            delays.add(subimage)
        return NS_PER_M * delays.shared_delays_m(polarizations)

    def above_ground(self, points_m: Floats) -> Floats:
        """[point] the heights of points [point, 3] over the reference surface."""
        return np.asarray(points_m[:, 2] - heights_at(self.reference, points_m[:, 0], points_m[:, 1]))


def in_line_with(reflector_m: Floats, points_m: Floats, normals: Floats, plan: Plan) -> Bools:
    """[point] whether a phase error, which slides points [point, 3] along `normals`, can explain the miss."""
    offsets_m = reflector_m - points_m
    aside_m = np.linalg.norm(offsets_m - np.vecdot(offsets_m, normals)[:, None] * normals, axis=1)
    in_line: Bools = aside_m < _REFLECTOR_CELLS * max(plan.resolution_m)
    if not in_line.any():
        x, y, z = reflector_m
        raise InputError(
            f"--reflector {x:g} {y:g} {z:g}: nothing is seen there in the first apertures; "
            "check the position, or start the stream where the reflector faces the radar"
        )
    return in_line
