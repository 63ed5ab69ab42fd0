"""Fills in the defaults of `Settings` from the first pulses, and fits them to each tile."""

import numpy as np
from msgspec.structs import astuple, replace

from onboard.arrays import Floats
from onboard.detection.thresholds import chosen_m1, m3_threshold
from onboard.errors import InputError
from onboard.geometry.collection import Prefix, Radar, is_baseline
from onboard.geometry.reference import relief_of
from onboard.geometry.table import REPEAT_RATE
from onboard.geometry.tiles import Tile
from onboard.height.slant_plane import slant_axes
from onboard.height.tomography.baselines import MOST_RESOLUTIONS, rayleigh_m, unambiguous_m
from onboard.imaging.patch import cell_m, make_patch
from onboard.model.plan import Imbalance, Plan, Tomography
from onboard.model.pulses import LIGHT_M_PER_S, Collection
from onboard.model.settings import Settings
from onboard.scheduling.aperture import Aperture
from onboard.scheduling.defaults import (
    imaging_warnings,
    sample_warnings,
    spotlight_geometry,
    spotlight_region,
    spotlight_schedule,
    tiled_schedule,
)
from onboard.scheduling.subaperture import Subaperture

DEFAULT_M3 = 0.2
_SHARE_BELOW = 0.25
"""Of a tile's height of ambiguity. More things stand on the ground than lie below it."""
_NOMINAL_CELLS = 96
_MAP_CELLS = 2.5
"""Resolution cells to a side of the height map's: about the size of a multilooked block on the ground."""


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


def make_plan(collection: Collection, prefix: Prefix, settings: Settings) -> Plan:
    pairs, radar = channel_pairs(collection), prefix.radar()
    channels, antennas = len(pairs) * len(pairs[0]), len(pairs[0])
    if radar.one_track:
        raise InputError(
            f"{collection.name}: the antennas' tracks are identical, so there is no baseline for "
            "heights; give each channel its own positions (rx_m, if they share a transmitter)"
        )
    geometry = spotlight_geometry(prefix, settings)
    if geometry:
        schedule, (center_m, extent_m) = (
            spotlight_schedule(geometry, settings),
            spotlight_region(geometry, settings),
        )
        kz, normal_z = np.array(geometry.kz_rad_per_m[:antennas]), geometry.normal_z
        resolution_m = geometry.resolution_m(schedule.aperture_deg)
    else:
        schedule, range_cell_m = (
            tiled_schedule(prefix, settings, collection.beam_deg),
            LIGHT_M_PER_S / (2 * radar.bandwidth_hz),
        )
        center_m, extent_m, resolution_m = (
            (0.0, 0.0),
            _NOMINAL_CELLS * range_cell_m,
            (range_cell_m, range_cell_m),
        )
        # As if the baselines stood square to a level look at the far end of a window that starts at zero.
        kz, normal_z = (
            4 * np.pi / radar.wavelength_m * np.array(radar.baselines_m[:antennas]) / radar.window_m,
            1.0,
        )
    if (ambiguity_m := _ambiguity_m(kz, normal_z, radar.step_hz)) is None:
        raise InputError(
            f"{collection.name}: the antennas have no baseline in elevation, so there are no heights; "
            "check their positions"
        )
    tomography = _tomography(settings, antennas, ambiguity_m)
    low_m, high_m = settings.heights_m or (-ambiguity_m / 2, ambiguity_m / 2)
    by_rate = m3_threshold(settings.m3_pfa, len(pairs)) if settings.m3_pfa else DEFAULT_M3

    warnings = []
    if geometry:
        if high_m - low_m > ambiguity_m * 1.01:
            warnings.append(
                f"--heights spans {high_m - low_m:.3g} m, but heights repeat every {ambiguity_m:.3g} m"
            )
        warnings += imaging_warnings(geometry, center_m, extent_m)
    warnings += sample_warnings(radar) + _channel_warnings(collection, radar, pairs)
    if tomography:
        if geometry:
            _check_search(kz, normal_z, high_m - low_m)
        if settings.enhance:
            warnings.append("--enhance is for two antennas, and is left out; choose two with --passes")
    return Plan(
        sweep=schedule,
        center_m=center_m,
        extent_m=extent_m,
        heights_m=(float(low_m), float(high_m)),
        windowed=settings.heights_m is not None,
        m1=chosen_m1(settings, channels),
        m3=float(settings.m3 or by_rate),
        detect=settings.detect,
        pairs=pairs,
        resolution_m=resolution_m,
        imbalance=Imbalance() if tomography else _imbalance(settings),
        tomography=tomography,
        autofocus=settings.autofocus,
        enhance=settings.enhance and not tomography,
        lp=None if tomography else settings.lp,
        keep_rejected=settings.keep_rejected,
        centers=settings.centers,
        dem=settings.dem,
        dem_offset_m=settings.dem_offset_m,
        cell_m=_cell_m(settings.cell_m, resolution_m) if settings.terrain else None,
        points=settings.points,
        warnings=tuple(warnings),
    )


