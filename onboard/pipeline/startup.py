"""The start of a stream: pulses are held until there are enough to plan by."""

import numpy as np
from msgspec.structs import replace

from onboard.calibration.first_looks import FirstPulses, looks_needed, side_by_side
from onboard.calibration.two_antennas import calibrate
from onboard.checks.frames import check_frame
from onboard.geometry.collection import Prefix
from onboard.geometry.reference import ReferenceSurface
from onboard.height.planning import make_plan
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Plan
from onboard.model.pulses import Collection, PulseBlock
from onboard.model.settings import Settings
from onboard.products.polarimetry import polarimetric_notes
from onboard.scheduling.counting import PulseTally
from onboard.scheduling.front_end import FrontEnd


class StartupBuffer:
    """The stream starts once all channels have begun. Earlier ones are only counted."""

    def __init__(
        self, collection: Collection, settings: Settings, channels: tuple[int, ...], tally: PulseTally
    ) -> None:
        self._collection, self._settings, self._channels, self._tally = collection, settings, channels, tally
        self._prefix = Prefix(collection, channels)
        self._blocks: list[PulseBlock] = []
        self._outline: FrontEnd | None = None
        self._outlined_blocks = 0

    def add(self, block: PulseBlock) -> bool:
        """Hold a block, and tell whether that is enough."""
        if skipped := self._prefix.add(block):
            unpaired = int(np.count_nonzero(~block.valid[list(self._channels), :skipped].all(axis=0)))
            self._tally.counters.update(
                pulses_received=skipped,
                pulses_lost=block.first_pulse - self._tally.counted_pulses,
                pulses_unpaired=unpaired,
                pulses_masked=skipped - unpaired,
            )
            self._tally.counted_pulses = block.first_pulse + skipped
        if skipped == len(block):
            return False
        self._blocks.append(block.part(skipped, len(block)))
        enough = self._prefix.complete and (not self._settings.calibrate or self._can_calibrate())
        if not enough:
            # The caller may reuse its arrays.
            self._blocks[-1] = PulseBlock.join(self._blocks[-1:])
        return enough

    def release(self, pool: ThreadPool, reference: ReferenceSurface) -> tuple[Plan, list[PulseBlock]]:
        """The plan, and the pulses that were held for it."""
        blocks, self._blocks, self._outline = self._blocks, [], None
        plan = self._plan()
        polarizations = [self._collection.channels[first].polarization for first, *_ in plan.pairs]
        plan = replace(plan, notes=polarimetric_notes(polarizations))
        first = FirstPulses(pool, blocks, self._collection.samples, reference)
        reflector_m = self._settings.reflector_m
        if self._settings.calibrate and plan.tomography:
            from onboard.calibration.many_antennas import calibrate_antennas

            plan = calibrate_antennas(first, plan, plan.tomography, reflector_m)
        elif self._settings.calibrate:
            plan = calibrate(first, plan, reflector_m)
        return plan, blocks

    def _plan(self) -> Plan:
        check_frame(self._collection.name, self._prefix)
        return make_plan(self._collection, self._prefix, self._settings)

    def _can_calibrate(self) -> bool:
        if self._outline is None:
            schedule = side_by_side(self._plan().sweep)
            self._outline = FrontEnd(ThreadPool(1), schedule, self._channels, self._collection.samples)
        for block in self._blocks[self._outlined_blocks :]:
            self._outline.push(block, with_samples=False)
        self._outlined_blocks = len(self._blocks)
        return self._outline.scheduler.state.subaperture >= looks_needed(self._outline.schedule)
