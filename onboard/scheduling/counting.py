"""Accounts for every pulse: received or lost, and if it gave nothing, why."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from onboard.arrays import Records
from onboard.compression.profiles import LARGEST_SAMPLE
from onboard.compression.validation import Validated

_STATUS_COUNTERS = (
    "pulses_masked",  # held a sample, position or frequency that cannot be right
    "pulses_unpaired",  # the source had none for some channel
    "pulses_off_course",  # came from a standstill, or from a wild position
    "pulses_blank",  # exactly zero in every channel
)
PULSE_COUNTERS = (
    "pulses_received",
    "pulses_lost",
    *_STATUS_COUNTERS[:3],
    "pulses_unused",  # fell in no subaperture
    "pulses_blank",
)
TILE_PULSE_COUNTERS = ("pulses_unlit",)
"""Of the unused ones, those that lit no tile."""


class PulseTally:
    """Counts up to the pulse at which a step ends, so that its counters do not depend on the blocks."""

    def __init__(self, counters: Counter[str], counted_pulses: int = 0) -> None:
        self.counters, self.counted_pulses = counters, counted_pulses
        self._first_pulse, self._statuses = 0, np.zeros(0, np.int64)

    def offer(self, pulses: Validated) -> None:
        self._first_pulse, self._statuses = pulses.first_pulse, pulses.statuses
        if pulses.first_pulse > self.counted_pulses:
            self.counters["pulses_lost"] += pulses.first_pulse - self.counted_pulses
            self.counted_pulses = pulses.first_pulse

    def count_to(self, end_pulse: int) -> None:
        """Within the block that was offered last. Pulses from before a restart are not counted again."""
        if end_pulse > self.counted_pulses:
            statuses = self._statuses[self.counted_pulses - self._first_pulse : end_pulse - self._first_pulse]
            self.counters["pulses_received"] += len(statuses)
            for name, count in zip(_STATUS_COUNTERS, np.bincount(statuses)[1:].tolist(), strict=False):
                self.counters[name] += count
            self.counted_pulses = end_pulse

    def count_dropped(self, stamps: Records) -> None:
        """What became of a pulse is known only as it leaves the ring."""
        if len(stamps):
            self.counters["pulses_off_course"] += int(np.count_nonzero(stamps["is_wild"]))
            self.counters["pulses_unused"] += int(np.count_nonzero(~(stamps["is_used"] | stamps["is_wild"])))


def commonest_loss(counters: Mapping[str, int]) -> tuple[int, str]:
    """How many pulses gave nothing for the commonest reason, and a clause with that and what to try."""
    causes = {
        "pulses_masked": "hold a position or sample that is NaN or infinite in some channel, zeros over "
        f"half of the band, or samples above {LARGEST_SAMPLE:g}; check for NaN samples and for gaps in the "
        "navigation log, and scale large samples down",
        "pulses_lost": "were lost on the way; check the link",
        "pulses_unpaired": "are missing from some channel; check that the passes cover the same azimuths",
        "pulses_off_course": "come from a radar that does not move in azimuth, or from wild positions; "
        "check the positions, which must be in meters and not in degrees",
        "pulses_blank": "are exactly zero; check the recorder",
        "pulses_unlit": "light no ground: the beam or the range window misses the site; check --site, "
        "the boresight and reference_m, and give --heights if the ground is far from z = 0",
        "pulses_unused": "fall in no subaperture, as where the track stands still, turns back or ends too "
        "soon; try a smaller --aperture, and a --hop of no more than that",
    }
    counts = Counter({name: counters.get(name, 0) for name in causes})
    counts["pulses_unused"] -= counts["pulses_unlit"]
    ((name, count),) = counts.most_common(1)
    total = counters.get("pulses_received", 0) + counters.get("pulses_lost", 0)
    return count, f"{count:,} of {total:,} {causes[name]}" if count else "check the positions"
