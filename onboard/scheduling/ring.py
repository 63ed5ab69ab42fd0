"""The pulses of the open subapertures, range-compressed, in a ring that is reused."""

import math
from collections.abc import Sequence

import numpy as np

from onboard.arrays import Bools, Ints, Samples
from onboard.compression.profiles import PROFILE_PADDING, compress, profile_bins
from onboard.geometry.table import GEOMETRY_ROWS
from onboard.kernels.simd import LANES
from onboard.kernels.thread_pool import ThreadPool, aligned_bytes
from onboard.model.pulses import PulseBlock
from onboard.scheduling.aperture import Aperture, Coverage, build_aperture
from onboard.scheduling.aspect import BLANK, MASKED, Followed

_STAMP = np.dtype(
    [("pulse", "i8"), ("time_s", "f8"), ("swept_deg", "f8"), ("missed", "i8"), ("spoiled", "i8")]
)


class ProfileRing:
    """A queue of pulses. Each has its index in the stream, its time and the angle swept up to it."""

    def __init__(self, pool: ThreadPool, channels: Sequence[int], samples: int, expected_pulses: int) -> None:
        """`channels` picks and orders the blocks' channels. The ring grows if more pulses come.

        A pool serves one buffer at a time.
        """
        self._pool, self._channels = pool, np.array(channels)
        self._bins = profile_bins(samples)
        self._oldest = self._count = self._lent = 0
        # The pool's memory, which an earlier buffer may have touched already.
        self._allocate(pool.array("profiles", self._shape(expected_pulses), np.complex64))

    def _shape(self, capacity: int) -> tuple[int, int, int]:
        return len(self._channels), capacity, self._bins + PROFILE_PADDING

    def _allocate(self, profiles: Samples) -> None:
        self._profiles, (channels, capacity, _) = profiles, profiles.shape
        self._geometry = np.zeros((channels, GEOMETRY_ROWS, capacity))
        self._swept_deg = np.zeros((channels, capacity))
        self._valid = np.zeros((channels, capacity), np.bool_)
        self._stamps = np.zeros(capacity, _STAMP)

    def _grow(self, capacity: int) -> None:
        rows, count = self._rows(), self._count
        old = self._profiles, self._geometry, self._swept_deg, self._valid, self._stamps
        shape = self._shape(capacity)
        self._allocate(np.ndarray(shape, np.complex64, aligned_bytes(8 * math.prod(shape))))
        self._profiles[:, :count] = old[0][:, rows]
        for new, kept in zip(
            (self._geometry, self._swept_deg, self._valid, self._stamps), old[1:], strict=True
        ):
            new[..., :count] = kept[..., rows]
        self._oldest = self._lent = 0

    def _rows(self, start: int = 0, count: int | None = None) -> Ints:
        first = self._oldest + start
        return np.arange(first, first + (self._count if count is None else count)) % len(self._stamps)

    def __len__(self) -> int:
        return self._count

    def append(self, block: PulseBlock, followed: Followed, run: slice) -> None:
        """Add a run of a block's pulses, and mark the statuses of those with bad samples or none but zeros.

        The bad ones are left out of every channel, so that the antennas keep the same aperture.
        """
        count = run.stop - run.start
        if (needed := self._lent + self._count + count) > len(self._stamps):
            self._grow(needed * 3 // 2)
        rows, usable = self._rows(self._count, count), followed.usable[:, run]
        self._count += count
        valid = compress(self._pool, block.signal[:, run], self._channels, self._profiles, rows)
        spoiled: Bools = np.logical_or.reduce(usable > valid)
        self._geometry[..., rows] = followed.geometry[..., run]
        self._swept_deg[:, rows], self._valid[:, rows] = followed.swept_deg[:, run], usable > spoiled
        self._stamps["pulse"][rows] = np.arange(block.first_pulse + run.start, block.first_pulse + run.stop)
        self._stamps["time_s"][rows], self._stamps["swept_deg"][rows] = (
            block.time_s[run],
            followed.front_deg[run],
        )
        self._stamps["missed"][rows], self._stamps["spoiled"][rows] = followed.missed[run], spoiled
        if (blank := self._blank(rows)) is not None:
            followed.statuses[run][(blank >= usable).all(axis=0)] = BLANK
        followed.statuses[run][spoiled] = MASKED

    def _blank(self, rows: Ints) -> Bools | None:
        """[channel, row] which profiles are exactly zero. None if one bin of each shows that none is."""
        blank: Bools = self._profiles[:, rows, 0] == 0
        if not blank.any():
            return None
        channels, places = np.nonzero(blank)
        blank[channels, places] = ~self._profiles[channels, rows[places]].any(axis=1)
        return blank

    def drop_before(self, swept_deg: float) -> None:
        dropped = int(np.searchsorted(self._stamps["swept_deg"][self._rows()], swept_deg))
        self._oldest, self._count = (self._oldest + dropped) % len(self._stamps), self._count - dropped
        self._lent += dropped

    def recycle(self) -> None:
        """Reuse the rows of dropped pulses. That spoils the apertures given out so far."""
        self._lent = 0

    def oldest(self) -> tuple[int, float]:
        """The oldest pulse's index and swept angle."""
        stamp = self._stamps[self._oldest]
        return int(stamp["pulse"]), float(stamp["swept_deg"])

    def time_s(self, swept_deg: float) -> float:
        """When this angle was reached, as near as the pulses held can tell."""
        rows = self._rows()
        return float(np.interp(swept_deg, self._stamps["swept_deg"][rows], self._stamps["time_s"][rows]))

    def aperture(self, start_deg: float, width_deg: float) -> tuple[Aperture | None, Coverage]:
        """The subaperture over these angles, if enough of it is here."""
        rows = self._rows(count=-(-self._count // LANES) * LANES)
        rows[self._count :] = rows[:1]
        valid = self._valid.take(rows, axis=1)
        valid[:, self._count :] = False
        missed, spoiled = self._stamps["missed"][rows], self._stamps["spoiled"][rows]
        if (blank := self._blank(rows)) is not None:
            dropouts = _dropouts(blank & valid, valid)
            valid, spoiled = valid > dropouts, spoiled | dropouts
        spoiled[self._count :] = 0
        missed = np.maximum.accumulate(missed - missed[:1]) + spoiled.cumsum()
        offset = (self._swept_deg.take(rows, axis=1) - start_deg) / width_deg - 0.5
        return build_aperture(self._profiles, rows, self._geometry.take(rows, axis=2), offset, valid, missed)


def _dropouts(blank: Bools, valid: Bools) -> Bools:
    """[pulse] which are zero in a channel that has a signal before and after them.

    A recorder fills gaps so. Other zeros may be a noise-free scene with nothing in view.
    """
    heard = valid > blank
    before = np.logical_or.accumulate(heard, axis=1)
    after = np.logical_or.accumulate(heard[:, ::-1], axis=1)[:, ::-1]
    return np.asarray((blank & before & after).any(axis=0))
