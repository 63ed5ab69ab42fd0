"""The start of a stream: pulses are held until there are enough to plan by."""

from collections import Counter

import numpy as np

from onboard.imaging.sweep import Bookmark
from onboard.pulses import Collection, PulseBlock
from onboard.survey import Prefix


class Intake:
    """The stream starts with the first pulse that all channels have. Earlier ones are only counted."""

    def __init__(self, collection: Collection, channels: tuple[int, ...], counters: Counter[str]) -> None:
        self.prefix = Prefix(collection, channels)
        self.start = Bookmark()
        self.blocks: list[PulseBlock] = []
        self._channels, self._counters = list(channels), counters

    def add(self, block: PulseBlock) -> None:
        if skipped := self.prefix.add(block):
            unpaired = int(np.count_nonzero(~block.valid[self._channels, :skipped].all(axis=0)))
            self._counters.update(
                pulses_received=skipped,
                pulses_lost=block.first_pulse - self.start.counted_pulses,
                pulses_unpaired=unpaired,
                pulses_masked=skipped - unpaired,
            )
            self.start = Bookmark(counted_pulses=block.first_pulse + skipped)
        if skipped < len(block):
            rest = block.part(skipped, len(block))
            # What outlives this call is copied, since the caller may reuse its arrays.
            self.blocks.append(rest if self.prefix.complete else PulseBlock.join([rest]))
