"""What every pulse reader builds: for each channel, a way to read any of its pulses."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Bools, Floats, Ints, Samples
from onboard.model.pulses import Polarization
from stream.files.frequencies import FrequencyGrid


class Geometry(NamedTuple):
    """All but the samples of some pulses [row] of one channel, as in `PulseBlock`."""

    tx_m: Floats
    """[row, 3]"""
    rx_m: Floats
    """[row, 3]"""
    reference_m: Floats
    start_hz: Floats
    step_hz: Floats
    samples: Ints
    """How many lie in the pulse's band."""
    time_s: Floats
    """NaN where none is recorded."""
    valid: Bools
    boresight: Floats
    """[row, 3], NaN where none is recorded."""
    sweep_travel_m: Floats
    """[row, 3], zero but for raw FMCW sweeps."""

    @classmethod
    def on_grid(cls, tx_m: Floats, rx_m: Floats, reference_m: Floats, grid: FrequencyGrid) -> Self:
        """Of valid pulses without times."""
        return cls(
            tx_m, rx_m, reference_m, *_shared_fields(len(tx_m), grid.start_hz, grid.step_hz, grid.samples)
        )

    @classmethod
    def join(cls, pieces: Iterable[Self]) -> Self:
        return cls._make(map(np.concatenate, zip(*pieces, strict=True)))

    def take(self, rows: Ints) -> Self:
        return type(self)._make(field[rows] for field in self)


@lru_cache(maxsize=16)
def _shared_fields(pulses: int, start_hz: float, step_hz: float, samples: int) -> tuple[NDArray[Any], ...]:
    fields = (np.broadcast_to(each, pulses) for each in (start_hz, step_hz, samples, np.nan, True))
    return *fields, np.broadcast_to(np.nan, (pulses, 3)), np.broadcast_to(0.0, (pulses, 3))


@dataclass(frozen=True, kw_only=True)
class ChannelPulses:
    """One channel's pulses, in the order of its files."""

    antenna: int
    """The number that `--passes` knows it by."""
    polarization: Polarization | None
    pulses: int
    samples: int
    """The most that any pulse has."""
    sgn: Literal[-1, 1] = -1
    """The sign of the phase in the file's signal model. Ours is -1."""
    read_geometry: Callable[[Ints], Geometry]
    read_signal: Callable[[Ints, Samples], None]
    """Writes the rows' samples, rising from `start_hz`, into an array [row, sample]."""


def joined(parts: Sequence[ChannelPulses]) -> ChannelPulses:
    """One channel from parts that follow each other, such as its files."""
    if len(parts) == 1:
        return parts[0]
    first_rows = np.cumsum([0, *(part.pulses for part in parts)])
    samples = max(part.samples for part in parts)

    def by_part(rows: Ints) -> Iterator[tuple[ChannelPulses, slice, Ints]]:
        owners = np.searchsorted(first_rows, rows, side="right") - 1
        cuts = [0, *(np.flatnonzero(np.diff(owners)) + 1), len(rows)]
        for run in map(slice, cuts, cuts[1:]):
            yield parts[owners[run.start]], run, rows[run] - first_rows[owners[run.start]]

    def read_geometry(rows: Ints) -> Geometry:
        return Geometry.join(part.read_geometry(own) for part, _, own in by_part(rows))

    def read_signal(rows: Ints, out: Samples) -> None:
        for part, run, own in by_part(rows):
            part.read_signal(own, out[run, : part.samples])
            if part.sgn != parts[0].sgn:
                np.conjugate(out[run], out=out[run])

    pulses = int(first_rows[-1])
    return replace(
        parts[0], pulses=pulses, samples=samples, read_geometry=read_geometry, read_signal=read_signal
    )


def chunks(count: int, size: int = 4096) -> Iterator[Ints]:
    """The numbers below `count`, few enough at a time to hold their geometry."""
    return (np.arange(start, min(start + size, count)) for start in range(0, count, size))
