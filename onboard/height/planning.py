"""Fills in the defaults of `Settings` from the first pulses."""

import numpy as np
from msgspec.structs import astuple

from onboard.detection.thresholds import chosen_m1, m3_threshold
from onboard.errors import InputError
from onboard.geometry.collection import CollectionGeometry, is_baseline
from onboard.height.tomography.baselines import MOST_RESOLUTIONS, rayleigh_m, unambiguous_m
from onboard.model.plan import Imbalance, Plan, Tomography
from onboard.model.pulses import Collection
from onboard.model.settings import Settings
from onboard.scheduling.defaults import default_extent_m, imaging_warnings, make_schedule

DEFAULT_M3 = 0.2


def channel_pairs(collection: Collection) -> tuple[tuple[int, ...], ...]:
    """Channels [polarization][antenna]: of every antenna that shares a polarization with the first two."""
    if len(collection.antennas) < 2:
        raise InputError(
            f"{collection.name}: heights need two antennas, and this has one; "
            "add a second pass or channel, or use `ifsar image` for a picture"
        )
    first, second, *others = (
        {
            channel.polarization: n
            for n, channel in enumerate(collection.channels)
            if channel.antenna == antenna
        }
        for antenna in collection.antennas
    )
    names = [name for name in first if name in second][:4]
    if not names:
        raise InputError(f"{collection.name}: the two antennas share no polarization, which heights need")
    antennas = [first, second]
    for other in others:
        if shared := [name for name in names if name in other]:
            antennas, names = [*antennas, other], shared
    return tuple(tuple(antenna[name] for antenna in antennas) for name in names)


def make_plan(collection: Collection, geometry: CollectionGeometry, settings: Settings) -> Plan:
    pairs = channel_pairs(collection)
    channels, tomography = len(pairs) * len(pairs[0]), _tomography(geometry, settings, len(pairs[0]))
    ambiguity_m = tomography.interval_m if tomography else geometry.height_of_ambiguity_m
    if ambiguity_m is None and geometry.one_track:
        raise InputError(
            f"{collection.name}: the antennas' tracks are identical, so there is no baseline for "
            "heights; give each channel its own positions (rx_m, if they share a transmitter)"
        )
    if ambiguity_m is None:
        raise InputError(
            f"{collection.name}: the antennas have no baseline in elevation, so there are no heights; "
            "check their positions"
        )
    schedule = make_schedule(geometry, settings.aperture_deg, settings.hop_deg)
    low_m, high_m = settings.heights_m or (-ambiguity_m / 2, ambiguity_m / 2)
    center_m = settings.center_m or (0.0, 0.0)
    extent_m = settings.extent_m or default_extent_m(geometry, center_m)
    by_rate = m3_threshold(settings.m3_pfa, len(pairs)) if settings.m3_pfa else DEFAULT_M3

    warnings = []
    if high_m - low_m > ambiguity_m * 1.01:
        warnings.append(
            f"--heights spans {high_m - low_m:.3g} m, but heights repeat every {ambiguity_m:.3g} m"
        )
    warnings += imaging_warnings(geometry, center_m, extent_m)
    levels = np.reshape(geometry.levels, (len(pairs), -1)).max(axis=0)
    if levels.any() and not levels.all():
        warnings.append(
            f"antenna {levels.argmin() + 1} holds only zeros in the first pulses, so they give no heights; "
            "check its receiver and how the file was written"
        )
    if channels < len(collection.channels):
        warnings.append(
            f"heights use {channels} of {len(collection.channels)} channels: the polarizations that "
            f"{len(pairs[0])} antennas share"
        )
    if tomography:
        _check_search(geometry, high_m - low_m)
        if settings.enhance:
            warnings.append("--enhance is for two antennas, and is left out; choose two with --passes")
    return Plan(
        sweep=schedule,
        center_m=(float(center_m[0]), float(center_m[1])),
        extent_m=float(extent_m),
        heights_m=(float(low_m), float(high_m)),
        windowed=settings.heights_m is not None,
        m1=chosen_m1(settings, channels),
        m3=float(settings.m3 or by_rate),
        detect=settings.detect,
        pairs=pairs,
        resolution_m=geometry.resolution_m(schedule.aperture_deg),
        imbalance=Imbalance() if tomography else _imbalance(settings),
        tomography=tomography,
        autofocus=settings.autofocus,
        enhance=settings.enhance and not tomography,
        lp=None if tomography else settings.lp,
        keep_rejected=settings.keep_rejected,
        centers=settings.centers,
        warnings=tuple(warnings),
    )


def _imbalance(settings: Settings) -> Imbalance:
    return Imbalance(
        gain_db=settings.gain_db or 0.0,
        phase_deg=settings.phase_deg or 0.0,
        delay_ns=settings.delay_ns or 0.0,
    )


def _tomography(geometry: CollectionGeometry, settings: Settings, antennas: int) -> Tomography | None:
    """None for two antennas, and for any number without a baseline."""
    kz = np.array(geometry.kz_rad_per_m[:antennas])
    if settings.antenna_errors and len(settings.antenna_errors) != antennas:
        raise InputError(
            f"antenna_errors lists {len(settings.antenna_errors)} antennas, and this stream has {antennas}: "
            "remove it from the --config file, or choose the same --passes"
        )
    if antennas == 2 or not is_baseline(float(np.ptp(kz)), geometry.step_hz):
        return None
    errors = np.array(settings.antenna_errors or np.zeros((antennas, 3)), float)
    errors[1] += astuple(_imbalance(settings))
    return Tomography(
        method=settings.method or "joint",
        interval_m=unambiguous_m(kz) * geometry.normal_z,
        errors=tuple(Imbalance(gain_db=g, phase_deg=p, delay_ns=d) for g, p, d in errors.tolist()),
    )


def _check_search(geometry: CollectionGeometry, span_m: float) -> None:
    most_m = MOST_RESOLUTIONS * rayleigh_m(np.array(geometry.kz_rad_per_m)) * geometry.normal_z
    if span_m > most_m:
        raise InputError(
            f"--heights spans {span_m:.3g} m, more than can be searched: give {most_m:.3g} m or less"
        )
