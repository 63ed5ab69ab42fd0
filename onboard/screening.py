"""Checks on pulses before any of their values can become an index."""

import numpy as np

from onboard.arrays import Bools, Floats
from onboard.errors import InputError
from onboard.pulses import Collection, PulseBlock

LEAST_SAMPLES = 4
_FARTHEST_M = 1e10
_HIGHEST_HZ = 1e13


def check_block(block: PulseBlock, collection: Collection) -> None:
    channels, _, samples = block.signal.shape
    if channels != len(collection.channels) or samples > collection.samples:
        raise InputError(
            f"{collection.name}: the block at pulse {block.first_pulse} has {channels} channels of {samples} "
            f"samples, but the stream began with {len(collection.channels)} of {collection.samples}"
        )
    if samples < LEAST_SAMPLES:
        raise InputError(
            f"{collection.name}: pulses have {samples} samples, and imaging needs {LEAST_SAMPLES} or more; "
            "check that the signal's axes are channel, pulse, sample"
        )


def sane_pulses(block: PulseBlock) -> Bools:
    """[channel, pulse] whether the geometry, frequencies and time could be real. NaN fails every test."""
    sane = (np.abs(block.reference_m) < _FARTHEST_M) & np.isfinite(block.time_s)
    sane &= (block.start_hz >= 0) & (block.start_hz < _HIGHEST_HZ)
    sane &= (block.step_hz > 0) & (block.step_hz < _HIGHEST_HZ)
    for position_m in (block.tx_m, block.rx_m):
        x, y, z = np.abs(position_m).transpose(2, 0, 1)
        # Straight above the center there is no azimuth.
        sane &= (x + y > 0) & (x + y + z < _FARTHEST_M)
    return np.asarray(sane)


def look_directions(block: PulseBlock) -> Floats:
    """[channel, pulse, 3] the mean of the unit vectors from the scene's center to the two phase centers."""
    with np.errstate(all="ignore"):
        tx, rx = (each / np.sqrt(np.vecdot(each, each))[..., None] for each in (block.tx_m, block.rx_m))
    return np.asarray((tx + rx) / 2)


def look_azimuth_deg(block: PulseBlock) -> Floats:
    """[channel, pulse]"""
    look = look_directions(block)
    return np.asarray(np.degrees(np.arctan2(look[..., 1], look[..., 0])))
