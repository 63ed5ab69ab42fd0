"""AFRL's Backhoe and Civilian Vehicle data domes: far-field MATLAB files. Each elevation is an antenna."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from onboard.arrays import Floats, Ints, Samples
from onboard.errors import InputError
from onboard.model.pulses import Polarization
from stream.files.access import reading
from stream.files.alignment import PulseAlignment, whole_azimuth_deg
from stream.files.antennas import selected
from stream.files.channel_pulses import ChannelPulses, Geometry, joined
from stream.files.frequencies import fit_frequency_grid
from stream.files.matlab import KIND, Matrix, read_struct
from stream.files.pairing import from_largest_hole, pair_by_place
from stream.files.recording import Recording, reference_range_m
from stream.files.selection import Selection

_FAR_M = 1e7
_AXES = ("azim", "elev", "FGHz")
_POLARIZATIONS: dict[str, Polarization] = {"hh": "HH", "vhhv": "HV", "hv": "HV", "vh": "VH", "vv": "VV"}
_FILE_NAME = re.compile(r"([^.].*)_el-?\d.*\.mat", re.IGNORECASE)
_SAME_ELEVATION_DEG = 1e-3

_Loader = Callable[[Path, str], Samples]


def holds_dome(names: Collection[str]) -> bool:
    return any(name in names for name in (*_AXES, *_POLARIZATIONS))


def is_named_like_dome(path: Path) -> bool:
    return _FILE_NAME.fullmatch(path.name) is not None


def open_domes(paths: Sequence[Path], selection: Selection) -> Recording:
    """The pulses in order of rising azimuth, with the antennas numbered from the lowest."""
    targets = {match[1].lower(): match[1] for path in paths if (match := _FILE_NAME.fullmatch(path.name))}
    if len(targets) > 1:
        raise InputError(f"{paths[0]}: the files are of {len(targets)} targets; give those of one")
    # The cache must hold all the files that one block of pulses draws on, or each elevation reads them anew.
    load = lru_cache(maxsize=64)(_read_signal)
    cuts = sorted((cut for path in paths for cut in _read_cuts(path, load)), key=lambda cut: cut[0])
    rises = np.diff([elevation_deg for elevation_deg, _ in cuts], prepend=-np.inf) > _SAME_ELEVATION_DEG
    parts = defaultdict(list)
    for antenna, (_, channel) in zip(np.cumsum(rises).tolist(), cuts, strict=True):
        parts[antenna, str(channel.polarization)].append(replace(channel, antenna=antenna))
    channels = selected([joined(parts[key]) for key in sorted(parts)], selection)
    azimuths_deg = from_largest_hole([whole_azimuth_deg(channel) for channel in channels])
    if any(np.mean(np.diff(np.sort(own_deg), prepend=-1) < 1e-6) > 0.25 for own_deg in azimuths_deg):
        raise InputError(f"{paths[0]}: the files repeat the same looks; give one copy of each")
    name = next(iter(targets.values()), paths[0].stem)
    return Recording(name, channels, PulseAlignment.of_table(pair_by_place(azimuths_deg)), selection)


def _read_cuts(path: Path, load: _Loader) -> Iterator[tuple[float, ChannelPulses]]:
    """The pulses of each elevation and polarization in the file, after that elevation in degrees."""
    with reading(path, KIND):
        fields = read_struct(path, "data", (*_AXES, *_POLARIZATIONS))
        azimuth_deg, elevation_deg = _angles_deg(fields)
        grid = fit_frequency_grid(1e9 * fields["FGHz"].real.astype(np.float64).ravel())

    def read_signal(field: str, cut: int, rows: Ints, out: Samples) -> None:
        with reading(path, KIND):
            out[:] = load(path, field)[rows, cut, grid.order]

    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    looks = np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)
    for cut, antenna_m in enumerate(_FAR_M * np.stack(looks, axis=2)):
        geometry = Geometry.on_grid(antenna_m, antenna_m, reference_range_m(antenna_m, antenna_m), grid)
        for field in fields.keys() & _POLARIZATIONS.keys():
            channel = ChannelPulses(
                antenna=0,
                polarization=_POLARIZATIONS[field],
                pulses=len(antenna_m),
                samples=grid.samples,
                sgn=1,  # AFRL's far-field imager takes a point's phase to fall as it nears the radar.
                read_geometry=geometry.take,
                read_signal=partial(read_signal, field, cut),
            )
            yield float(np.median(elevation_deg[cut])), channel


def _angles_deg(fields: Mapping[str, Matrix]) -> tuple[Floats, Floats]:
    """The azimuth and the elevation [cut, pulse] of arrays [sample, cut, pulse] or [sample, pulse]."""
    shapes = {name: fields[name].real.shape for name in _POLARIZATIONS if name in fields}
    if not shapes or not fields.keys() >= set(_AXES):
        raise InputError(
            "neither a data dome, with azim, elev, FGHz and hh, hv or vv, nor named as Gotcha's files are, "
            "like data_3dsar_pass1_az001_HH.mat; name other pulses signal, frequency_hz and tx_m"
        )
    azimuth_deg, elevation_deg = (fields[name].real.astype(np.float64) for name in ("azim", "elev"))
    (name, shape), *_ = shapes.items()
    if len(set(shapes.values())) > 1 or len(shape) > 3 or shape[0] != fields["FGHz"].real.size or 0 in shape:
        raise InputError(
            f"{name} has shape {shape}; store every polarization as [frequency, azimuth] or "
            f"[frequency, elevation, azimuth], with the {fields['FGHz'].real.size} frequencies of FGHz"
        )
    grid = (1, *shape[1:])[-2:]
    if azimuth_deg.size == grid[1]:
        azimuth_deg = np.broadcast_to(azimuth_deg.ravel(), grid)
    if elevation_deg.size == grid[0] or grid[0] == 1:
        elevation_deg = elevation_deg.reshape(grid[0], -1)
    if azimuth_deg.shape != grid or elevation_deg.shape not in (grid, (grid[0], 1)):
        raise InputError(f"azim and elev do not fit {name}, of shape {shape}; give an angle for each look")
    if not (np.isfinite(azimuth_deg).all() and (np.abs(elevation_deg) <= 90).all()):
        raise InputError("azim or elev holds what cannot be an angle; give them in degrees")
    if grid[0] > 1 and np.ptp(elevation_deg, axis=1).max() > np.ptp(elevation_deg, axis=0).max():
        raise InputError(f"elev varies along {name}'s last axis; store it as [frequency, elevation, azimuth]")
    return azimuth_deg, np.broadcast_to(elevation_deg, grid)


def _read_signal(path: Path, field: str) -> Samples:
    """[pulse, cut, sample]"""
    signal = read_struct(path, "data", [field])[field].transposed_samples()
    return signal.reshape(len(signal), -1, signal.shape[-1])
