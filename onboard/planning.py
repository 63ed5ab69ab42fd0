"""Fills in the defaults of `Settings` from a survey."""

import math

import numpy as np
from msgspec.structs import astuple

from onboard.errors import InputError
from onboard.ifsar.thresholds import chosen_m1, m3_threshold
from onboard.polarimetry import polarimetric_notes
from onboard.pulses import Collection
from onboard.settings import Imbalance, Plan, Settings, Sweep, Tomography
from onboard.survey import Survey, is_baseline
from onboard.tomography.baselines import MOST_RESOLUTIONS, rayleigh_m, unambiguous_m

DEFAULT_M3 = 0.2
_WIDEST_DEFAULT_APERTURE_DEG = 20.0
"""Few real reflectors persist over more."""
_LEAST_APERTURE_PULSES = 8
_FAINTEST_SAMPLE = 1e-15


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


def default_aperture_deg(survey: Survey) -> float:
    """The one that makes cells square on the ground."""
    return _rounded(
        min(math.degrees(survey.bandwidth_hz / survey.center_hz), _WIDEST_DEFAULT_APERTURE_DEG), 2
    )


def default_extent_m(survey: Survey, center_m: tuple[float, float]) -> float:
    """All that is free of aliases, short of the ground under the radar. Off center, less of it is left."""
    ground_range_m = survey.range_m * math.cos(math.radians(survey.elevation_deg))
    whole_m = min(*survey.unambiguous_m, 1.4 * ground_range_m)
    return _rounded(max(whole_m - 2 * max(map(abs, center_m)), whole_m / 10), 3)


def make_sweep(survey: Survey, aperture_deg: float | None, hop_deg: float | None) -> Sweep:
    aperture_deg = aperture_deg or default_aperture_deg(survey)
    hop_deg = hop_deg or aperture_deg / 4
    spacing_deg = abs(survey.pulse_spacing_deg)
    if aperture_deg < _LEAST_APERTURE_PULSES * spacing_deg:
        raise InputError(
            f"an aperture of {aperture_deg:g} degrees holds under {_LEAST_APERTURE_PULSES} pulses at this "
            f"spacing: give --aperture {_LEAST_APERTURE_PULSES * spacing_deg * 1.05:.3g} or more"
        )
    if hop_deg < spacing_deg * 0.999:
        raise InputError(f"--hop {hop_deg:g} is less than one pulse: give {spacing_deg:.3g} degrees or more")
    return Sweep(
        aperture_deg=float(aperture_deg),
        hop_deg=float(hop_deg),
        # Nearly half a spacing back, so that no pulse falls on an edge, even if a hop is 2.5 pulses.
        start_deg=survey.first_azimuth_deg - 0.4987 * survey.pulse_spacing_deg,
        direction=1 if survey.pulse_spacing_deg > 0 else -1,
        pulse_spacing_deg=spacing_deg,
        center_hz=survey.center_hz,
        bandwidth_hz=survey.bandwidth_hz,
    )


def imaging_warnings(survey: Survey, center_m: tuple[float, float], extent_m: float) -> list[str]:
    """What would spoil any image of this region."""
    warnings = []
    if extent_m > min(survey.unambiguous_m) * 1.01:
        warnings.append(
            f"--extent is {extent_m:g} m, but the sampling repeats the scene every "
            f"{min(survey.unambiguous_m):.3g} m; only one period is imaged"
        )
    elif any(center_m) and max(map(abs, center_m)) + extent_m / 2 > min(survey.unambiguous_m) * 0.505:
        warnings.append(
            f"the region leaves the {min(survey.unambiguous_m):.3g} m that the sampling can tell apart; "
            "returns from the far side of the scene may appear in it"
        )
    if 0 < max(survey.levels) < _FAINTEST_SAMPLE:
        warnings.append(
            f"the first samples are about {max(survey.levels):.0e}, too small for single precision; "
            f"scale them to above {_FAINTEST_SAMPLE:g}"
        )
    return warnings


