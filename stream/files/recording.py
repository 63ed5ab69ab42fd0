"""Channels as one stream of blocks."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Bools, Floats, Ints, Samples
from onboard.model.pulses import (
    BLOCK_PULSES,
    UNTIMED_PULSES_PER_S,
    Channel,
    Collection,
    Origin,
    PulseBlock,
    boresight_or_nan,
)
from stream import events
from stream.files.alignment import PulseAlignment
from stream.files.channel_pulses import ChannelPulses, Geometry
from stream.files.frequencies import center_bands, shared_band, zeros_below
from stream.files.pairing import NO_PULSE
from stream.files.selection import Selection


class Recording:
    """A `PulseSource` over the channels that were selected. It applies the selection's span and sign."""

    def __init__(
        self,
        name: str,
        channels: Sequence[ChannelPulses],
        alignment: PulseAlignment,
        selection: Selection,
        origin: Origin | None = None,
        beam_deg: float | None = None,
        named_paths: Sequence[Path] = (),
    ) -> None:
        self.named_paths = tuple(named_paths)
        """Files that the input names, and that no output may overwrite."""
        self._channels, self._sgn = channels, selection.sgn
        self._alignment = alignment.within(selection, channels) if selection.azimuths_deg else alignment
        self.passes = tuple(sorted({channel.antenna for channel in channels}))
        """For each antenna, the number that `--passes` knows it by."""
        self.collection = Collection(
            name=name,
            channels=tuple(
                Channel(self.passes.index(channel.antenna), channel.polarization) for channel in channels
            ),
            samples=max(channel.samples for channel in channels),
            pulses=len(self._alignment),
            origin=origin,
            beam_deg=beam_deg,
        )
        if alignment.table is not None:
            self._warn_if_apart(alignment.table != NO_PULSE)

    def blocks(self, block_pulses: int = BLOCK_PULSES, first_pulse: int = 0) -> Iterator[PulseBlock]:
        for start in range(first_pulse, len(self._alignment), block_pulses):
            yield self._block(start, start + block_pulses, blank=False)

    def outline(self, block_pulses: int) -> Iterator[PulseBlock]:
        """The blocks with a blank signal, for which no sample is read."""
        for start in range(0, len(self._alignment), block_pulses):
            yield self._block(start, start + block_pulses, blank=True)

    def _warn_if_apart(self, present: Bools) -> None:
        """`present` is [channel, column]."""
        antennas = np.array([channel.antenna for channel in self._channels])
        first, *others = (present[antennas == number].any(axis=0) for number in self.passes)
        for number, own in zip(self.passes[1:], others, strict=True):
            if not (first & own).any():
                message = f"passes {self.passes[0]} and {number} share no azimuth or stretch of track"
                events.warn("input", f"{message}, so they give no heights; choose others with --passes")

    def _block(self, start: int, stop: int, *, blank: bool) -> PulseBlock:
        columns, samples = self._alignment.columns(start, stop), self.collection.samples
        rows = self._alignment.rows(columns, len(self._channels))
        pieces = [
            channel.read_geometry(own.clip(0)) for channel, own in zip(self._channels, rows, strict=True)
        ]
        geometry = Geometry._make(map(np.array, zip(*pieces, strict=True)))
        valid = geometry.valid & (rows != NO_PULSE)
        first, count = shared_band(geometry.start_hz, geometry.step_hz, geometry.samples, valid)
        return PulseBlock(
            first_pulse=start,
            signal=np.broadcast_to(np.complex64(0), (*rows.shape, samples))
            if blank
            else self._signal(np.where(valid, rows, NO_PULSE), first, count),
            start_hz=geometry.start_hz + (first - zeros_below(count, samples)) * geometry.step_hz,
            step_hz=geometry.step_hz,
            reference_m=geometry.reference_m,
            tx_m=geometry.tx_m,
            rx_m=geometry.rx_m,
            time_s=self._time_s(start, columns, geometry.time_s),
            valid=valid,
            boresight=_boresight(geometry.boresight, valid),
            sweep_travel_m=geometry.sweep_travel_m if geometry.sweep_travel_m.any() else None,
        )

    def _signal(self, rows: Ints, first: Ints, own_samples: Ints) -> Samples:
        signal = np.zeros((*rows.shape, self.collection.samples), np.complex64)
        for index, channel in enumerate(self._channels):
            own_signal, own_rows = signal[index], rows[index]
            if (valid := own_rows != NO_PULSE).any():
                # A sample too large for float32 becomes infinite, and the processor masks it.
                with np.errstate(over="ignore", invalid="ignore"):
                    packed = own_signal[: np.count_nonzero(valid)]
                    channel.read_signal(own_rows[valid], packed[:, : channel.samples])
                    if not valid.all():
                        own_signal[valid], own_signal[~valid] = packed.copy(), 0
                    center_bands(own_signal, first[index], own_samples[index])
                if (self._sgn or channel.sgn) == 1:
                    np.conjugate(own_signal, out=own_signal)
        return signal

    def _time_s(self, start: int, columns: Ints, listed_s: Floats) -> Floats:
        """[pulse], from the first channel of `listed_s` [channel, pulse] that has one."""
        if not self._alignment.is_timed:
            return (start + np.arange(len(columns))) / UNTIMED_PULSES_PER_S
        if self._alignment.time_s is not None:
            return self._alignment.time_s[columns]
        return np.asarray(listed_s[np.isfinite(listed_s).argmax(axis=0), np.arange(len(columns))])


def _boresight(listed: Floats, valid: Bools) -> Floats | None:
    """[pulse, 3] from the first channel of `listed` [channel, pulse, 3] that has the pulse."""
    boresight: Floats = listed[valid.argmax(axis=0), np.arange(valid.shape[1])]
    return None if np.isnan(boresight).all() else boresight


def known_boresight(block: PulseBlock) -> Floats:
    """[pulse, 3] for a writer: NaN wherever the block's gives no direction."""
    boresight = boresight_or_nan(block)
    is_known = np.isfinite(boresight).all(axis=1, keepdims=True) & boresight.any(axis=1, keepdims=True)
    return np.where(is_known, boresight, np.nan)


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
