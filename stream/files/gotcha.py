"""AFRL's Gotcha layout: `pass<N>/<POL>/data_3dsar_pass<N>_az<DDD>_<POL>.mat`. Each pass is an antenna."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import cast

import numpy as np

from onboard.arrays import Floats, Ints, Samples
from onboard.errors import InputError
from onboard.pulses import Channel, Polarization
from stream.files.access import reading
from stream.files.matlab import read_struct
from stream.files.pairing import from_largest_hole, look_azimuth_deg, pair_by_angle
from stream.files.recording import FrequencyGrid, Recording, Track, fit_frequency_grid, reference_range_m

_FILE_NAME = re.compile(r"data_3dsar_pass(\d+)_az(\d+)_([hv][hv])\.mat", re.IGNORECASE)
_LAYOUT_FOLDER = re.compile(r"pass\d+|[hv][hv]", re.IGNORECASE)
_FOLDER_DEPTH = 3
"""Enough for the root, pass and polarization, under one more folder from unpacking an archive."""
_NEEDED_FIELDS = ("fp", "freq", "x", "y", "z")
_KIND = "MATLAB file"


@dataclass(frozen=True)
class _Degree:
    """All of one file but its samples."""

    path: Path
    number: int
    antenna_m: Floats
    """[pulse, 3]"""
    reference_m: Floats
    """[pulse]"""
    grid: FrequencyGrid
    samples: int


def is_gotcha(path: Path) -> bool:
    return path.is_dir() or _FILE_NAME.fullmatch(path.name) is not None


def open_gotcha(paths: Sequence[Path]) -> Recording:
    """The pulses in order of rising azimuth, whichever way each pass was flown."""
    files = _find_files(paths)
    channels = {key: [_read_degree(*file) for file in sorted(files[key].items())] for key in sorted(files)}
    passes = sorted({pass_number for pass_number, _ in channels})
    samples = max(degree.samples for degrees in channels.values() for degree in degrees)
    tracks = [
        _track(Channel(passes.index(pass_number), polarization), degrees, samples)
        for (pass_number, polarization), degrees in channels.items()
    ]
    rows = pair_by_angle(from_largest_hole([_azimuth_deg(degrees) for degrees in channels.values()]))
    return Recording(_collection_name(next(iter(channels.values()))[0].path), tracks, rows, samples)


def _find_files(paths: Sequence[Path]) -> dict[tuple[int, Polarization], dict[int, Path]]:
    """The files by pass and polarization, then by their azimuth number."""
    files: dict[tuple[int, Polarization], dict[int, Path]] = defaultdict(dict)
    for given in paths:
        with reading(given, "folder"):
            found = [(path, name) for path in _walk(given) if (name := _FILE_NAME.fullmatch(path.name))]
        if not found and (given.is_dir() or given.suffix.lower() == ".mat"):
            raise InputError(
                f"{given}: no file named like data_3dsar_pass1_az001_HH.mat; "
                "give the folder that holds pass1, pass2 and so on"
            )
        for path, name in found:
            polarization = cast(Polarization, name[3].upper())
            earlier = files[int(name[1]), polarization].setdefault(int(name[2]), path)
            if earlier is not path and not earlier.samefile(path):
                raise InputError(f"{path}: same pass and azimuth as {earlier}; give one collection at a time")
    return files


def _walk(path: Path, depth: int = _FOLDER_DEPTH) -> Iterator[Path]:
    if not path.is_dir():
        yield path
        return
    with os.scandir(path) as entries:
        for entry in sorted(entries, key=lambda entry: entry.name):
            if not entry.is_dir():
                yield path / entry.name
            elif depth > 0 and not entry.name.startswith("."):
                yield from _walk(path / entry.name, depth - 1)


def _collection_name(file: Path) -> str:
    """The root folder's name, however much of the collection was given."""
    folders = (folder.name for folder in file.resolve().parents)
    return next(name for name in folders if not _LAYOUT_FOLDER.fullmatch(name)) or "gotcha"