def plan_for(plan: Plan, subaperture: Subaperture, aperture: Aperture) -> Plan | None:
    """The plan with the region, heights and resolution of a tile's own subaperture.

    None if the antennas have no baseline in elevation there. A spotlight collection has but one region.
    """
    if subaperture.footprint is None:
        square = Tile(*plan.center_m, plan.extent_m)
        return replace(plan, relief=relief_of(subaperture.reference, square.bounds_m)) if plan.dem else plan
    (x_m, y_m, side_m), relief = subaperture.tile, relief_of(subaperture.reference, subaperture.tile.bounds_m)
    center_m = np.array([x_m, y_m, relief.middle_m + subaperture.plane_m])
    if (ambiguity_m := height_of_ambiguity_m(aperture, plan, center_m)) is None:
        return None
    heights_m, tomography = plan.heights_m, plan.tomography
    if not plan.windowed:
        # A short baseline must not call for a margin that is many tiles wide.
        altitude_m = abs(subaperture.footprint.position_m[2] - center_m[2])
        span_m = min(ambiguity_m, max(side_m, altitude_m))
        heights_m = -_SHARE_BELOW * span_m, (1 - _SHARE_BELOW) * span_m
    elif tomography:
        normal, kz = slant_axes(aperture, len(plan.pairs[0]), center_m)
        _check_search(kz, float(normal[2]), heights_m[1] - heights_m[0])
    return replace(
        plan,
        center_m=(x_m, y_m),
        extent_m=side_m,
        heights_m=heights_m,
        relief=relief,
        resolution_m=(plan.resolution_m[0], float(cell_m(aperture, make_patch(aperture, center_m))[1])),
        tomography=tomography and replace(tomography, interval_m=ambiguity_m),
    )


def height_of_ambiguity_m(aperture: Aperture, plan: Plan, point_m: Floats) -> float | None:
    normal, kz = slant_axes(aperture, len(plan.pairs[0]), point_m)
    return _ambiguity_m(kz, float(normal[2]), LIGHT_M_PER_S / 2 * aperture.geometry[0, REPEAT_RATE, 0])


def _ambiguity_m(kz: Floats, normal_z: float, step_hz: float) -> float | None:
    """The span of scene z that the baselines tell apart. None if there are none to speak of."""
    if not (is_baseline(span := float(np.ptp(kz)), step_hz) and normal_z > 0):
        return None
    return (unambiguous_m(kz) if len(kz) > 2 else 2 * np.pi / span) * normal_z


def _cell_m(asked_m: float | None, resolution_m: tuple[float, float]) -> float:
    """By default 1, 2 or 5 times a power of ten."""
    coarsest_m = max(resolution_m)
    if asked_m is None:
        steps_m = 10 ** np.floor(np.log10(coarsest_m)) * np.array([2, 5, 10, 20, 50])
        return float(f"{steps_m[np.abs(np.log(steps_m / (_MAP_CELLS * coarsest_m))).argmin()]:.1g}")
    if asked_m < coarsest_m / 4:
        raise InputError(
            f"--cell {asked_m:g} is far finer than the resolution of {coarsest_m:.2g} m: "
            f"give {coarsest_m / 3.8:.2g} or more"
        )
    return float(asked_m)


def _channel_warnings(collection: Collection, radar: Radar, pairs: tuple[tuple[int, ...], ...]) -> list[str]:
    warnings, channels = [], np.size(pairs)
    levels = np.reshape(radar.levels, (len(pairs), -1)).max(axis=0)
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
    return warnings


def _imbalance(settings: Settings) -> Imbalance:
    return Imbalance(
        gain_db=settings.gain_db or 0.0,
        phase_deg=settings.phase_deg or 0.0,
        delay_ns=settings.delay_ns or 0.0,
    )


def _tomography(settings: Settings, antennas: int, ambiguity_m: float) -> Tomography | None:
    """None for two antennas."""
    if settings.antenna_errors and len(settings.antenna_errors) != antennas:
        raise InputError(
            f"antenna_errors lists {len(settings.antenna_errors)} antennas, and this stream has {antennas}: "
            "remove it from the --config file, or choose the same --passes"
        )
    if antennas == 2:
        return None
    errors = np.array(settings.antenna_errors or np.zeros((antennas, 3)), float)
    errors[1] += astuple(_imbalance(settings))
    return Tomography(
        method=settings.method or "joint",
        interval_m=ambiguity_m,
        errors=tuple(Imbalance(gain_db=g, phase_deg=p, delay_ns=d) for g, p, d in errors.tolist()),
    )


def _check_search(kz: Floats, normal_z: float, span_m: float) -> None:
    most_m = MOST_RESOLUTIONS * rayleigh_m(kz) * normal_z
    if span_m > most_m:
        raise InputError(
            f"--heights spans {span_m:.3g} m, more than can be searched: give {most_m:.3g} m or less"
        )