def make_plan(collection: Collection, survey: Survey, settings: Settings) -> Plan:
    pairs = channel_pairs(collection)
    channels, tomography = len(pairs) * len(pairs[0]), _tomography(survey, settings, len(pairs[0]))
    interval_m = tomography.interval_m if tomography else survey.height_interval_m
    if interval_m is None and survey.one_track:
        raise InputError(
            f"{collection.name}: the antennas' tracks are identical, so there is no baseline for "
            "heights; give each channel its own positions (rx_m, if they share a transmitter)"
        )
    if interval_m is None:
        raise InputError(
            f"{collection.name}: the antennas have no baseline in elevation, so there are no heights; "
            "check their positions"
        )
    sweep = make_sweep(survey, settings.aperture_deg, settings.hop_deg)
    low_m, high_m = settings.heights_m or (-interval_m / 2, interval_m / 2)
    center_m = settings.center_m or (0.0, 0.0)
    extent_m = settings.extent_m or default_extent_m(survey, center_m)
    by_rate = m3_threshold(settings.m3_pfa, len(pairs)) if settings.m3_pfa else DEFAULT_M3

    warnings = []
    if high_m - low_m > interval_m * 1.01:
        warnings.append(
            f"--heights spans {high_m - low_m:.3g} m, but heights repeat every {interval_m:.3g} m"
        )
    warnings += imaging_warnings(survey, center_m, extent_m)
    levels = np.reshape(survey.levels, (len(pairs), -1)).max(axis=0)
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
        _check_search(survey, high_m - low_m)
        if settings.enhance:
            warnings.append("--enhance is for two antennas, and is left out; choose two with --passes")
    return Plan(
        sweep=sweep,
        center_m=(float(center_m[0]), float(center_m[1])),
        extent_m=float(extent_m),
        heights_m=(float(low_m), float(high_m)),
        windowed=settings.heights_m is not None,
        m1=chosen_m1(settings, channels),
        m3=float(settings.m3 or by_rate),
        detect=settings.detect,
        pairs=pairs,
        resolution_m=survey.resolution_m(sweep.aperture_deg),
        imbalance=Imbalance() if tomography else _imbalance(settings),
        tomography=tomography,
        autofocus=settings.autofocus,
        enhance=settings.enhance and not tomography,
        lp=None if tomography else settings.lp,
        keep_rejected=settings.keep_rejected,
        centers=settings.centers,
        notes=polarimetric_notes([collection.channels[first].polarization for first, *_ in pairs]),
        warnings=tuple(warnings),
    )


def _imbalance(settings: Settings) -> Imbalance:
    return Imbalance(
        gain_db=settings.gain_db or 0.0,
        phase_deg=settings.phase_deg or 0.0,
        delay_ns=settings.delay_ns or 0.0,
    )


def _tomography(survey: Survey, settings: Settings, antennas: int) -> Tomography | None:
    """None for two antennas, and for any number without a baseline."""
    kz = np.array(survey.kz_rad_per_m[:antennas])
    if settings.antenna_errors and len(settings.antenna_errors) != antennas:
        raise InputError(
            f"antenna_errors lists {len(settings.antenna_errors)} antennas, and this stream has {antennas}: "
            "remove it from the --config file, or choose the same --passes"
        )
    if antennas == 2 or not is_baseline(float(np.ptp(kz)), survey.step_hz):
        return None
    errors = np.array(settings.antenna_errors or np.zeros((antennas, 3)), float)
    errors[1] += astuple(_imbalance(settings))
    return Tomography(
        method=settings.method or "joint",
        interval_m=unambiguous_m(kz) * survey.normal_z,
        errors=tuple(Imbalance(gain_db=g, phase_deg=p, delay_ns=d) for g, p, d in errors.tolist()),
    )


def _check_search(survey: Survey, span_m: float) -> None:
    most_m = MOST_RESOLUTIONS * rayleigh_m(np.array(survey.kz_rad_per_m)) * survey.normal_z
    if span_m > most_m:
        raise InputError(
            f"--heights spans {span_m:.3g} m, more than can be searched: give {most_m:.3g} m or less"
        )


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
