"""Pulses as plain arrays in an `.npz` file: the way in for a user's own radar."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, cast, get_args

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Bools, Floats, Ints
from onboard.errors import InputError
from onboard.pulses import Channel, Polarization
from stream.files.access import reading
from stream.files.archive import KIND, StoredArray, list_arrays
from stream.files.pairing import NO_PULSE, agree, along_first, look_azimuth_deg, pair_by_angle
from stream.files.recording import Recording, Track, fit_frequency_grid, reference_range_m

_AXES = {
    "frequency_hz": ("sample",),
    "tx_m": ("channel", "pulse", "3"),
    "rx_m": ("channel", "pulse", "3"),
    "reference_m": ("channel", "pulse"),
    "time_s": ("pulse",),
    "valid": ("channel", "pulse"),
    "polarization": ("channel",),
    "name": (),
}
_TEXT_KEYS = ("polarization", "name")
_SAME_TRACK_M = 1e-5


def is_npz(path: Path) -> bool:
    return path.suffix.lower() == ".npz"


def open_npz(paths: Sequence[Path]) -> Recording:
    path, *others = paths
    if others:
        raise InputError(
            f"{others[0]}: an .npz file is a whole collection; give one, with every channel in it"
        )
    with reading(path, KIND):
        stored = list_arrays(path)
        _check_layout(stored)
        arrays = {key: stored[key].read() for key in _AXES if key in stored}
        return _recording(
            str(arrays["name"].astype(str)) if "name" in arrays else path.stem, stored["signal"], arrays
        )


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
        if stored[key].shape != expected:
            raise InputError(
                f"{key} has shape {stored[key].shape}, but signal calls for {expected}; "
                f"save it as [{', '.join(_AXES[key])}]"
            )
        kinds, content = ("US", "text") if key in _TEXT_KEYS else ("biuf", "real numbers")
        if stored[key].dtype.kind not in kinds:
            raise InputError(f"{key} has type {stored[key].dtype}; save it as a plain array of {content}")


def _recording(name: str, signal: StoredArray, arrays: Mapping[str, NDArray[Any]]) -> Recording:
    channels, pulses, samples = signal.shape
    grid = fit_frequency_grid(arrays["frequency_hz"])
    tx_m = np.asarray(arrays["tx_m"], np.float64)
    rx_m = np.asarray(arrays.get("rx_m", tx_m), np.float64)
    reference_m = reference_range_m(tx_m, rx_m, arrays.get("reference_m"))
    valid = np.asarray(arrays.get("valid", np.ones((channels, pulses))), np.bool_)
    polarizations = _polarizations(arrays["polarization"]) if "polarization" in arrays else [None] * channels

    def read_signal(channel: int, rows: Ints) -> NDArray[Any]:
        return signal.take((channel, rows))[:, grid.order]

    tracks = [
        Track(
            channel=Channel(antenna, polarizations[channel]),
            tx_m=tx_m[channel],
            rx_m=rx_m[channel],
            reference_m=reference_m[channel],
            start_hz=np.broadcast_to(grid.start_hz, pulses),
            step_hz=np.broadcast_to(grid.step_hz, pulses),
            read_signal=partial(read_signal, channel),
        )
        for channel, antenna in enumerate(_antennas(tx_m, rx_m, valid))
    ]
    rows = _rows(tx_m, rx_m, valid)
    time_s = _paired_time_s(arrays["time_s"].astype(np.float64), rows[0]) if "time_s" in arrays else None
    rows[~np.take_along_axis(valid, rows, axis=1)] = NO_PULSE
    return Recording(name, tracks, rows, samples, time_s)


def _polarizations(listed: NDArray[Any]) -> Sequence[Polarization | None]:
    names = [name.strip().upper() for name in listed.astype(str).tolist()]
    for name in names:
        if name and name not in get_args(Polarization):
            raise InputError(f"polarization {name[:20]!r} is unknown; use HH, HV, VH or VV")
    return [cast(Polarization, name) if name else None for name in names]


def _antennas(tx_m: Floats, rx_m: Floats, valid: Bools) -> list[int]:
    """Each channel's antenna number, from positions [channel, pulse, 3]."""
    usable = valid & np.isfinite(tx_m).all(axis=2) & np.isfinite(rx_m).all(axis=2)

    def share_track(one: int, other: int) -> bool:
        both = usable[one] & usable[other]
        return bool(both.any()) and all(
            np.abs(end_m[one, both] - end_m[other, both]).max() <= _SAME_TRACK_M for end_m in (tx_m, rx_m)
        )

    antennas: list[int] = []
    for channel in range(len(tx_m)):
        twins = (antenna for earlier, antenna in enumerate(antennas) if share_track(earlier, channel))
        antennas.append(next(twins, len(set(antennas))))
    return antennas


def _rows(tx_m: Floats, rx_m: Floats, valid: Bools) -> Ints:
    """[channel, pulse]: the file's own order, unless its channels look from different azimuths."""
    azimuths_deg = [
        look_azimuth_deg(np.where(own[:, np.newaxis], tx, np.nan), rx)
        for tx, rx, own in zip(tx_m, rx_m, valid, strict=True)
    ]
    if agree(azimuths_deg):
        return np.tile(np.arange(valid.shape[1]), (len(valid), 1))
    return pair_by_angle(along_first(azimuths_deg))


def _paired_time_s(time_s: Floats, first_rows: Ints) -> Floats:
    """The first channel's times, filled in where only other channels have a pulse."""
    own = np.flatnonzero(first_rows != NO_PULSE)
    return np.interp(np.arange(len(first_rows)), own, time_s[first_rows[own]])
