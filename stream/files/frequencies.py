"""A pulse's frequencies: the line through a listed grid, and room for a band that is narrower than others."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Bools, Floats, Ints, Samples
from onboard.errors import InputError
from onboard.model.pulses import LOWEST_HZ

_GRID_TOLERANCE_STEPS = 0.01
"""Costs at most 0.03 rad of phase, at the edge of the unambiguous range."""
_HIGHEST_HZ = 1e15


@dataclass(frozen=True)
class FrequencyGrid:
    start_hz: float
    """The lowest frequency."""
    step_hz: float
    samples: int
    order: slice
    """Puts a pulse's samples in order of rising frequency."""


class UnevenError(InputError):
    """The frequencies are possible, but lie on no line."""


def fit_frequency_grid(frequency_hz: NDArray[Any]) -> FrequencyGrid:
    """The line through frequencies [sample]. Differences would inherit the rounding of float32."""
    listed_hz = frequency_hz.astype(np.float64)
    if len(listed_hz) < 2 or not np.all(np.abs(listed_hz) < _HIGHEST_HZ):
        raise InputError("the frequencies must be two or more finite numbers; give them in Hz")
    if listed_hz.min() <= 0:
        raise InputError(
            f"the frequencies start at {listed_hz.min():.4g}, so they are at baseband; add the carrier, and "
            "give them in Hz"
        )
    if listed_hz.max() < LOWEST_HZ:
        raise InputError(
            f"the frequencies reach only {listed_hz.max():.4g}, so their unit is "
            f"{'GHz' if listed_hz.max() < 300 else 'MHz'}; give them in Hz"
        )
    offset = np.arange(len(listed_hz)) - (len(listed_hz) - 1) / 2
    step_hz = offset @ (listed_hz - listed_hz.mean()) / (offset @ offset)
    fitted_hz = listed_hz.mean() + offset * step_hz
    worst_hz = np.abs(listed_hz - fitted_hz).max()
    rounding_hz = np.spacing(np.float32(listed_hz.max()))
    if step_hz == 0 or worst_hz > _GRID_TOLERANCE_STEPS * abs(step_hz) + rounding_hz:
        raise UnevenError(
            f"the frequencies are not evenly spaced (one is {worst_hz:.4g} Hz off a step of "
            f"{abs(step_hz):.4g} Hz); resample the signal onto an even grid"
        )
    order = slice(None, None, 1 if step_hz > 0 else -1)
    return FrequencyGrid(float(fitted_hz.min()), float(abs(step_hz)), len(listed_hz), order)


def shared_band(start_hz: Floats, step_hz: Floats, samples: Ints, valid: Bools) -> tuple[Ints, Ints]:
    """[channel, pulse] the first of the samples that all of a pulse's channels cover, and their number.

    Bands with different centers would turn an error in range into one in height. Those that have under half
    in common are left whole, since they were not meant to be compared.
    """
    with np.errstate(all="ignore"):
        end_hz = start_hz + (samples - 1) * step_hz
        low_hz = start_hz.max(axis=0, where=valid, initial=-np.inf)
        high_hz = end_hz.min(axis=0, where=valid, initial=np.inf)
        first, last = (np.rint((edge_hz - start_hz) / step_hz) for edge_hz in (low_hz, high_hz))
        count = last - first + 1
        is_cut = valid & ((first >= 0) & (last < samples) & (2 * count > samples)).all(axis=0, where=valid)
    return np.where(is_cut, first, 0).astype(np.int64), np.where(is_cut, count, samples).astype(np.int64)


def zeros_below(own_samples: Any, samples: int) -> Any:
    """How many of the `samples` come before a band of `own_samples` that is centered among them."""
    return (samples - own_samples) // 2


def center_bands(signal: Samples, first: Ints, own_samples: Ints) -> None:
    """Moves each short band in `signal` [pulse, sample] from its `first` sample to the middle of its row."""
    samples = signal.shape[1]
    for count in np.unique(own_samples[own_samples < samples]).tolist():
        pulses, zeros = np.flatnonzero(own_samples == count), zeros_below(count, samples)
        band = signal[pulses[:, np.newaxis], first[pulses, np.newaxis] + np.arange(count)]
        signal[pulses] = 0
        signal[pulses, zeros : zeros + count] = band
