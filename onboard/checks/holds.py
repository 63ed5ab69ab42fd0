"""Positions that repeat: held from one GPS fix to the next, or those of a rail that stops to measure."""

from typing import Literal

import numpy as np

from onboard.arrays import Floats, Ints, Samples

_LEAST_HOLDS = 3
_LEAST_JUMP_WAVELENGTHS = 1 / 16
"""A position that is wrong by less does no harm."""
_BRIGHT_CELLS = 4
_CLEARLY = 2.0
"""A ratio of two mean powers, of a few dozen cells each, that noise does not give."""


def fixes_of(track_m: Floats, wavelength_m: float) -> Ints | None:
    """The pulses at which positions [pulse, 3] jump, if most repeat the one before and then jump."""
    steps_m = np.linalg.norm(np.diff(track_m, axis=0), axis=1)
    fixes = np.flatnonzero(steps_m > 0) + 1
    if len(fixes) <= _LEAST_HOLDS or np.mean(np.diff(fixes) > 1) < 0.25:
        return None
    return fixes if np.median(steps_m[fixes - 1]) > _LEAST_JUMP_WAVELENGTHS * wavelength_m else None


def holds_among(fixes: Ints, most: int = 16) -> Ints:
    """[(first, second, last, next), hold] the pulses by which `motion_within` judges."""
    long = np.flatnonzero(np.diff(fixes) > 1)
    chosen = long[np.unique(np.linspace(0, len(long) - 1, most).astype(int))]
    return np.array([fixes[chosen], fixes[chosen] + 1, fixes[chosen + 1] - 1, fixes[chosen + 1]])


def motion_within(signal: Samples) -> Literal["moves", "stands", "unknown"]:
    """What the antenna did while its position stood still. `signal` is [4, hold, sample]; see `holds_among`.

    The echoes of one that moves change as much from pulse to pulse as they do at a jump.
    """
    first, second, last, following = np.fft.ifft(np.nan_to_num(signal.astype(complex), posinf=0, neginf=0))
    within, over, across = (
        np.abs(change) ** 2 for change in (second - first, last - first, following - last)
    )
    cells = np.argsort(np.abs(first) ** 2 + np.abs(following) ** 2, axis=1)[:, -_BRIGHT_CELLS:]
    step, hold, jump = (np.take_along_axis(each, cells, axis=1).mean() for each in (within, over, across))
    if _CLEARLY * step <= jump:
        return "stands"
    noise = np.median(within) / np.log(2)
    return "moves" if hold > _CLEARLY * step or step > 2 * _CLEARLY * noise else "unknown"


def describe_holds(fixes: Ints) -> str:
    return f"each position is repeated for {np.median(np.diff(fixes)):.0f} pulses or so"
