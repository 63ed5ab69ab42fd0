"""The start of a stream: pulses are held until there are enough to plan by."""

from collections import Counter

import numpy as np

from onboard.calibration.antennas import CALIBRATION_APERTURES, calibrate
from onboard.imaging.course import Course
from onboard.imaging.sweep import Bookmark
from onboard.kernels.crew import Crew
from onboard.planning import make_plan
from onboard.pulses import Collection, PulseBlock
from onboard.settings import Plan, Settings
from onboard.survey import Prefix


class Intake:
    """The stream starts with the first pulse that all channels have. Earlier ones are only counted."""

    def __init__(
        self, collection: Collection, settings: Settings, channels: tuple[int, ...], counters: Counter[str]
    ) -> None:
        self.start = Bookmark()
        self._collection, self._settings = collection, settings
        self._channels, self._counters = np.array(channels), counters
        self._prefix = Prefix(collection, channels)
        self._blocks: list[PulseBlock] = []
        self._course: Course | None = None
        self._followed_blocks = 0

    def add(self, block: PulseBlock) -> bool:
        """Hold a block, and tell whether that is enough."""
        if skipped := self._prefix.add(block):
            unpaired = int(np.count_nonzero(~block.valid[self._channels, :skipped].all(axis=0)))
            self._counters.update(
                pulses_received=skipped,
                pulses_lost=block.first_pulse - self.start.counted_pulses,
                pulses_unpaired=unpaired,
                pulses_masked=skipped - unpaired,
            )
            self.start = Bookmark(counted_pulses=block.first_pulse + skipped)
        if skipped == len(block):
            return False
        self._blocks.append(block.part(skipped, len(block)))
        enough = self._prefix.complete and (not self._settings.calibrate or self._can_calibrate())
        if not enough:
            # The caller may reuse its arrays.
            self._blocks[-1] = PulseBlock.join(self._blocks[-1:])
        return enough

    def release(self, crew: Crew) -> tuple[Plan, list[PulseBlock]]:
        """The plan, and the pulses that were held for it."""
        survey, blocks, self._blocks = self._prefix.survey(), self._blocks, []
        plan = make_plan(self._collection, survey, self._settings)
        reflector_m = self._settings.reflector_m
        if self._settings.calibrate and plan.tomography:
            from onboard.tomography.antennas import calibrate_antennas

            plan = calibrate_antennas(
                crew, blocks, self._collection.samples, plan, plan.tomography, reflector_m
            )
        elif self._settings.calibrate:
            plan = calibrate(crew, self._collection, blocks, plan, survey, reflector_m)
        return plan, blocks

    def _can_calibrate(self) -> bool:
        sweep = make_plan(self._collection, self._prefix.survey(), self._settings).sweep
        self._course = self._course or Course(sweep, self._channels, self._blocks[0].first_pulse, 0.0)
        for block in self._blocks[self._followed_blocks :]:
            self._course.follow(block)
        self._followed_blocks = len(self._blocks)
        return self._course.front_deg >= CALIBRATION_APERTURES * sweep.aperture_deg
