"""What a short run of pulses shows of the receivers and of the navigation, before any image is formed."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Floats, Singles
from onboard.model.pulses import PulseBlock

PROBE_PULSES = 32
_MOST_SAMPLES = 256
"""From the middle of the band. With the pulses, that lifts an echo 35 dB out of the noise."""
_PEAK_CELLS = 8
_FLOOR_SHARE = 0.2
"""Of the cells. The beam leaves at least so many with little but noise."""
_LEAST_RAIL_SAMPLES = 4


class Probe(NamedTuple):
    """Of each channel's range-Doppler map. A channel that has no usable pulses has zeros."""

    floor: Floats
    """[channel] the mean power of a cell of noise."""
    peak: Floats
    """[channel] that of the strongest cells. Noise alone gives about 8 times `floor`."""
    clipped: Floats
    """[channel] the share of I and Q values that lie on the two rails."""
    maps: Singles
    """[channel, Doppler, range] power."""
    place_m: Floats
    """[channel, 3] of the receivers at the last pulse. NaN unless every pulse has a position."""
    is_still: bool
    """Whether all pulses have one and the same position."""

    @property
    def contrast(self) -> Floats:
        """[channel]"""
        return self.peak / np.maximum(self.floor, np.finfo(float).tiny)

    def likeness(self, one: int, other: int) -> float:
        """The correlation of two channels' maps above their noise: 1 if they hear the same echoes."""
        a, b = (np.sqrt(np.maximum(self.maps[each] / self.floor[each] - 10, 0)) for each in (one, other))
        return float((a * b).sum() / max(np.sqrt((a * a).sum() * (b * b).sum()), 1e-30))

    def moving_share(self, channel: int) -> float:
        """Of the echoes' power, that which lies outside the main lobe at zero Doppler."""
        by_doppler = np.maximum(self.maps[channel] / self.floor[channel] - 20, 0).sum(axis=1)
        return float(by_doppler[2:-1].sum() / max(by_doppler.sum(), 1e-30))


def measure(block: PulseBlock) -> Probe:
    channels, pulses, samples = block.signal.shape
    first = max(samples - _MOST_SAMPLES, 0) // 2
    signal = block.signal[..., first : first + _MOST_SAMPLES].copy()
    with np.errstate(all="ignore"):
        signal[~(block.valid & np.isfinite(signal.sum(axis=2)))] = 0
        values = signal.view(np.float32).reshape(channels, -1)
        high, low = values.max(axis=1), values.min(axis=1)
        clipped = _clipped(values, high, low)
        # One scale for all keeps the powers within single precision, whatever the unit.
        signal *= _window(*signal.shape[1:]) / np.float32(max(high.max(), -low.min()) or 1)
        maps = _power(np.fft.fft2(signal))
    ordered = np.sort(maps.reshape(channels, -1), axis=1).astype(np.float64)
    floor = ordered[:, int(_FLOOR_SHARE * ordered.shape[1])] / -np.log1p(-_FLOOR_SHARE)
    peak = ordered[:, -_PEAK_CELLS:].mean(axis=1)
    has_place = (np.isfinite(block.rx_m).all(axis=2) | ~block.valid).all(axis=1, keepdims=True)
    place_m = np.where(has_place, block.rx_m[:, pulses - 1], np.nan)
    is_still = bool(block.valid[0].all() and (block.rx_m[0] == block.rx_m[0, 0]).all())
    return Probe(np.maximum(floor, 1e-12 * peak), peak, clipped, maps, place_m, is_still)


def _clipped(values: Singles, high: Singles, low: Singles) -> Floats:
    """A constant echo has all its values at one extreme, but only clipping piles them up at both."""
    on_high, on_low = ((values == rail[:, None]).sum(axis=1) for rail in (high, low))
    piled = (np.minimum(on_high, on_low) >= _LEAST_RAIL_SAMPLES) & (np.abs(high + low) < 0.1 * high)
    return np.asarray(piled * (on_high + on_low) / values.shape[1])


def _power(spectrum: NDArray[Any]) -> Singles:
    return np.asarray(spectrum.real**2 + spectrum.imag**2, np.float32)


@lru_cache(maxsize=4)
def _window(pulses: int, samples: int) -> Singles:
    return np.outer(np.hanning(pulses + 2)[1:-1], np.hanning(samples + 2)[1:-1]).astype(np.float32)
