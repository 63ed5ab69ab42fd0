"""Pulses as plain arrays in an `.npz` or MATLAB file: the way in for a user's own radar."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, cast, get_args

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Floats, Ints, Samples
from onboard.checks.holds import describe_holds
from onboard.errors import InputError
from onboard.model.pulses import LIGHT_M_PER_S, Polarization
from stream import events
from stream.files.access import reading
from stream.files.alignment import as_flown
from stream.files.antennas import selected, with_antennas
from stream.files.channel_pulses import ChannelPulses, Geometry
from stream.files.frequencies import UnevenError, fit_frequency_grid
from stream.files.named_arrays import Layout, Stored, by_key, kind_of, list_named
from stream.files.origins import origin_from
from stream.files.pulse_layout import AXES, NEEDED, describe_order, find_layouts
from stream.files.recording import Recording, reference_range_m
from stream.files.resampling import Resampler, make_resampler
from stream.files.selection import Selection
from stream.files.tracks import order_by_time, without_holds

_PROBE_PULSES = 16


def open_arrays(
    paths: Sequence[Path], selection: Selection, listed: Mapping[str, Stored] | None = None
) -> Recording:
    """`listed` are the first file's arrays, if they have been looked at already."""
    path, *others = paths
    if others:
        raise InputError(
            f"{others[0]}: a file of arrays is a whole collection; give one, with every channel in it"
        )
    with reading(path, kind_of(path)):
        stored = by_key(path, listed or list_named(path), NEEDED, [key for key in AXES if key not in NEEDED])
        layouts = find_layouts(stored)
        notes = []
        if orders := [describe_order(key, layout) for key, layout in layouts.items() if layout.is_reordered]:
            notes.append(f"its axes are in another order; by their sizes, read {' and '.join(orders)}")
        arrays = {key: layouts[key].read(stored[key]) for key in stored if key != "signal"}
        name = str(arrays["name"].astype(str)) if "name" in arrays else path.stem
        channels = selected(_channels(stored["signal"], layouts["signal"], arrays, notes), selection)
        origin = origin_from(arrays["origin"].tolist()) if "origin" in arrays else None
        beam_deg = _beam_deg(float(arrays["beam_deg"].item())) if "beam_deg" in arrays else None
        for note in notes:
            events.warn("input", f"{path}: {note}")
        alignment = as_flown(channels, is_timed="time_s" in arrays)
        return Recording(name, channels, alignment, selection, origin, beam_deg)


def _beam_deg(beam_deg: float) -> float:
    if not 0 < beam_deg <= 360:
        raise InputError(f"beam_deg is {beam_deg:g}; give the beam's half-power width in degrees")
    return beam_deg


def _boresight(listed: NDArray[Any]) -> Floats:
    """[pulse, 3] of any length but zero. A pulse with a NaN has none."""
    boresight = np.asarray(listed, np.float64)
    if (is_bad := np.isinf(boresight).any(axis=1) | ~boresight.any(axis=1)).any():
        raise InputError(
            f"boresight is zero or infinite at pulse {is_bad.argmax()}; "
            "give the direction of the beam's axis, or NaN where it is unknown"
        )
    return np.where(np.isnan(boresight).any(axis=1, keepdims=True), np.nan, boresight)


def _channels(
    signal: Stored, layout: Layout, arrays: Mapping[str, NDArray[Any]], notes: list[str]
) -> list[ChannelPulses]:
    """What had to be repaired is added to `notes`."""
    channels, pulses, _ = layout.shape
    tx_m = np.asarray(arrays["tx_m"], np.float64)
    rx_m = np.asarray(arrays.get("rx_m", tx_m), np.float64)
    valid = np.asarray(arrays.get("valid", np.ones((channels, pulses))), np.bool_)
    time_s = np.asarray(arrays.get("time_s", np.full(pulses, np.nan)), np.float64)
    unknown = np.broadcast_to(np.nan, (pulses, 3))
    boresight = _boresight(arrays["boresight"]) if "boresight" in arrays else unknown
    travel_m = np.asarray(arrays.get("sweep_travel_m", np.broadcast_to(0.0, tx_m.shape)), np.float64)
    polarizations = _polarizations(arrays["polarization"]) if "polarization" in arrays else [None] * channels

    def listed(channel: int, rows: Ints) -> Samples:
        return layout.take(signal, (channel, rows))

    resample: Resampler | None = None
    try:
        grid = fit_frequency_grid(arrays["frequency_hz"])
    except UnevenError:
        rows = np.unique(np.linspace(0, pulses - 1, _PROBE_PULSES).astype(int))
        probes = np.concatenate([listed(0, rows[[n]]) for n in range(len(rows))])[valid[0, rows]]
        middle_m = np.nanmedian(reference_range_m(tx_m, rx_m, arrays.get("reference_m")))
        resample = make_resampler(arrays["frequency_hz"].astype(np.float64), float(middle_m), probes)
        grid = resample.grid
        notes.append(f"its {layout.shape[2]:,} frequencies are uneven, so they are {resample.note}")

    wavelength_m = LIGHT_M_PER_S / (grid.start_hz + grid.step_hz * grid.samples / 2)
    was_held = False
    for channel in range(channels):
        ends_m = np.stack([tx_m[channel], rx_m[channel]])
        if mended := without_holds(ends_m, valid[channel], time_s, wavelength_m, partial(listed, channel)):
            if not was_held:
                tx_m, rx_m, was_held = tx_m.copy(), rx_m.copy(), True
                notes.append(
                    f"{describe_holds(mended[1])}, while the echoes change; so they are interpolated"
                )
            tx_m[channel], rx_m[channel] = mended[0]
    reference_m = reference_range_m(tx_m, rx_m, arrays.get("reference_m"))
    order = order_by_time(time_s, np.where(valid[0, :, np.newaxis], tx_m[0], np.nan))

    def ordered(rows: Ints) -> Ints:
        return rows if order is None else order[rows]

    def read_signal(channel: int, rows: Ints, out: Samples) -> None:
        samples = listed(channel, ordered(rows))
        out[:] = resample(samples) if resample else samples[:, grid.order]

    def pulses_of(channel: int) -> ChannelPulses:
        geometry = Geometry.on_grid(tx_m[channel], rx_m[channel], reference_m[channel], grid)._replace(
            time_s=time_s, valid=valid[channel], boresight=boresight, sweep_travel_m=travel_m[channel]
        )
        return ChannelPulses(
            antenna=0,
            polarization=polarizations[channel],
            pulses=pulses,
            samples=grid.samples,
            read_geometry=lambda rows: geometry.take(ordered(rows)),
            read_signal=partial(read_signal, channel),
        )

    return with_antennas([pulses_of(channel) for channel in range(channels)], polarizations)


def _polarizations(listed: NDArray[Any]) -> Sequence[Polarization | None]:
    names = [name.strip().upper() for name in listed.astype(str).tolist()]
    for name in names:
        if name and name not in get_args(Polarization):
            raise InputError(f"polarization {name[:20]!r} is unknown; use HH, HV, VH or VV")
    return [cast(Polarization, name) if name else None for name in names]
