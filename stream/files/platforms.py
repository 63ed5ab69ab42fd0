"""Tells which channels were recorded together on one platform, from their positions and times alone."""

from typing import NamedTuple, Self

import numpy as np

from onboard.arrays import Floats, Ints
from stream.files.channel_pulses import ChannelPulses, chunks

_LONGEST_LEVER_M = 25.0
"""Between phase centers of one aircraft. Only its size tells a lever arm from a pass that began elsewhere."""
_FLEX_M, _FLEX_SHARE = 0.03, 0.002
"""A lever arm's length varies by this much, and by this share of itself, with flexing and survey error."""
_MOST_LAG_PULSES = 2
"""Channels that take turns to transmit are this far apart in time."""


class Fixes(NamedTuple):
    """Where and when some pulses [row] of one channel were taken. NaN where that is not known."""

    position_m: Floats
    """[row, 3] midway between transmitter and receiver, in the scene frame."""
    time_s: Floats

    @classmethod
    def read(cls, channel: ChannelPulses, stride: int = 1) -> Self:
        """Of every `stride`th pulse."""
        positions_m, times_s = [], []
        for rows in chunks(channel.pulses):
            geometry = channel.read_geometry(rows).take(np.flatnonzero(rows % stride == 0))
            with np.errstate(all="ignore"):
                middle_m = (geometry.tx_m + geometry.rx_m) / 2
            is_known = geometry.valid & (np.abs(middle_m) < 1e15).all(axis=1)
            positions_m.append(np.where(is_known[:, np.newaxis], middle_m, np.nan))
            times_s.append(geometry.time_s)
        return cls(np.concatenate(positions_m), np.concatenate(times_s))

    @property
    def known_m(self) -> Floats:
        """[fix, 3] the positions that there are."""
        return self.position_m[np.isfinite(self.position_m[:, 0])]

    def take(self, rows: Ints) -> Self:
        return type(self)(self.position_m[rows], self.time_s[rows])


def are_together(one: Fixes, other: Fixes, stride: int = 1) -> bool:
    """Whether, row by row, they are simultaneous and a lever arm apart, however the platform turns."""
    lever_m = _finite(np.linalg.norm(other.position_m - one.position_m, axis=1))
    if len(lever_m) == 0:
        return True  # Nothing to pair by; the processor masks and counts such pulses.
    with np.errstate(invalid="ignore"):
        lag_s, interval_s = _finite(other.time_s - one.time_s), _finite(np.diff(one.time_s)) / stride
    is_timed = len(lag_s) > 0 and len(interval_s) > 0
    if is_timed and np.median(np.abs(lag_s)) > _MOST_LAG_PULSES * np.median(np.abs(interval_s)):
        return False
    length_m = np.median(lever_m)
    flex_m = np.quantile(np.abs(lever_m - length_m), 0.8)  # A few wild positions do not part a platform.
    return bool(length_m <= _LONGEST_LEVER_M and flex_m <= _FLEX_M + _FLEX_SHARE * length_m)


def _finite(values: Floats) -> Floats:
    return values[np.isfinite(values)]
