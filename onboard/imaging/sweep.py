"""Cuts a stream of pulses into overlapping subapertures by look azimuth."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats, Ints
from onboard.errors import InputError
from onboard.imaging.aperture import Aperture, Coverage
from onboard.imaging.buffer import ProfileBuffer
from onboard.kernels.crew import Crew
from onboard.kernels.jit import lean_kernel
from onboard.pulses import PulseBlock
from onboard.screening import look_azimuth_deg, sane_pulses
from onboard.settings import Sweep

PULSE_COUNTERS = (
    "pulses_received",
    "pulses_lost",  # never arrived
    "pulses_masked",  # held a sample, position or frequency that cannot be right
    "pulses_unpaired",  # the source had none for some channel
    "pulses_stalled",  # the look angle had stopped advancing
    "pulses_unused",  # fell in no whole subaperture
)
_MOST_PULSES_A_SPACING = 16
"""A radar that hovers or backs up would otherwise fill the memory with one look."""
_SHORTFALL = 0.02
"""The share of the last subaperture that may lie beyond the end of the stream."""


class Bookmark(NamedTuple):
    """Where a sweep stands between two subapertures; the fields are those of `Checkpoint`."""

    subaperture: int = 0
    first_pulse: int = 0
    swept_deg: float = 0.0
    counted_pulses: int = 0


class Subaperture(NamedTuple):
    index: int  # type: ignore[assignment]
    aperture: Aperture | None
    """None if too little of it arrived."""
    coverage: Coverage
    time_s: float
    after: Bookmark


class Sweeper:
    """Takes blocks, and yields each subaperture when the first pulse beyond it arrives.

    A subaperture is valid until the next is asked for. `counters` then stands as of its last pulse.
    """

    def __init__(
        self,
        crew: Crew,
        sweep: Sweep,
        channels: Sequence[int],
        samples: int,
        counters: Counter[str],
        start: Bookmark,
    ) -> None:
        self._sweep, self._channels, self._counters = sweep, list(channels), counters
        expected_pulses = min(int(1.1 * sweep.aperture_deg / sweep.pulse_spacing_deg) + 8, 1 << 14)
        self._buffer = ProfileBuffer(crew, channels, samples, expected_pulses)
        self._index, self._counted_pulses = start.subaperture, start.counted_pulses
        self._progress = np.array([start.swept_deg, np.nan, 0.0])

    @property
    def _start_deg(self) -> float:
        return self._index * self._sweep.hop_deg

    def push(self, block: PulseBlock) -> Iterator[Subaperture]:
        if block.first_pulse > self._counted_pulses:
            self._counters["pulses_lost"] += block.first_pulse - self._counted_pulses
            self._counted_pulses = block.first_pulse
        offered = block.valid[self._channels]
        sane = sane_pulses(block)[self._channels]
        masked: Bools = np.logical_or.reduce(offered & ~sane)
        valid = offered & ~masked
        sweep = self._sweep
        swept_deg = (look_azimuth_deg(block)[self._channels] - sweep.start_deg) * sweep.direction
        front_deg, stalled = np.empty(len(block)), np.empty(len(block), np.bool_)
        swept_deg, valid = np.ascontiguousarray(swept_deg), np.ascontiguousarray(valid)
        _follow(swept_deg, valid, sweep.hop_deg, sweep.pulse_spacing_deg, self._progress, front_deg, stalled)
        fates: dict[str, Any] = {
            "pulses_masked": masked,
            "pulses_unpaired": ~offered.all(axis=0),
            "pulses_stalled": stalled,
        }
        wanted = valid.any(axis=0) & ~stalled

        start = 0
        while True:
            stop = max(start, int(np.searchsorted(front_deg, self._start_deg + sweep.aperture_deg)))
            early = front_deg < self._start_deg
            kept = wanted & ~early
            for first, last in _runs(kept, start, stop):
                part = slice(first, last)
                masked[part] |= self._buffer.append(
                    block.part(first, last), valid[:, part], swept_deg[:, part], front_deg[part]
                )
            self._count(block, start, stop, {**fates, "pulses_unused": wanted & early})
            if stop == len(block):
                return
            yield self._close(block.first_pulse + stop, float(front_deg[stop]), float(block.time_s[stop]))
            start = stop

    def finish(self) -> Iterator[Subaperture]:
        sweep, front_deg = self._sweep, float(self._progress[0])
        reach_deg = front_deg + max(1.5 * sweep.pulse_spacing_deg, _SHORTFALL * sweep.aperture_deg)
        while len(self._buffer) and self._start_deg + sweep.aperture_deg <= reach_deg:
            yield self._close(self._counted_pulses, front_deg, 0.0)
        if self._index == 0:
            swept_deg = front_deg + sweep.pulse_spacing_deg / 2
            raise InputError(
                f"the pulses sweep {swept_deg:.3g} degrees of azimuth, less than one aperture of "
                f"{sweep.aperture_deg:g}: give more pulses or a smaller --aperture"
            )
        formed_deg = self._start_deg - sweep.hop_deg + sweep.aperture_deg
        self._buffer.drop_before(formed_deg)
        self._counters["pulses_unused"] += len(self._buffer)

    def _count(self, block: PulseBlock, start: int, stop: int, fates: dict[str, Bools]) -> None:
        start = max(start, self._counted_pulses - block.first_pulse)
        if start < stop:
            self._counters["pulses_received"] += stop - start
            for name, fate in fates.items():
                self._counters[name] += int(np.count_nonzero(fate[start:stop]))
            self._counted_pulses = block.first_pulse + stop

    def _close(self, next_pulse: int, next_deg: float, next_time_s: float) -> Subaperture:
        buffer, width_deg = self._buffer, self._sweep.aperture_deg
        aperture, coverage = buffer.aperture(self._start_deg, width_deg)
        time_s = buffer.time_s(self._start_deg + width_deg / 2) if len(buffer) else next_time_s
        self._index += 1
        buffer.drop_before(self._start_deg)
        resume = buffer.oldest() if len(buffer) else (next_pulse, next_deg)
        after = Bookmark(self._index, *resume, self._counted_pulses)
        return Subaperture(self._index - 1, aperture, coverage, time_s, after)


def _runs(chosen: Bools, start: int, stop: int) -> list[tuple[int, int]]:
    """The stretches of True between `start` and `stop`."""
    if chosen[start:stop].all():
        return [(start, stop)] if start < stop else []
    edges: Ints = start + np.flatnonzero(np.diff(chosen[start:stop], prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


@lean_kernel
def _follow(
    swept_deg: Floats,
    valid: Bools,
    hop_deg: float,
    spacing_deg: float,
    progress: Floats,
    front_deg: Floats,
    stalled: Bools,
) -> None:
    """Unwrap `swept_deg` [channel, pulse] in place, and track the farthest angle reached.

    `progress` carries that angle, the step of one pulse spacing that it is in, and the pulses taken there.
    """
    front, step, taken = progress[0], progress[1], progress[2]
    for pulse in range(swept_deg.shape[1]):
        seen = False
        for channel in range(len(swept_deg)):
            if valid[channel, pulse]:
                # A jump is far more likely to be missing pulses than a reversal.
                swept_deg[channel, pulse] += 360 * np.rint((front + 90 - swept_deg[channel, pulse]) / 360)
                front = front if seen else max(front, swept_deg[channel, pulse])
                seen = True
        # Steps restart at each hop, where a resumed processor starts counting.
        hop_start = np.floor(front / hop_deg) * hop_deg
        now = hop_start + np.floor((front - hop_start) / spacing_deg) * spacing_deg
        step, taken = now, (taken if now == step else 0) + seen
        front_deg[pulse], stalled[pulse] = front, seen and taken > _MOST_PULSES_A_SPACING
    progress[0], progress[1], progress[2] = front, step, taken
