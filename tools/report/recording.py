"""What can be told of a recorder's files before the long run: clocks, clipping and dead channels."""

import math
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray
from scipy import fft

from onboard.arrays import Floats, Ints
from onboard.model.pulses import Origin
from stream.files.channel_pulses import chunks
from stream.files.recordings.flight import Flight
from stream.files.recordings.installation import Receiver

_RUNS, _RUN_PULSES = 48, 32
_PILE_UP, _LEAST_CLIPPED = 4, 16
"""A clean sine's last level is up to 2.4 times as frequent as the one before it. Noise makes it rarer."""
_DEAD_DB = 20.0
"""Receivers of one design differ by a few dB."""
_NOISE_CHANCE = 1e-3
"""That noise alone passes for an echo."""
_CLEAR_DB = 6.0
"""An echo this far above that threshold in one channel is seen in all that work."""


class ChannelCheck(msgspec.Struct, frozen=True, kw_only=True):
    lowest: float
    highest: float
    """Of the samples as they are stored."""
    clipped_share: float
    level_db: float
    """The mean power without the leakage, over that of one unit of the samples."""
    echo_db: float
    """The strongest cell of range and Doppler, over the most that noise reaches."""
    dead_cause: str | None = None


class RecordingCheck(msgspec.Struct, frozen=True, kw_only=True):
    files: int
    sweeps: int
    ranges_m: tuple[float, float]
    radar_s: tuple[float, float]
    navigation_s: tuple[float, float]
    """Both on the radar's clock."""
    masked_pulses: int
    """Those at whose time the navigation has no pose."""
    has_attitude: bool
    origin: Origin | None
    channels: list[ChannelCheck]
    warnings: list[str]


def check_recording(flight: Flight) -> RecordingCheck:
    """The samples are judged from short runs, spread over the flight."""
    receivers, band = flight.installation.receivers, flight.converter.band
    channels = [_check_channel(flight, receiver) for receiver in receivers]
    warnings = flight.remarks
    for index, (receiver, own) in enumerate(zip(receivers, channels, strict=True)):
        peers = [
            each
            for other, each in zip(receivers, channels, strict=True)
            if other.polarization == receiver.polarization
        ]
        if cause := _dead_cause(own, peers):
            channels[index] = msgspec.structs.replace(own, dead_cause=cause)
            warnings.append(
                f"channel {index + 1} seems dead: {cause}; check its cable, and order and channels in "
                f"[{flight.description.table_name}]"
            )
        if own.clipped_share:
            warnings.append(
                f"channel {index + 1} clips in {100 * own.clipped_share:.2g}% of its samples, which puts "
                "false echoes at multiples of a range; lower the receiver's gain"
            )
    return RecordingCheck(
        files=len(flight.files.paths),
        sweeps=flight.files.sweeps,
        ranges_m=(max(band.near_m, 0.0), band.near_m + band.window_m),
        radar_s=flight.span_s,
        navigation_s=flight.navigation.span_s,
        masked_pulses=sum(_count_masked(flight, pulses) for pulses in chunks(flight.pulses)),
        has_attitude=flight.navigation.has_attitude,
        origin=flight.navigation.origin,
        channels=channels,
        warnings=warnings,
    )


def spread_runs(pulses: int, runs: int, run_pulses: int) -> Iterator[Ints]:
    """Up to `runs` of equal length, from the first pulse to the last, that do not overlap."""
    run_pulses = min(run_pulses, pulses)
    for first in np.linspace(0, pulses - run_pulses, min(runs, pulses // run_pulses)).astype(int):
        yield np.arange(first, first + run_pulses)


def range_profiles(flight: Flight, receiver: Receiver, pulses: Ints) -> NDArray[np.complex64]:
    """[pulse, range cell] from the band's nearest range to its farthest, with low sidelobes."""
    band = flight.converter.band
    signal = np.empty((len(pulses), band.samples), np.complex64)
    with np.errstate(all="ignore"):
        flight.read_signal(receiver, pulses, signal)
        signal[~np.isfinite(signal).all(axis=1)] = 0
    # The alternating sign moves the reference range to the middle.
    taper = np.hanning(band.samples + 2)[1:-1] * (-1) ** np.arange(band.samples)
    return np.asarray(fft.ifft(signal * taper.astype(np.float32)))


def _count_masked(flight: Flight, pulses: Ints) -> int:
    turns = {receiver.turn for receiver in flight.installation.receivers}
    valid = [flight.navigation.poses(flight.time_s(pulses, turn)).valid for turn in turns]
    return int(np.count_nonzero(~np.all(valid, axis=0)))


def _check_channel(flight: Flight, receiver: Receiver) -> ChannelCheck:
    settling = flight.description.sweeps.settling_samples if flight.description.sweeps else 0
    stored, power = [], []
    for pulses in spread_runs(flight.pulses, _RUNS, _RUN_PULSES):
        for _, samples in flight.files.pieces(flight.sweeps_of(pulses, receiver.turn), receiver.stored):
            settled = samples[:, settling:]
            stored += [settled.real, settled.imag] if np.iscomplexobj(settled) else [settled]
        power.append(np.abs(fft.fft(range_profiles(flight, receiver, pulses), axis=0, norm="ortho")) ** 2)
    values = np.concatenate(stored)
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    cells = np.concatenate(power).astype(np.float64)
    return ChannelCheck(
        lowest=float(levels[0]) if len(levels) else 0.0,
        highest=float(levels[-1]) if len(levels) else 0.0,
        clipped_share=_count_clipped(counts) / values.size,
        level_db=_db(cells.sum(axis=1).mean()),
        echo_db=_db(_peak_over_noise(cells)),
    )


def _count_clipped(counts: NDArray[Any]) -> int:
    """From the counts of the rising levels. A converter's range is seldom its type's, so look for a pile."""
    if len(counts) < 2 * _PILE_UP:
        return 0
    ends = (counts[0], counts[1]), (counts[-1], counts[-2])
    return int(sum(last for last, before in ends if last >= max(_LEAST_CLIPPED, _PILE_UP * before)))


def _peak_over_noise(power: Floats) -> float:
    """For [Doppler cell, range cell]. Each range has its own noise, since receivers shape it."""
    mean = np.median(power, axis=0) / math.log(2)
    peak = np.max(power.max(axis=0)[mean > 0] / mean[mean > 0], initial=0.0)
    return float(peak / math.log(power.size / _NOISE_CHANCE))


def _dead_cause(own: ChannelCheck, peers: list[ChannelCheck]) -> str | None:
    if own.lowest == own.highest:
        return f"every sample is {own.lowest:g}"
    if (below_db := max(each.level_db for each in peers) - own.level_db) > _DEAD_DB:
        return f"it is {below_db:.0f} dB weaker than another"
    if own.echo_db < 0 and max(each.echo_db for each in peers) > _CLEAR_DB:
        return "it holds only noise, where another has echoes"
    return None


def _db(power: float) -> float:
    return 10 * math.log10(max(power, 1e-30))
