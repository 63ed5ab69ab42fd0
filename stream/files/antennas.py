"""Tells from their tracks which channels are one antenna, for formats that do not say."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from onboard.model.pulses import LIGHT_M_PER_S
from stream.files.channel_pulses import ChannelPulses, chunks
from stream.files.selection import Selection

_SAME_TRACK_M = 1e-5
_MOST_LAG_PULSES = 2


def with_antennas(
    channels: Sequence[ChannelPulses], polarizations: Sequence[str | None]
) -> list[ChannelPulses]:
    """The channels with their antennas numbered from 1. No antenna has a named polarization twice."""
    members: list[list[int]] = []
    for index, (channel, own) in enumerate(zip(channels, polarizations, strict=True)):
        for group in members:
            is_free = own is None or all(polarizations[member] != own for member in group)
            if is_free and _share_antenna(channels[group[0]], channel, exactly=own is None):
                group.append(index)
                break
        else:
            members.append([index])
    antennas = {index: number for number, group in enumerate(members, 1) for index in group}
    return [replace(channel, antenna=antennas[index]) for index, channel in enumerate(channels)]


def selected(channels: Sequence[ChannelPulses], selection: Selection) -> list[ChannelPulses]:
    return [
        channels[n]
        for n in selection.channels([(channel.antenna, channel.polarization) for channel in channels])
    ]


def _share_antenna(one: ChannelPulses, other: ChannelPulses, *, exactly: bool) -> bool:
    """Polarizations take turns to transmit, so one may trail the other along the track."""
    for rows in chunks(min(one.pulses, other.pulses)):
        geometries = one.read_geometry(rows), other.read_geometry(rows)
        ends_m = np.array([(geometry.tx_m, geometry.rx_m) for geometry in geometries])
        own, others = np.array([each.valid for each in geometries]) & np.isfinite(ends_m).all(axis=(1, 3))
        if not (exactly or (own & others).any()) and others.any():
            # They take turns, so each pulse is compared with the other's next.
            following = np.flatnonzero(others).take(np.cumsum(others) - others, mode="clip")
            ends_m[1], others = (
                ends_m[1][:, following],
                np.abs(following - np.arange(len(rows))) <= _MOST_LAG_PULSES,
            )
        both = own & others
        if not both.any():
            continue
        own_m, others_m = ends_m[:, :, both]
        offset_m = others_m - own_m  # [end, row, 3]
        if (is_exact := bool(np.abs(offset_m).max() <= _SAME_TRACK_M)) or exactly or both.sum() < 2:
            return is_exact
        step_m = np.gradient(own_m, rows[both], axis=1)
        with np.errstate(all="ignore"):
            lag_pulses = np.nan_to_num(np.vecdot(offset_m, step_m) / np.vecdot(step_m, step_m))
            offset_m -= lag_pulses.clip(-_MOST_LAG_PULSES, _MOST_LAG_PULSES)[..., np.newaxis] * step_m
            wavelengths = np.linalg.norm(offset_m, axis=2) * geometries[0].start_hz[both] / LIGHT_M_PER_S
        return bool(np.median(wavelengths, axis=1).max() < 1)
    return False
