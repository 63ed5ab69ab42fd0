"""Pulses, as every source gives them and every stage takes them. See docs/conventions.md."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Protocol, Self

import msgspec
import numpy as np

from onboard.arrays import Bools, Floats, Samples
from onboard.errors import InputError

LIGHT_M_PER_S = 299_792_458.0
UNTIMED_PULSES_PER_S = 1000.0
"""The pulse rate assumed for files that record no times."""
LOWEST_HZ = 1e5
"""No radar is lower, and any number of MHz or GHz is."""
BLOCK_PULSES = 64
LEAST_SAMPLES = 4
_BULK_BYTES = 16 << 20

Polarization = Literal["HH", "HV", "VH", "VV"]


class Channel(msgspec.Struct, frozen=True):
    """One receiver. Channels that share a track share an antenna number, counted from 0."""

    antenna: int
    polarization: Polarization | None = None


class Origin(msgspec.Struct, frozen=True):
    """Where the scene frame's origin is on WGS 84. The scene's axes are then east, north and up there."""

    latitude_deg: float
    longitude_deg: float
    height_m: float
    """Above the ellipsoid."""


class Collection(msgspec.Struct, frozen=True, kw_only=True):
    """What is known about one platform's pulses before the first one arrives."""

    name: str
    """The platform's name, as people see it. It is text from outside: never a path or markup."""
    channels: tuple[Channel, ...]
    samples: int
    """Samples in a pulse. A block may have fewer, never more."""
    pulses: int | None = None
    """The length of the stream where it is known. Only progress displays use it."""
    origin: Origin | None = None
    beam_deg: float | None = None
    """The antennas' one-way half-power width along the track, where it is known."""

    @property
    def bulk_pulses(self) -> int:
        """The size of block that is fastest where latency does not matter."""
        return max(_BULK_BYTES // (8 * max(self.samples * len(self.channels), 1)), BLOCK_PULSES)

    @property
    def antennas(self) -> tuple[int, ...]:
        return tuple(sorted({channel.antenna for channel in self.channels}))


_PER_CHANNEL = {
    "start_hz": (np.float64, ()),
    "step_hz": (np.float64, ()),
    "reference_m": (np.float64, ()),
    "tx_m": (np.float64, (3,)),
    "rx_m": (np.float64, (3,)),
    "valid": (np.bool_, ()),
}


@dataclass(frozen=True, kw_only=True)
class PulseBlock:
    """Consecutive pulses of all channels. At one pulse index the channels are side by side on the track.

    A scatterer at q with amplitude A adds `A exp(-j 4 pi f (d - reference) / c)` to the sample at
    frequency f, where `d = (|tx - q| + |rx - q|) / 2`. Arrays are converted to the types below.
    """

    first_pulse: int
    """Index in the stream. A jump from one block to the next means that pulses were lost."""
    signal: Samples
    """[channel, pulse, sample], in order of rising frequency."""
    start_hz: Floats
    """[channel, pulse] frequency of the first sample."""
    step_hz: Floats
    """[channel, pulse]"""
    reference_m: Floats
    """[channel, pulse]"""
    tx_m: Floats
    """[channel, pulse, 3] in the scene frame."""
    rx_m: Floats
    """[channel, pulse, 3] in the scene frame."""
    time_s: Floats
    """[pulse]"""
    valid: Bools
    """[channel, pulse] False where the channel has no pulse; its other values then mean nothing."""
    boresight: Floats | None = None
    """[pulse, 3] unit vectors in the scene frame along the beam's axis. NaN, or None, where unknown."""
    sweep_travel_m: Floats | None = None
    """[channel, pulse, 3] for a radar that moves during an FMCW sweep: its velocity times f / slope.

    The Doppler shift leaves an echo's phase alone, and puts its envelope at the range that it would have
    from antennas moved by this vector. That depends on the echo's direction, so the processor removes it.
    """

    def __post_init__(self) -> None:
        if np.ndim(self.signal) != 3:
            raise InputError(f"signal has shape {np.shape(self.signal)}; expected [channel, pulse, sample]")
        channels, pulses, _ = np.shape(self.signal)
        self._conform("signal", np.complex64, np.shape(self.signal))
        self._conform("time_s", np.float64, (pulses,))
        for name, (dtype, tail) in _PER_CHANNEL.items():
            self._conform(name, dtype, (channels, pulses, *tail))
        if self.boresight is not None:
            self._conform("boresight", np.float64, (pulses, 3))
        if self.sweep_travel_m is not None:
            self._conform("sweep_travel_m", np.float64, (channels, pulses, 3))

    def _conform(self, name: str, dtype: type[np.generic], shape: tuple[int, ...]) -> None:
        array = np.asarray(getattr(self, name), dtype)
        if array.shape != shape:
            raise InputError(f"{name} has shape {array.shape}; the signal calls for {shape}")
        object.__setattr__(self, name, array)

    def __len__(self) -> int:
        return len(self.time_s)

    @property
    def end_pulse(self) -> int:
        """The index after this block's last pulse."""
        return self.first_pulse + len(self)

    @property
    def nbytes(self) -> int:
        arrays = (getattr(self, name) for name in ("time_s", "boresight", *self._per_channel))
        return sum(array.nbytes for array in arrays if array is not None)

    @property
    def _per_channel(self) -> tuple[str, ...]:
        return ("signal", *_PER_CHANNEL) + ("sweep_travel_m",) * (self.sweep_travel_m is not None)

    def part(self, start: int, stop: int) -> Self:
        """A view of this block's pulses `start` to `stop`, counted from its own first."""
        arrays = {name: getattr(self, name)[:, start:stop] for name in self._per_channel}
        arrays["boresight"] = None if self.boresight is None else self.boresight[start:stop]
        return type(self)(first_pulse=self.first_pulse + start, time_s=self.time_s[start:stop], **arrays)

    def of_channels(self, channels: Sequence[int]) -> Self:
        arrays = {name: getattr(self, name)[list(channels)] for name in self._per_channel}
        return replace(self, **arrays)

    def split(self, pulses: int) -> Iterator[Self]:
        """Views of at most `pulses` pulses each."""
        return (self.part(start, start + pulses) for start in range(0, len(self), pulses))

    @classmethod
    def join(cls, blocks: Sequence[Self]) -> Self:
        """One block from consecutive ones that have the same number of samples."""
        arrays = {
            name: np.concatenate([getattr(block, name) for block in blocks], axis=1)
            for name in ("signal", *_PER_CHANNEL)
        }
        if any(block.boresight is not None for block in blocks):
            arrays["boresight"] = np.concatenate([boresight_or_nan(block) for block in blocks])
        if any(block.sweep_travel_m is not None for block in blocks):
            arrays["sweep_travel_m"] = np.concatenate(
                [sweep_travel_or_zero(block) for block in blocks], axis=1
            )
        time_s = np.concatenate([block.time_s for block in blocks])
        return cls(first_pulse=blocks[0].first_pulse, time_s=time_s, **arrays)


def boresight_or_nan(block: PulseBlock) -> Floats:
    """[pulse, 3]"""
    return np.full((len(block), 3), np.nan) if block.boresight is None else block.boresight


def sweep_travel_or_zero(block: PulseBlock) -> Floats:
    """[channel, pulse, 3]"""
    return np.zeros(block.tx_m.shape) if block.sweep_travel_m is None else block.sweep_travel_m


class PulseSource(Protocol):
    """A simulator or a set of files. The pulses do not depend on how they are cut into blocks."""

    @property
    def collection(self) -> Collection: ...

    def blocks(self, block_pulses: int = BLOCK_PULSES, first_pulse: int = 0) -> Iterator[PulseBlock]:
        """Blocks of at most `block_pulses` pulses, from `first_pulse` to the end."""
        ...
