"""Pulses as plain arrays in an `.npz` file: the way in for a user's own radar."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, cast, get_args

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Floats, Ints, Samples
from onboard.errors import InputError
from onboard.model.pulses import Polarization
from stream.files.access import reading
from stream.files.alignment import as_flown
from stream.files.antennas import selected, with_antennas
from stream.files.archive import KIND, StoredArray, list_arrays
from stream.files.channel_pulses import ChannelPulses, Geometry
from stream.files.frequencies import fit_frequency_grid
from stream.files.origins import origin_from
from stream.files.recording import Recording, reference_range_m
from stream.files.selection import Selection

_AXES = {
    "frequency_hz": ("sample",),
    "tx_m": ("channel", "pulse", "3"),
    "rx_m": ("channel", "pulse", "3"),
    "reference_m": ("channel", "pulse"),
    "time_s": ("pulse",),
    "valid": ("channel", "pulse"),
    "boresight": ("pulse", "3"),
    "sweep_travel_m": ("channel", "pulse", "3"),
    "beam_deg": (),
    "polarization": ("channel",),
    "name": (),
    "origin": ("3",),
}
_TEXT_KEYS = ("polarization", "name")


def is_npz(path: Path) -> bool:
    return path.suffix.lower() == ".npz"


def open_npz(paths: Sequence[Path], selection: Selection) -> Recording:
    path, *others = paths
    if others:
        raise InputError(
            f"{others[0]}: an .npz file is a whole collection; give one, with every channel in it"
        )
    with reading(path, KIND):
        stored = list_arrays(path)
        _check_layout(stored)
        arrays = {key: stored[key].read() for key in _AXES if key in stored}
        name = str(arrays["name"].astype(str)) if "name" in arrays else path.stem
        channels = selected(_channels(stored["signal"], arrays), selection)
        origin = origin_from(arrays["origin"].tolist()) if "origin" in arrays else None
        beam_deg = _beam_deg(float(arrays["beam_deg"].item())) if "beam_deg" in arrays else None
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


def _check_layout(stored: Mapping[str, StoredArray]) -> None:
    if missing := [key for key in ("signal", "frequency_hz", "tx_m") if key not in stored]:
        raise InputError(f"no array named {' or '.join(missing)}; pulses need signal, frequency_hz and tx_m")
    signal = stored["signal"]
    if len(signal.shape) != 3 or 0 in signal.shape:
        raise InputError(f"signal has shape {signal.shape}; save it as [channel, pulse, sample]")
    if signal.dtype.kind != "c":
        raise InputError(f"signal has type {signal.dtype}; save complex samples, I + jQ")
    sizes = dict(zip(("channel", "pulse", "sample", "3"), (*signal.shape, 3), strict=True))
    for key in (key for key in _AXES if key in stored):
        expected = tuple(sizes[axis] for axis in _AXES[key])
        if key == "beam_deg":
            if math.prod(stored[key].shape) != 1:
                raise InputError(f"beam_deg has shape {stored[key].shape}; save one number for the flight")
        elif stored[key].shape != expected:
            raise InputError(
                f"{key} has shape {stored[key].shape}, but signal calls for {expected}; "
                f"save it as [{', '.join(_AXES[key])}]"
            )
        kinds, content = ("US", "text") if key in _TEXT_KEYS else ("biuf", "real numbers")
        if stored[key].dtype.kind not in kinds:
            raise InputError(f"{key} has type {stored[key].dtype}; save it as a plain array of {content}")


def _channels(signal: StoredArray, arrays: Mapping[str, NDArray[Any]]) -> list[ChannelPulses]:
    channels, pulses, samples = signal.shape
    grid = fit_frequency_grid(arrays["frequency_hz"])
    tx_m = np.asarray(arrays["tx_m"], np.float64)
    rx_m = np.asarray(arrays.get("rx_m", tx_m), np.float64)
    reference_m = reference_range_m(tx_m, rx_m, arrays.get("reference_m"))
    valid = np.asarray(arrays.get("valid", np.ones((channels, pulses))), np.bool_)
    time_s = np.asarray(arrays.get("time_s", np.full(pulses, np.nan)), np.float64)
    unknown = np.broadcast_to(np.nan, (pulses, 3))
    boresight = _boresight(arrays["boresight"]) if "boresight" in arrays else unknown
    travel_m = np.asarray(arrays.get("sweep_travel_m", np.broadcast_to(0.0, tx_m.shape)), np.float64)
    polarizations = _polarizations(arrays["polarization"]) if "polarization" in arrays else [None] * channels

    def read_signal(channel: int, rows: Ints, out: Samples) -> None:
        out[:] = signal.take((channel, rows))[:, grid.order]

    def pulses_of(channel: int) -> ChannelPulses:
        geometry = Geometry.on_grid(tx_m[channel], rx_m[channel], reference_m[channel], grid)
        geometry = geometry._replace(sweep_travel_m=travel_m[channel])
        return ChannelPulses(
            antenna=0,
            polarization=polarizations[channel],
            pulses=pulses,
            samples=samples,
            read_geometry=geometry._replace(time_s=time_s, valid=valid[channel], boresight=boresight).take,
            read_signal=partial(read_signal, channel),
        )

    return with_antennas([pulses_of(channel) for channel in range(channels)], polarizations)


def _polarizations(listed: NDArray[Any]) -> Sequence[Polarization | None]:
    names = [name.strip().upper() for name in listed.astype(str).tolist()]
    for name in names:
        if name and name not in get_args(Polarization):
            raise InputError(f"polarization {name[:20]!r} is unknown; use HH, HV, VH or VV")
    return [cast(Polarization, name) if name else None for name in names]
