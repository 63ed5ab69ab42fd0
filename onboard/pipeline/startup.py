"""The start of a stream: pulses are held until there are enough to plan by."""

from collections import Counter

import numpy as np
from msgspec.structs import replace

from onboard.calibration.two_antennas import CALIBRATION_APERTURES, calibrate
from onboard.geometry.collection import Prefix
from onboard.height.planning import make_plan
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Plan
from onboard.model.pulses import Collection, PulseBlock
from onboard.model.settings import Settings
from onboard.products.polarimetry import polarimetric_notes
from onboard.scheduling.aspect import AspectTracker
from onboard.scheduling.scheduler import SchedulerState


class StartupBuffer:
    """The stream starts with the first pulse that all channels have. Earlier ones are only counted."""

    def __init__(
        self, collection: Collection, settings: Settings, channels: tuple[int, ...], counters: Counter[str]
    ) -> None:
        self.start = SchedulerState()
        self._collection, self._settings = collection, settings
        self._channels, self._counters = np.array(channels), counters
        self._prefix = Prefix(collection, channels)
        self._blocks: list[PulseBlock] = []
        self._aspect: AspectTracker | None = None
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
            self.start = SchedulerState(counted_pulses=block.first_pulse + skipped)
        if skipped == len(block):
            return False
        self._blocks.append(block.part(skipped, len(block)))
        enough = self._prefix.complete and (not self._settings.calibrate or self._can_calibrate())
        if not enough:
            # The caller may reuse its arrays.
            self._blocks[-1] = PulseBlock.join(self._blocks[-1:])
        return enough

    def release(self, pool: ThreadPool) -> tuple[Plan, list[PulseBlock]]:
        """The plan, and the pulses that were held for it."""
        geometry, blocks, self._blocks = self._prefix.geometry(), self._blocks, []
        plan = make_plan(self._collection, geometry, self._settings)
        polarizations = [self._collection.channels[first].polarization for first, *_ in plan.pairs]
        plan = replace(plan, notes=polarimetric_notes(polarizations))
        reflector_m = self._settings.reflector_m
        if self._settings.calibrate and plan.tomography:
            from onboard.calibration.many_antennas import calibrate_antennas

            plan = calibrate_antennas(
                pool, blocks, self._collection.samples, plan, plan.tomography, reflector_m
            )
        elif self._settings.calibrate:
            plan = calibrate(pool, self._collection, blocks, plan, geometry, reflector_m)
        return plan, blocks

    def _can_calibrate(self) -> bool:
        schedule = make_plan(self._collection, self._prefix.geometry(), self._settings).sweep
        self._aspect = self._aspect or AspectTracker(
            schedule, self._channels, self._blocks[0].first_pulse, 0.0
        )
        for block in self._blocks[self._followed_blocks :]:
            self._aspect.follow(block)
        self._followed_blocks = len(self._blocks)
        return self._aspect.front_deg >= CALIBRATION_APERTURES * schedule.aperture_deg
