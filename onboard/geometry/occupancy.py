"""Which of a stream's samples hold anything: a band may be padded with zeros, and have notches."""

import numpy as np

from onboard.arrays import Bools, Ints, Samples
from onboard.model.plan import Occupancy
from onboard.model.pulses import LEAST_SAMPLES

_LEAST_PULSES = 8
"""Fewer may share a zero by chance, or by one lost packet."""


def heard_samples(signal: Samples, valid: Bools) -> Bools:
    """[channel, pulse, sample] which are finite and not zero, in the pulses that are `valid`."""
    return np.asarray((signal != 0) & np.isfinite(signal) & valid[..., np.newaxis])


def occupancy_of(heard: Bools) -> Occupancy | None:
    """What every live channel of `heard` [channel, pulse, sample] holds. None if that is everything."""
    is_live = heard.any(axis=2).sum(axis=1) >= _LEAST_PULSES
    held = heard[is_live].any(axis=1).all(axis=0)
    if held.all() or np.count_nonzero(held) < 2 * LEAST_SAMPLES:
        return None
    first, last = np.flatnonzero(held)[[0, -1]].tolist()
    notches = tuple((start, stop) for start, stop in runs_of(~held[first : last + 1]).tolist())
    return Occupancy(first=first, count=last + 1 - first, of=len(held), notches=notches)


def runs_of(flags: Bools) -> Ints:
    """[run, (start, stop)] of the true values."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def occupancy_warnings(occupancy: Occupancy | None) -> list[str]:
    if occupancy is None:
        return []
    warnings = []
    # A window that the radar has applied may end in a zero.
    if (padding := occupancy.of - occupancy.count) > 2:
        warnings.append(
            f"{padding:,} of {occupancy.of:,} samples at the ends of the band are zero or NaN, so they are "
            f"left out; the resolution is that of the other {occupancy.count:,}"
        )
    if missing := sum(stop - start for start, stop in occupancy.notches):
        warnings.append(
            f"{missing:,} of {occupancy.count:,} samples within the band are zero or NaN, so they count as "
            "gaps; their sidelobes show in pictures, and hide weak points before and behind strong ones"
        )
    return warnings
