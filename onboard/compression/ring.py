"""The pulses of the open subapertures, range-compressed, in memory that is reused."""

import math
from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats, Ints, Records, Samples
from onboard.compression.gaps import mend
from onboard.compression.profiles import PROFILE_PADDING, compress, profile_bins
from onboard.compression.validation import BLANK, MASKED, STAMP, Validated
from onboard.geometry.table import GEOMETRY_ROWS
from onboard.kernels.thread_pool import ThreadPool, aligned_bytes
from onboard.model.plan import Occupancy


class HeldPulses(NamedTuple):
    """A run of the ring's pulses. It is valid until the ring takes more."""

    stamps: Records
    geometry: Floats
    """[channel, row, pulse]; see `geometry.table`."""
    valid: Bools
    """[channel, pulse]"""
    profiles: Samples
    """[channel, row, bin] of the whole ring. Each stamp names its row."""


class PulseRing:
    """A queue of pulses, which grows if it must. Places `start` to `stop` of its tables are in use."""

    def __init__(self, pool: ThreadPool, channels: Ints, samples: int, expected_pulses: int) -> None:
        """`channels` picks and orders the blocks' channels. A pool serves one ring at a time."""
        self._pool, self._channels, self._bins = pool, channels, profile_bins(samples) + PROFILE_PADDING
        self.start = self.stop = self._next_row = 0
        # The pool's memory, which an earlier ring may have touched already.
        self._allocate(pool.array("profiles", (len(channels), expected_pulses, self._bins), np.complex64))

    def _allocate(self, profiles: Samples) -> None:
        self._profiles, (channels, rows, _) = profiles, profiles.shape
        # Twice as long, so that the tables are rarely moved back to their start.
        self.stamps, self.geometry = np.zeros(2 * rows, STAMP), np.zeros((channels, GEOMETRY_ROWS, 2 * rows))
        self.valid = np.zeros((channels, 2 * rows), np.bool_)

    def held(self, start: int, stop: int) -> HeldPulses:
        run = slice(start, stop)
        return HeldPulses(self.stamps[run], self.geometry[..., run], self.valid[:, run], self._profiles)

    def place_of(self, pulse: int) -> int:
        """Of this pulse, or of the next that is held."""
        return self.start + int(self.stamps["pulse"][self.start : self.stop].searchsorted(pulse))

    def append(self, pulses: Validated) -> None:
        """Take the pulses that are kept, without their samples."""
        count = len(pulses.stamps)
        self._make_room(count)
        new = slice(self.stop, self.stop + count)
        self.stamps[new], self.geometry[..., new], self.valid[:, new] = (
            pulses.stamps,
            pulses.geometry,
            pulses.valid,
        )
        self.stamps["row"][new] = (self._next_row + np.arange(count)) % self._profiles.shape[1]
        self._next_row, self.stop = self._next_row + count, new.stop
        if (follows_wild := pulses.stamps["follows_wild"]).any():
            wild = new.start - 1 + np.flatnonzero(follows_wild)
            wild = wild[wild >= self.start]
            self.stamps["is_wild"][wild], self.valid[:, wild] = True, False

    def compress(self, pulses: Validated, signal: Samples, occupancy: Occupancy | None) -> None:
        """Give the pulses just appended their profiles, from their block's `signal`.

        One with a bad sample is left out of every channel, so that the antennas keep the same aperture.
        """
        if not (count := len(pulses.stamps)):
            return
        new, kept = slice(self.stop - count, self.stop), pulses.stamps["pulse"] - pulses.first_pulse
        rows = self.stamps["row"][new].copy()
        signal = signal if count == signal.shape[1] else signal[:, kept]
        if mended := mend(signal, self._channels, pulses.valid, occupancy):
            signal, self.stamps["gap_share"][new], self.stamps["gap_steps"][new] = mended
        is_finite = compress(self._pool, signal, self._channels, self._profiles, rows)
        if (blank := blank_profiles(self._profiles, rows)) is not None:
            pulses.statuses[kept[(blank >= pulses.valid).all(axis=0)]] = BLANK
        if not is_finite.all():
            spoiled = (pulses.valid > is_finite).any(axis=0)
            self.stamps["is_spoiled"][new], pulses.statuses[kept[spoiled]] = spoiled, MASKED
            self.valid[:, new] &= ~spoiled

    def _make_room(self, count: int) -> None:
        held = self.held(self.start, self.stop)
        length, (channels, rows, bins) = len(held.stamps), self._profiles.shape
        if length + count > rows:
            shape = channels, (length + count) * 3 // 2, bins
            self._allocate(np.ndarray(shape, np.complex64, aligned_bytes(8 * math.prod(shape))))
            for new, old in zip(self._profiles, held.profiles, strict=True):
                old.take(held.stamps["row"], axis=0, out=new[:length], mode="clip")
            held.stamps["row"], self._next_row = np.arange(length), length
        elif self.stop + count <= len(self.stamps):
            return
        self.stamps[:length], self.geometry[..., :length], self.valid[:, :length] = held[:3]
        self.start, self.stop = 0, length


def blank_profiles(profiles: Samples, rows: Ints) -> Bools | None:
    """[channel, row] which are exactly zero. None if one bin of each shows that none is."""
    blank: Bools = profiles[:, rows, 0] == 0
    if not blank.any():
        return None
    channels, places = np.nonzero(blank)
    blank[channels, places] = ~profiles[channels, rows[places]].any(axis=1)
    return blank
