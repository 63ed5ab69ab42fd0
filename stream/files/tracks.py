"""Repairs to the positions in a file of arrays, where the echoes leave no doubt."""

from collections.abc import Callable

import numpy as np

from onboard.arrays import Bools, Floats, Ints, Samples
from onboard.checks.holds import fixes_of, holds_among, motion_within

_STANDSTILL_HOLDS = 3.0
"""A position that lasts this many times as long as most do is one at which the platform stood."""
_MOST_DISORDER_PULSES = 1024
"""Times that go back further are of a clock that wraps, or of another pass."""


def without_holds(
    ends_m: Floats, valid: Bools, time_s: Floats, wavelength_m: float, read: Callable[[Ints], Samples]
) -> tuple[Floats, Ints] | None:
    """One channel's `ends_m` [(transmit, receive), pulse, 3], interpolated between its fixes, and those.

    None unless its positions are held while its echoes, which `read` gives, move on.
    """
    rows = np.flatnonzero(valid & np.isfinite(ends_m).all(axis=(0, 2)))
    if (fixes := fixes_of(ends_m[0, rows], wavelength_m)) is None:
        return None
    holds = rows[holds_among(fixes)]
    if motion_within(np.stack([read(own) for own in holds.T], axis=1)) != "moves":
        return None
    from scipy.interpolate import CubicSpline

    usual = int(np.median(np.diff(fixes)))
    # The first position may be from before the first pulse.
    starts = np.r_[[0] * int(fixes[0] >= usual), fixes].astype(int)
    ends = np.r_[starts[1:], len(rows)]
    knots = np.union1d(starts, (ends - usual)[ends - starts > _STANDSTILL_HOLDS * usual])
    clock = time_s[rows] if (np.diff(time_s[rows]) > 0).all() else rows
    mended_m = ends_m.copy()
    mended_m[:, rows] = CubicSpline(clock[knots], ends_m[:, rows[knots]], axis=1)(clock)
    return mended_m, fixes


def order_by_time(time_s: Floats, track_m: Floats) -> Ints | None:
    """The rows by rising time, if they are a little out of order and that shortens `track_m` [row, 3]."""
    if not np.isfinite(time_s).all() or (np.diff(time_s) >= 0).all() or (np.diff(time_s) <= 0).all():
        return None
    order = np.argsort(time_s, kind="stable")
    before_m, after_m = (
        np.nansum(np.linalg.norm(np.diff(each, axis=0), axis=1)) for each in (track_m, track_m[order])
    )
    is_slight = np.abs(order - np.arange(len(order))).max() <= _MOST_DISORDER_PULSES
    return order if is_slight and after_m < before_m else None
