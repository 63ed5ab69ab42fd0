"""Which row of each channel goes with each pulse of the stream."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from onboard.arrays import Floats, Ints
from onboard.errors import InputError
from stream.files.channel_pulses import ChannelPulses, chunks
from stream.files.pairing import NO_PULSE, agree, along_first, look_azimuth_deg, pair_by_angle
from stream.files.selection import Selection

_END_PULSES = 2048
"""Channels that are in step over this many pulses at both ends are taken to be so throughout."""


@dataclass(frozen=True, kw_only=True)
class PulseAlignment:
    """A column holds one row of each channel. The stream is the columns of `runs`, one after another."""

    runs: tuple[range, ...]
    table: Ints | None = None
    """[channel, column] rows, or `NO_PULSE`. Channels that are in step need none: a column is then a row."""
    is_timed: bool = False
    time_s: Floats | None = None
    """[column], for a table of timed channels."""

    @classmethod
    def of_table(cls, table: Ints, time_s: Floats | None = None) -> Self:
        return cls(runs=(range(table.shape[1]),), table=table, is_timed=time_s is not None, time_s=time_s)

    def __len__(self) -> int:
        return sum(map(len, self.runs))

    def columns(self, start: int, stop: int) -> Ints:
        """Those of the stream's pulses `start` to `stop`."""
        parts = []
        for run in self.runs:
            part = run[max(start, 0) : max(stop, 0)]
            parts.append(np.arange(part.start, part.stop, part.step))
            start, stop = start - len(run), stop - len(run)
        return np.concatenate(parts)

    def rows(self, columns: Ints, channels: int) -> Ints:
        """[channel, column]"""
        return np.tile(columns, (channels, 1)) if self.table is None else self.table[:, columns]

    def within(self, selection: Selection, channels: Sequence[ChannelPulses]) -> Self:
        """The pulses of a whole alignment that look from the selected azimuths."""
        (whole,), edges, was_inside = self.runs, [], False
        for pulses in chunks(len(whole)):
            rows = self.rows(self.columns(pulses[0], pulses[-1] + 1), len(channels))
            azimuth_deg = np.full(len(pulses), np.nan)
            for channel, own in zip(channels, rows, strict=True):
                if (wanted := np.isnan(azimuth_deg) & (own != NO_PULSE)).any():
                    azimuth_deg[wanted] = _azimuth_deg(channel, own[wanted])
            inside = np.where(np.isnan(azimuth_deg), was_inside, selection.covers(azimuth_deg))
            edges += pulses[np.diff(inside, prepend=was_inside)].tolist()
            was_inside = bool(inside[-1])
        edges += [len(whole)] * was_inside
        if not edges:
            raise InputError("no pulse looks from within --azimuths; `ifsar info` tells the input's span")
        runs = [whole[start:stop] for start, stop in zip(edges[::2], edges[1::2], strict=True)]
        crosses_seam = len(runs) == 2 and (edges[0], edges[-1]) == (0, len(whole))
        return replace(self, runs=tuple(runs[::-1] if crosses_seam else runs))


def as_flown(channels: Sequence[ChannelPulses], *, is_timed: bool) -> PulseAlignment:
    """In order of the first channel's times, or without times of rising azimuth.

    Channels are paired by azimuth unless they are in step already.
    """
    first = channels[0]
    step = 1 if _rises(first, is_timed) else -1
    ends = np.arange(min(first.pulses, _END_PULSES))
    if all(channel.pulses == first.pulses for channel in channels) and all(
        agree([_azimuth_deg(channel, rows) for channel in channels])
        for rows in (ends, first.pulses - 1 - ends)
    ):
        return PulseAlignment(runs=(range(first.pulses)[::step],), is_timed=is_timed)
    table = pair_by_angle(along_first([whole_azimuth_deg(channel) for channel in channels]))[:, ::step]
    return PulseAlignment.of_table(table, _paired_time_s(first, table[0]) if is_timed else None)


def whole_azimuth_deg(channel: ChannelPulses) -> Floats:
    """[row], unwrapped. A channel with no position at all is put at 0."""
    azimuth_deg = np.concatenate([_azimuth_deg(channel, rows) for rows in chunks(channel.pulses)])
    known = np.flatnonzero(np.isfinite(azimuth_deg))
    if len(known) == 0:
        return np.zeros(channel.pulses)
    return np.interp(np.arange(channel.pulses), known, np.unwrap(azimuth_deg[known], period=360))


def _azimuth_deg(channel: ChannelPulses, rows: Ints) -> Floats:
    geometry = channel.read_geometry(rows)
    return look_azimuth_deg(np.where(geometry.valid[:, np.newaxis], geometry.tx_m, np.nan), geometry.rx_m)


def _rises(channel: ChannelPulses, is_timed: bool) -> bool:
    for rows in chunks(channel.pulses):
        steps = np.diff(channel.read_geometry(rows).time_s if is_timed else _azimuth_deg(channel, rows))
        if trend := np.count_nonzero(steps > 0) - np.count_nonzero(steps < 0):
            return bool(trend > 0)
    return True


def _paired_time_s(first: ChannelPulses, first_rows: Ints) -> Floats:
    """The first channel's times, filled in where only others have a pulse."""
    time_s = np.concatenate([first.read_geometry(rows).time_s for rows in chunks(first.pulses)])[first_rows]
    own = np.flatnonzero((first_rows != NO_PULSE) & np.isfinite(time_s))
    if len(own) == 0:
        raise InputError("no pulse of the first channel has a time; export the file again")
    return np.asarray(np.interp(np.arange(len(first_rows)), own, time_s[own]))
