"""Tracks as one stream of blocks."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Bools, Floats, Ints, Samples
from onboard.model.pulses import BLOCK_PULSES, UNTIMED_PULSES_PER_S, Channel, Collection, Origin, PulseBlock
from stream import events
from stream.files.frequencies import center_bands, shared_band, zeros_below
from stream.files.lineup import Lineup
from stream.files.pairing import NO_PULSE
from stream.files.selection import Selection
from stream.files.track import Geometry, Track


class Recording:
    """A `PulseSource` over the tracks that were selected. It applies the selection's span and sign."""

    def __init__(
        self,
        name: str,
        tracks: Sequence[Track],
        lineup: Lineup,
        selection: Selection,
        origin: Origin | None = None,
        beam_deg: float | None = None,
    ) -> None:
        self._tracks, self._sgn = tracks, selection.sgn
        self._lineup = lineup.within(selection, tracks) if selection.azimuths_deg else lineup
        self.passes = tuple(sorted({track.antenna for track in tracks}))
        """For each antenna, the number that `--passes` knows it by."""
        self.collection = Collection(
            name=name,
            channels=tuple(Channel(self.passes.index(track.antenna), track.polarization) for track in tracks),
            samples=max(track.samples for track in tracks),
            pulses=len(self._lineup),
            origin=origin,
            beam_deg=beam_deg,
        )
        if lineup.table is not None:
            self._warn_if_apart(lineup.table != NO_PULSE)

    def blocks(self, block_pulses: int = BLOCK_PULSES, first_pulse: int = 0) -> Iterator[PulseBlock]:
        for start in range(first_pulse, len(self._lineup), block_pulses):
            yield self._block(start, start + block_pulses, blank=False)

    def outline(self, block_pulses: int) -> Iterator[PulseBlock]:
        """The blocks with a blank signal, for which no sample is read."""
        for start in range(0, len(self._lineup), block_pulses):
            yield self._block(start, start + block_pulses, blank=True)

    def _warn_if_apart(self, present: Bools) -> None:
        """`present` is [channel, column]."""
        antennas = np.array([track.antenna for track in self._tracks])
        first, *others = (present[antennas == number].any(axis=0) for number in self.passes)
        for number, own in zip(self.passes[1:], others, strict=True):
            if not (first & own).any():
                message = f"passes {self.passes[0]} and {number} share no azimuth, so they give no heights"
                events.warn("input", f"{message}; choose others with --passes")

    def _block(self, start: int, stop: int, *, blank: bool) -> PulseBlock:
        columns, samples = self._lineup.columns(start, stop), self.collection.samples
        rows = self._lineup.rows(columns, len(self._tracks))
        pieces = [track.read_geometry(own.clip(0)) for track, own in zip(self._tracks, rows, strict=True)]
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
        )

    def _signal(self, rows: Ints, first: Ints, own_samples: Ints) -> Samples:
        signal = np.zeros((*rows.shape, self.collection.samples), np.complex64)
        for channel, track in enumerate(self._tracks):
            own_signal, own_rows = signal[channel], rows[channel]
            if (valid := own_rows != NO_PULSE).any():
                # A sample too large for float32 becomes infinite, and the processor masks it.
                with np.errstate(over="ignore", invalid="ignore"):
                    packed = own_signal[: np.count_nonzero(valid)]
                    track.read_signal(own_rows[valid], packed[:, : track.samples])
                    if not valid.all():
                        own_signal[valid], own_signal[~valid] = packed.copy(), 0
                    center_bands(own_signal, first[channel], own_samples[channel])
                if (self._sgn or track.sgn) == 1:
                    np.conjugate(own_signal, out=own_signal)
        return signal

    def _time_s(self, start: int, columns: Ints, listed_s: Floats) -> Floats:
        """[pulse], from the first channel of `listed_s` [channel, pulse] that has one."""
        if not self._lineup.is_timed:
            return (start + np.arange(len(columns))) / UNTIMED_PULSES_PER_S
        if self._lineup.time_s is not None:
            return self._lineup.time_s[columns]
        return np.asarray(listed_s[np.isfinite(listed_s).argmax(axis=0), np.arange(len(columns))])


def _boresight(listed: Floats, valid: Bools) -> Floats | None:
    """[pulse, 3] from the first channel of `listed` [channel, pulse, 3] that has the pulse."""
    boresight: Floats = listed[valid.argmax(axis=0), np.arange(valid.shape[1])]
    return None if np.isnan(boresight).all() else boresight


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
