"""What every pulse reader builds: one track a channel, and a table that lines their pulses up."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Floats, Ints, Samples
from onboard.errors import InputError
from onboard.pulses import BLOCK_PULSES, UNTIMED_PULSES_PER_S, Channel, Collection, PulseBlock
from stream.files.pairing import NO_PULSE

_GRID_TOLERANCE_STEPS = 0.01
"""Costs at most 0.03 rad of phase, at the edge of the unambiguous range."""


@dataclass(frozen=True, kw_only=True)
class Track:
    """One channel's pulses in the order of its files. The fields are those of `PulseBlock`."""

    channel: Channel
    tx_m: Floats
    """[row, 3]"""
    rx_m: Floats
    """[row, 3]"""
    reference_m: Floats
    """[row]"""
    start_hz: Floats
    """[row]"""
    step_hz: Floats
    """[row]"""
    read_signal: Callable[[Ints], NDArray[Any]]
    """The complex samples [pulse, sample] of the given rows, in order of rising frequency."""


class Recording:
    """A `PulseSource` over tracks. `rows` is [channel, pulse]: each track's row, or `NO_PULSE`."""

    def __init__(
        self, name: str, tracks: Sequence[Track], rows: Ints, samples: int, time_s: Floats | None = None
    ) -> None:
        channels = tuple(track.channel for track in tracks)
        self.collection = Collection(name=name, channels=channels, samples=samples, pulses=rows.shape[1])
        self._tracks = tracks
        self._rows = rows
        self._time_s = np.arange(rows.shape[1]) / UNTIMED_PULSES_PER_S if time_s is None else time_s

    def blocks(self, block_pulses: int = BLOCK_PULSES, first_pulse: int = 0) -> Iterator[PulseBlock]:
        for start in range(first_pulse, len(self._time_s), block_pulses):
            yield self._block(start, self._signal(self._rows[:, start : start + block_pulses]))

    def outline(self, block_pulses: int) -> Iterator[PulseBlock]:
        """The blocks with a blank signal, for which no file is read."""
        for start in range(0, len(self._time_s), block_pulses):
            shape = (*self._rows[:, start : start + block_pulses].shape, self.collection.samples)
            yield self._block(start, np.broadcast_to(np.complex64(0), shape))

    def _signal(self, rows: Ints) -> Samples:
        signal = np.zeros((*rows.shape, self.collection.samples), np.complex64)
        for own_signal, own_rows, track in zip(signal, rows, self._tracks, strict=True):
            if (valid := own_rows != NO_PULSE).any():
                # A sample too large for float32 becomes infinite, and the processor masks it.
                with np.errstate(over="ignore"):
                    own_signal[valid] = track.read_signal(own_rows[valid])
        return signal

    def _block(self, start: int, signal: Samples) -> PulseBlock:
        stop = start + signal.shape[1]
        rows = self._rows[:, start:stop]
        valid = rows != NO_PULSE
        geometry = {
            name: np.array([getattr(track, name)[own] for track, own in zip(self._tracks, rows, strict=True)])
            for name in ("tx_m", "rx_m", "reference_m", "start_hz", "step_hz")
        }
        return PulseBlock(
            first_pulse=start, signal=signal, time_s=self._time_s[start:stop].copy(), valid=valid, **geometry
        )


@dataclass(frozen=True)
class FrequencyGrid:
    start_hz: float
    """The lowest frequency."""
    step_hz: float
    order: slice
    """Puts a pulse's samples in order of rising frequency."""


def fit_frequency_grid(frequency_hz: NDArray[Any]) -> FrequencyGrid:
    """The line through frequencies [sample]. Differences would inherit the rounding of float32."""
    listed_hz = frequency_hz.astype(np.float64)
    if len(listed_hz) < 2 or not np.all(np.isfinite(listed_hz) & (listed_hz > 0)):
        raise InputError("the frequencies must be two or more positive numbers; give them in Hz")
    offset = np.arange(len(listed_hz)) - (len(listed_hz) - 1) / 2
    step_hz = offset @ (listed_hz - listed_hz.mean()) / (offset @ offset)
    fitted_hz = listed_hz.mean() + offset * step_hz
    worst_hz = np.abs(listed_hz - fitted_hz).max()
    rounding_hz = np.spacing(np.float32(listed_hz.max()))
    if step_hz == 0 or worst_hz > _GRID_TOLERANCE_STEPS * abs(step_hz) + rounding_hz:
        raise InputError(
            f"the frequencies are not evenly spaced (one is {worst_hz:.4g} Hz off a step of "
            f"{abs(step_hz):.4g} Hz); resample the signal onto an even grid"
        )
    if listed_hz.max() < 1e5:
        raise InputError(f"the frequencies reach only {listed_hz.max():.4g}; give them in Hz, not MHz or GHz")
    order = slice(None, None, 1 if step_hz > 0 else -1)
    return FrequencyGrid(float(fitted_hz.min()), float(abs(step_hz)), order)


def reference_range_m(tx_m: Floats, rx_m: Floats, listed_m: NDArray[Any] | None = None) -> Floats:
    """Reference ranges [...] for positions [..., 3]: by default half the path through the origin.

    A listed range that is only the default rounded to float32 gives way to it, because at 10 km that
    rounding is 0.3 rad of phase noise, whereas the positions' own rounding cancels.
    """
    through_origin_m: Floats = (np.linalg.norm(tx_m, axis=-1) + np.linalg.norm(rx_m, axis=-1)) / 2
    if listed_m is None:
        return through_origin_m
    with np.errstate(over="ignore", invalid="ignore"):
        single_m = listed_m.astype(np.float32)
        is_finer = np.abs(listed_m - single_m) > 0
        is_elsewhere = np.abs(listed_m - through_origin_m) > 2 * np.spacing(single_m)
    return listed_m.astype(np.float64) if (is_finer | is_elsewhere).any() else through_origin_m
