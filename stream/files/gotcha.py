"""AFRL's Gotcha layout: `pass<N>/<POL>/data_3dsar_pass<N>_az<DDD>_<POL>.mat`. Each pass is an antenna."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Floats, Ints, Samples
from onboard.errors import InputError
from onboard.model.pulses import Polarization
from stream.files.access import reading
from stream.files.alignment import PulseAlignment
from stream.files.channel_pulses import ChannelPulses, Geometry, joined
from stream.files.frequencies import FrequencyGrid, fit_frequency_grid
from stream.files.matlab import KIND, read_struct
from stream.files.pairing import from_largest_hole, look_azimuth_deg, pair_by_place
from stream.files.recording import Recording, reference_range_m
from stream.files.selection import Selection

_FILE_NAME = re.compile(r"data_3dsar_pass(\d+)_az(\d+)_([hv][hv])\.mat", re.IGNORECASE)
_LAYOUT_FOLDER = re.compile(r"pass\d+|[hv][hv]", re.IGNORECASE)
_NEEDED_FIELDS = ("fp", "freq", "x", "y", "z")
_AUTOFOCUS_FIELDS = ("af.r_correct", "af.ph_correct")


class _Degree(NamedTuple):
    """All of one file but its samples."""

    path: Path
    number: int
    geometry: Geometry
    grid: FrequencyGrid
    correction: Samples | None
    """[pulse, 1] the factor of the supplied autofocus."""


def is_gotcha(path: Path) -> bool:
    return _FILE_NAME.fullmatch(path.name) is not None


def open_gotcha(paths: Sequence[Path], selection: Selection) -> Recording:
    """The pulses in order of rising azimuth, whichever way each pass was flown."""
    files = _by_channel(paths)
    keys = sorted(files)
    channels = {}
    for key in (keys[channel] for channel in selection.channels(keys)):
        # File N holds azimuths N - 1 to N, give or take a pulse.
        if numbers := [number for number in sorted(files[key]) if selection.covers(number - 0.5, 0.6)]:
            channels[key] = [_read_degree(n, files[key][n], selection.supplied_autofocus) for n in numbers]
        elif selection.passes:
            raise InputError(f"pass {key[0]} has no {key[1]} file within --azimuths; choose others")
    if not channels:
        raise InputError("no file lies within --azimuths; `ifsar info` tells the input's span")
    load = lru_cache(maxsize=2 * len(channels))(_read_signal)
    passes = [
        replace(
            joined([_degree_pulses(*key, degree, load) for degree in degrees]),
            read_geometry=Geometry.join(degree.geometry for degree in degrees).take,
        )
        for key, degrees in channels.items()
    ]
    table = pair_by_place(from_largest_hole([_azimuth_deg(degrees) for degrees in channels.values()]))
    name = _collection_name(next(iter(channels.values()))[0].path)
    return Recording(name, passes, PulseAlignment.of_table(table), selection)


def _by_channel(paths: Sequence[Path]) -> dict[tuple[int, Polarization], dict[int, Path]]:
    """The files by pass and polarization, then by their azimuth number."""
    files: dict[tuple[int, Polarization], dict[int, Path]] = defaultdict(dict)
    for path in paths:
        if name := _FILE_NAME.fullmatch(path.name):
            polarization = cast(Polarization, name[3].upper())
            earlier = files[int(name[1]), polarization].setdefault(int(name[2]), path)
            if earlier is not path:
                raise InputError(f"{path}: same pass and azimuth as {earlier}; give one collection at a time")
    return files


def _collection_name(file: Path) -> str:
    """The root folder's name, however much of the collection was given."""
    folders = (folder.name for folder in file.resolve().parents)
    return next(name for name in folders if not _LAYOUT_FOLDER.fullmatch(name)) or "gotcha"


@lru_cache(maxsize=16)
def _shared_grid(frequency_hz: bytes) -> FrequencyGrid:
    return fit_frequency_grid(np.frombuffer(frequency_hz))


