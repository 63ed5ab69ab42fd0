"""Cuts a stream of pulses into overlapping subapertures by look azimuth."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Ints
from onboard.compression.profiles import LARGEST_SAMPLE
from onboard.errors import InputError
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Schedule
from onboard.model.pulses import PulseBlock
from onboard.scheduling.aperture import Aperture, Coverage
from onboard.scheduling.aspect import UNUSED, AspectTracker
from onboard.scheduling.ring import ProfileRing

_STATUS_COUNTERS = (
    "pulses_masked",  # held a sample, position or frequency that cannot be right
    "pulses_unpaired",  # the source had none for some channel
    "pulses_off_course",  # the look angle stalled, ran backwards or leapt
    "pulses_unused",  # fell in no whole subaperture
    "pulses_blank",  # exactly zero in every channel
)
PULSE_COUNTERS = ("pulses_received", "pulses_lost", *_STATUS_COUNTERS)
_SHORTFALL = 0.02
"""The share of the last subaperture that may lie beyond the end of the stream."""
_MOST_RESERVED_BYTES = 1 << 30


class SchedulerState(NamedTuple):
    """Where a schedule stands between two subapertures; the fields are those of `Checkpoint`."""

    subaperture: int = 0
    first_pulse: int = 0
    swept_deg: float = 0.0
    counted_pulses: int = 0


class Subaperture(NamedTuple):
    number: int
    aperture: Aperture | None
    """None if too little of it arrived."""
    coverage: Coverage
    time_s: float
    counters: dict[str, int]
    """As of its last pulse."""
    after: SchedulerState


class Scheduler:
    """Takes blocks, and gives each subaperture when the first pulse beyond it arrives.

    Subapertures are valid until the next block is pushed.
    """

    def __init__(
        self,
        pool: ThreadPool,
        schedule: Schedule,
        channels: Sequence[int],
        samples: int,
        counters: Counter[str],
        start: SchedulerState,
    ) -> None:
        self._schedule, self._counters = schedule, counters
        expected_pulses = 1.1 * schedule.aperture_deg / schedule.pulse_spacing_deg
        reserved_pulses = int(min(expected_pulses, _MOST_RESERVED_BYTES / (16 * samples * len(channels)))) + 8
        self._buffer = ProfileRing(pool, channels, samples, reserved_pulses)
        self._aspect = AspectTracker(schedule, np.array(channels), start.first_pulse, start.swept_deg)
        self._index, self._counted_pulses = start.subaperture, start.counted_pulses

    @property
    def _start_deg(self) -> float:
        return self._index * self._schedule.hop_deg

    def push(self, block: PulseBlock) -> list[Subaperture]:
        if block.first_pulse > self._counted_pulses:
            self._counters["pulses_lost"] += block.first_pulse - self._counted_pulses
            self._counted_pulses = block.first_pulse
        self._buffer.recycle()
        followed = self._aspect.follow(block)
        front_deg, statuses, usable = (
            followed.front_deg,
            followed.statuses,
            np.logical_or.reduce(followed.usable),
        )
        start = 0
        closed: list[Subaperture] = []
        while True:
            edges = front_deg.searchsorted((self._start_deg, self._start_deg + self._schedule.aperture_deg))
            opened, stop = (max(start, edge) for edge in edges.tolist())
            if start < opened:
                statuses[start:opened][usable[start:opened]] = UNUSED
            for run in _runs(usable, opened, stop):
                self._buffer.append(block, followed, run)
            self._count(block.first_pulse + stop, statuses[start:stop])
            if stop == len(block):
                return closed
            closed.append(
                self._close(block.first_pulse + stop, float(front_deg[stop]), float(block.time_s[stop]))
            )
            start = stop

    def finish(self) -> list[Subaperture]:
        schedule, front_deg = self._schedule, self._aspect.front_deg
        reach_deg = front_deg + max(1.5 * schedule.pulse_spacing_deg, _SHORTFALL * schedule.aperture_deg)
        closed = []
        while len(self._buffer) and self._start_deg + schedule.aperture_deg <= reach_deg:
            closed.append(self._close(self._counted_pulses, front_deg, 0.0))
        if self._index == 0:
            swept_deg = front_deg + schedule.pulse_spacing_deg / 2
            raise InputError(
                f"the pulses sweep {swept_deg:.3g} degrees of azimuth, less than one aperture of "
                f"{schedule.aperture_deg:g}: give more pulses or a smaller --aperture"
            )
        formed_deg = self._start_deg - schedule.hop_deg + schedule.aperture_deg
        self._buffer.drop_before(formed_deg)
        self._counters["pulses_unused"] += len(self._buffer)
        return closed

    def _count(self, end_pulse: int, statuses: Ints) -> None:
        """Count the pulses up to `end_pulse`, but for those that came before a restart."""
        fresh = end_pulse - self._counted_pulses
        if fresh > 0:
            self._counters["pulses_received"] += fresh
            for name, count in zip(
                _STATUS_COUNTERS, np.bincount(statuses[-fresh:])[1:].tolist(), strict=False
            ):
                self._counters[name] += count
            self._counted_pulses = end_pulse

    def _close(self, next_pulse: int, next_deg: float, next_time_s: float) -> Subaperture:
        buffer, width_deg = self._buffer, self._schedule.aperture_deg
        aperture, coverage = buffer.aperture(self._start_deg, width_deg)
        time_s = buffer.time_s(self._start_deg + width_deg / 2) if len(buffer) else next_time_s
        self._index += 1
        buffer.drop_before(self._start_deg)
        resume = buffer.oldest() if len(buffer) else (next_pulse, next_deg)
        after = SchedulerState(self._index, *resume, self._counted_pulses)
        return Subaperture(self._index - 1, aperture, coverage, time_s, dict(self._counters), after)


def nothing_formed(name: str, counters: Counter[str]) -> InputError:
    """The error for a stream whose every subaperture was skipped, with the commonest status of its pulses."""
    causes = {
        "pulses_masked": "hold a position or sample that is NaN or infinite in some channel, or samples "
        f"above {LARGEST_SAMPLE:g}; check for NaN samples, and scale large ones down",
        "pulses_lost": "were lost on the way; check the link",
        "pulses_unpaired": "are missing from some channel; check that the passes cover the same azimuths",
        "pulses_off_course": "stand still, run backwards or leap in azimuth; check the positions",
        "pulses_blank": "are exactly zero; check the recorder",
    }
    status = max(causes, key=counters.__getitem__)
    total = counters["pulses_received"] + counters["pulses_lost"]
    cause = (
        f"{counters[status]:,} of {total:,} {causes[status]}" if counters[status] else "check the positions"
    )
    return InputError(f"{name}: every subaperture lacks half of its pulses: {cause}")


def _runs(chosen: Bools, start: int, stop: int) -> list[slice]:
    """The stretches of True between `start` and `stop`."""
    if np.count_nonzero(chosen[start:stop]) == stop - start:
        return [slice(start, stop)] if start < stop else []
    edges = start + np.flatnonzero(np.diff(chosen[start:stop], prepend=False, append=False))
    return [slice(*pair) for pair in edges.reshape(-1, 2).tolist()]