@lru_cache(maxsize=16)
def _shared_grid(frequency_hz: bytes) -> FrequencyGrid:
    return fit_frequency_grid(np.frombuffer(frequency_hz))


def _read_degree(number: int, path: Path) -> _Degree:
    with reading(path, _KIND):
        fields = {
            name: matrix.real for name, matrix in read_struct(path, "data", (*_NEEDED_FIELDS, "r0")).items()
        }
        if missing := [name for name in _NEEDED_FIELDS if name not in fields]:
            raise InputError(f"no struct `data` with {', '.join(missing)}; give an original Gotcha file")
        samples, pulses = fields["freq"].size, fields["x"].size
        if fields["fp"].shape != (samples, pulses):
            raise InputError(
                f"fp has shape {fields['fp'].shape}, but freq and x call for {(samples, pulses)}; "
                "store it as [sample, pulse]"
            )
        for name in ("y", "z", "r0"):
            if name in fields and fields[name].size != pulses:
                raise InputError(
                    f"{name} has {fields[name].size} values for {pulses} pulses; give one a pulse"
                )
        antenna_m = np.array([fields[axis].ravel() for axis in "xyz"], np.float64).T
        listed_m = fields["r0"].ravel() if "r0" in fields else None
        grid = _shared_grid(fields["freq"].astype(np.float64).tobytes())
        if pulses == 0:
            raise InputError("it holds no pulse; remove the file")
        return _Degree(
            path, number, antenna_m, reference_range_m(antenna_m, antenna_m, listed_m), grid, samples
        )


def _azimuth_deg(degrees: Sequence[_Degree]) -> Floats:
    """[pulse], from the positions. Only a file that has none at all is placed by its name."""
    antenna_m = np.concatenate([degree.antenna_m for degree in degrees])
    if np.isfinite(antenna_m).all() and antenna_m.any(axis=1).all():
        return look_azimuth_deg(antenna_m, antenna_m)
    by_file = []
    for degree in degrees:
        measured_deg = look_azimuth_deg(degree.antenna_m, degree.antenna_m)
        named_deg = degree.number - 1 + (np.arange(len(measured_deg)) + 0.5) / len(measured_deg)
        by_file.append(np.where(np.isnan(measured_deg), named_deg, measured_deg))
    return np.concatenate(by_file)


def _track(channel: Channel, degrees: Sequence[_Degree], samples: int) -> Track:
    pulses = [len(degree.antenna_m) for degree in degrees]
    first_rows = np.cumsum([0, *pulses])

    @lru_cache(maxsize=2)
    def file_signal(index: int) -> Samples:
        return _read_signal(degrees[index], samples)

    def read_signal(rows: Ints) -> Samples:
        files = np.searchsorted(first_rows, rows, side="right") - 1
        cuts = np.flatnonzero(np.diff(files)) + 1
        runs = zip(files[np.append(0, cuts)].tolist(), np.split(rows, cuts), strict=True)
        return np.concatenate([file_signal(index)[run - first_rows[index]] for index, run in runs])

    antenna_m = np.concatenate([degree.antenna_m for degree in degrees])
    return Track(
        channel=channel,
        tx_m=antenna_m,
        rx_m=antenna_m,
        reference_m=np.concatenate([degree.reference_m for degree in degrees]),
        start_hz=np.repeat([degree.grid.start_hz for degree in degrees], pulses),
        step_hz=np.repeat([degree.grid.step_hz for degree in degrees], pulses),
        read_signal=read_signal,
    )


def _read_signal(degree: _Degree, samples: int) -> Samples:
    """[pulse, sample]. A file with fewer samples than the longest is padded with zeros above its band."""
    signal = np.zeros((len(degree.antenna_m), samples), np.complex64)
    with reading(degree.path, _KIND):
        real, imag = read_struct(degree.path, "data", ["fp"])["fp"]
        signal.real[:, : degree.samples] = real[degree.grid.order].T
        if imag is not None:
            signal.imag[:, : degree.samples] = imag[degree.grid.order].T
    return signal