def _read_degree(number: int, path: Path, autofocus: bool) -> _Degree:
    with reading(path, KIND):
        matrices = read_struct(path, "data", (*_NEEDED_FIELDS, "r0", *_AUTOFOCUS_FIELDS * autofocus))
        fields = {name: matrix.real for name, matrix in matrices.items()}
        _check_fields(fields, autofocus)
        if matrices["fp"].imag is None and fields["fp"].any():
            raise InputError("fp is real; store complex samples, I + jQ")
        antenna_m = np.array([fields[axis].ravel() for axis in "xyz"], np.float64).T
        reference_m = reference_range_m(
            antenna_m, antenna_m, fields["r0"].ravel() if "r0" in fields else None
        )
        grid, correction = _shared_grid(fields["freq"].astype(np.float64).tobytes()), None
        if autofocus:
            # The two work only as a pair: the phase undoes most of what the range does to the carrier.
            reference_m = reference_m + fields["af.r_correct"].ravel()
            correction = np.exp(1j * fields["af.ph_correct"].reshape(-1, 1)).astype(np.complex64)
        return _Degree(
            path, number, Geometry.on_grid(antenna_m, antenna_m, reference_m, grid), grid, correction
        )


def _check_fields(fields: Mapping[str, NDArray[Any]], autofocus: bool) -> None:
    if missing := [name for name in _NEEDED_FIELDS if name not in fields]:
        raise InputError(f"no struct `data` with {', '.join(missing)}; give an original Gotcha file")
    if autofocus and not fields.keys() >= set(_AUTOFOCUS_FIELDS):
        raise InputError(
            f"it has no {' and '.join(_AUTOFOCUS_FIELDS)}; leave --supplied-autofocus out, "
            "or choose a --polarization that has them"
        )
    samples, pulses = fields["freq"].size, fields["x"].size
    if pulses == 0:
        raise InputError("it holds no pulse; remove the file")
    if fields["fp"].shape != (samples, pulses):
        raise InputError(
            f"fp has shape {fields['fp'].shape}, but freq and x call for {(samples, pulses)}; "
            "store it as [sample, pulse]"
        )
    for name in ("y", "z", "r0", *_AUTOFOCUS_FIELDS):
        if name in fields and fields[name].size != pulses:
            raise InputError(f"{name} has {fields[name].size} values for {pulses} pulses; give one a pulse")


def _azimuth_deg(degrees: Sequence[_Degree]) -> Floats:
    """[pulse], from the positions. Only a file that has none at all is placed by its name."""
    antenna_m = np.concatenate([degree.geometry.tx_m for degree in degrees])
    if np.isfinite(antenna_m).all() and antenna_m.any(axis=1).all():
        return look_azimuth_deg(antenna_m, antenna_m)
    by_file = []
    for degree in degrees:
        measured_deg = look_azimuth_deg(degree.geometry.tx_m, degree.geometry.rx_m)
        named_deg = degree.number - 1 + (np.arange(len(measured_deg)) + 0.5) / len(measured_deg)
        by_file.append(np.where(np.isnan(measured_deg), named_deg, measured_deg))
    return np.concatenate(by_file)


def _degree_pulses(
    number: int, polarization: Polarization, degree: _Degree, load: Callable[[Path], Samples]
) -> ChannelPulses:
    def read_signal(rows: Ints, out: Samples) -> None:
        with reading(degree.path, KIND):
            out[:] = load(degree.path)[rows, degree.grid.order]
        if degree.correction is not None:
            out *= degree.correction[rows]

    return ChannelPulses(
        antenna=number,
        polarization=polarization,
        pulses=len(degree.geometry.tx_m),
        samples=degree.grid.samples,
        read_geometry=degree.geometry.take,
        read_signal=read_signal,
    )


def _read_signal(path: Path) -> Samples:
    """[pulse, sample]"""
    return read_struct(path, "data", ["fp"])["fp"].transposed_samples()
