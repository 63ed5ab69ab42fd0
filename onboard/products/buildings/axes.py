"""The building's axes, from how its echoes' energy varies around it."""

from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from onboard.geometry.collection import swept_azimuths_deg
from onboard.model.pulses import PulseBlock

_BINS_PER_DEG = 4
_FLASH_DEG = 15
"""A wall's flash is far narrower than this, and a corner's beam far wider."""


def find_heading_deg(blocks: Iterable[PulseBlock], channel: int) -> float:
    """From -45 to 45. Walls flash when seen square on; if none does, corners are brightest between them."""
    energy, pulses = np.zeros((2, 360 * _BINS_PER_DEG))
    for block in blocks:
        placed, azimuth_deg = swept_azimuths_deg(block, (0.0, 0.0), channel)
        own = (np.abs(block.signal[channel, placed].astype(complex)) ** 2).sum(axis=1)
        usable = np.isfinite(own)
        bins = np.floor(azimuth_deg[usable] * _BINS_PER_DEG).astype(int) % len(energy)
        np.add.at(energy, bins, own[usable])
        np.add.at(pulses, bins, 1)
    seen = np.flatnonzero(pulses)
    energy, turns = energy[seen] / pulses[seen], np.exp(4j * np.radians((seen + 0.5) / _BINS_PER_DEG))
    broad = ndimage.median_filter(energy, _FLASH_DEG * _BINS_PER_DEG, mode="wrap")
    flashes = np.maximum(energy - 1.5 * broad, 0)
    fourfold = flashes @ turns if flashes.any() else (broad.mean() - broad) @ turns
    return float(np.degrees(np.angle(fourfold)) / 4)
