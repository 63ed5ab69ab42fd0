"""Which row of each channel goes with each pulse of the stream."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from onboard.arrays import Floats, Ints
from onboard.errors import InputError
from stream import events
from stream.files.along_track import along_track, circles_origin_clockwise
from stream.files.channel_pulses import ChannelPulses, chunks
from stream.files.pairing import NO_PULSE, are_abreast, filled, look_azimuth_deg, pair_by_place
from stream.files.platforms import Fixes, are_together
from stream.files.selection import Selection

_OUTLINE_PULSES = 2048
"""So many pulses, spread over the flight, tell whether channels are in step."""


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
    """In order of the first channel's times, or without times as recorded.

    The channels of one platform stay in step. Separate passes are paired by their place along the track.
    """
    first = channels[0]
    stride = -(-first.pulses // _OUTLINE_PULSES)
    outlines = [Fixes.read(channel, stride) for channel in channels]
    step = -1 if _is_read_backwards(first, outlines[0], is_timed) else 1
    leader_of = _leaders(channels, outlines, stride)
    leaders = sorted(set(leader_of))
    if all(channel.pulses == first.pulses for channel in channels) and (
        len(leaders) == 1 or _are_in_step([outlines[leader] for leader in leaders], stride)
    ):
        return PulseAlignment(runs=(range(first.pulses)[::step],), is_timed=is_timed)
    fixes, led_by = [Fixes.read(channels[leader]) for leader in leaders], np.searchsorted(leaders, leader_of)
    if is_timed and (simultaneous := _pair_by_time(fixes)):
        table, time_s = simultaneous
        return PulseAlignment.of_table(table[led_by], time_s)
    table = _pair_along_track(fixes)[led_by, ::step]
    return PulseAlignment.of_table(table, _paired_time_s(fixes[0].time_s, table[0]) if is_timed else None)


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


def _is_read_backwards(channel: ChannelPulses, outline: Fixes, is_timed: bool) -> bool:
    if is_timed:
        steps_s = np.diff(outline.time_s[np.isfinite(outline.time_s)])
        return bool(np.count_nonzero(steps_s < 0) > np.count_nonzero(steps_s > 0))
    # Turntable and model data list looks at the origin, not a flight. Either order gives one cloud.
    return circles_origin_clockwise(outline.known_m) and all(
        np.isnan(channel.read_geometry(rows).boresight).all() for rows in chunks(channel.pulses)
    )


def _leaders(channels: Sequence[ChannelPulses], outlines: Sequence[Fixes], stride: int) -> list[int]:
    """For each channel, the first one that was recorded with it, pulse for pulse."""
    leader_of: list[int] = []
    for own, channel in enumerate(channels):
        as_long = (n for n in dict.fromkeys(leader_of) if channels[n].pulses == channel.pulses)
        leader_of.append(next((n for n in as_long if are_together(outlines[n], outlines[own], stride)), own))
    return leader_of


def _are_in_step(outlines: Sequence[Fixes], stride: int) -> bool:
    places = along_track([outline.position_m for outline in outlines])
    if places is None:
        _warn_unpaired()
    return places is None or are_abreast(places, stride)


def _pair_by_time(fixes: Sequence[Fixes]) -> tuple[Ints, Floats] | None:
    """The table and its times, if these are one platform's channels, of which some lack pulses."""
    times_s = [filled(own.time_s) for own in fixes]
    if not all(np.isfinite(own_s).all() for own_s in times_s):
        return None
    table = pair_by_place(times_s)
    time_s = times_s[0][table[0]]
    for channel, rows in enumerate(table[1:], 1):
        both = (table[0] != NO_PULSE) & (rows != NO_PULSE)
        if not (both.any() and are_together(fixes[0].take(table[0, both]), fixes[channel].take(rows[both]))):
            return None
        time_s = np.where((table[:channel] == NO_PULSE).all(axis=0), times_s[channel][rows], time_s)
    return table, time_s


def _pair_along_track(fixes: Sequence[Fixes]) -> Ints:
    if (places := along_track([own.position_m for own in fixes])) is None:
        _warn_unpaired()
        places = [np.arange(len(own.time_s), dtype=np.float64) for own in fixes]
    return pair_by_place(places)


def _warn_unpaired() -> None:
    events.warn(
        "input",
        "the channels are neither one platform's nor passes along one line or circle, so their pulses are "
        "paired as recorded; if there are no heights, give one leg of each pass",
    )


def _paired_time_s(first_s: Floats, first_rows: Ints) -> Floats:
    """The first channel's times [row], filled in where only others have a pulse."""
    time_s = first_s[first_rows]
    own = np.flatnonzero((first_rows != NO_PULSE) & np.isfinite(time_s))
    if len(own) == 0:
        raise InputError("no pulse of the first channel has a time; export the file again")
    return np.asarray(np.interp(np.arange(len(first_rows)), own, time_s[own]))
