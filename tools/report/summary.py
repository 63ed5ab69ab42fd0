"""The figures of a report: about a spotlight collection's one point, or the middle of a flight's swath."""

import math

import msgspec
import numpy as np
from msgspec.structs import replace

from onboard.arrays import Floats
from onboard.checks.frames import check_frame
from onboard.compression.validation import check_block
from onboard.errors import InputError
from onboard.geometry.collection import CollectionGeometry, Prefix
from onboard.geometry.looks import azimuths_deg as of_table
from onboard.geometry.table import tabulate
from onboard.model.pulses import LIGHT_M_PER_S, PulseSource
from onboard.model.settings import Settings
from onboard.products.centers.alphas import DECISIVE_SIGMA, point_alpha_sigma
from onboard.scheduling.defaults import (
    default_aperture_deg,
    sample_warnings,
    spotlight_geometry,
    tiled_schedule,
)
from tools.report.flight import Flight, make_flight
from tools.report.heights import heights_m
from tools.report.probes import outlines, probe_flight
from tools.report.recording import RecordingCheck
from tools.report.swath import SwathPlace

_PROBES, _MOST_PROBES = 24, 256
_RANGE_WINDOW_SHARE = 0.7
"""Where the scene's size is unknown, it is taken to fill this share of the unambiguous range."""
_NOWHERE = SwathPlace(
    **dict.fromkeys(SwathPlace.__struct_fields__[:-2], math.nan),
    height_of_ambiguity_m=None,
    height_error_m=None,
)


class Report(msgspec.Struct, frozen=True, kw_only=True):
    """A flight has the values of the middle of its swath, which are NaN if it lights nothing."""

    name: str
    antennas: int
    polarizations: list[str]
    pulses: int | None
    samples: int
    center_hz: float
    bandwidth_hz: float
    range_m: float
    elevation_deg: float
    azimuth_span_deg: float
    pulse_spacing_deg: float
    duration_s: float
    data_rate_bytes_per_s: float | None
    aperture_deg: float
    range_resolution_m: float
    cross_range_resolution_m: float
    unambiguous_range_m: float
    unambiguous_cross_range_m: float
    height_interval_m: float | None
    """The height of ambiguity."""
    snr_db: float
    height_error_m: float | None
    alpha_error: float
    """The Cramer-Rao bound on a scattering center's alpha, at `snr_db`."""
    alphas_separable: bool
    alpha_snr_db: float
    """The SNR from which they are."""
    scene_m: float
    undersampled: bool
    center_m: tuple[float, float] | None
    """The point that a spotlight collection follows."""
    flight: Flight | None
    """Of any other collection."""
    recording: RecordingCheck | None = None
    """Of a flight.toml."""
    warnings: tuple[str, ...] = ()
    """What is amiss with the pulses."""


def report_on(
    source: PulseSource,
    aperture_deg: float | None,
    snr_db: float,
    scene_m: float | None,
    settings: Settings | None = None,
) -> Report:
    """`scene_m` is the width of what reflects, where that is known. `settings` say where the ground is."""
    collection, settings = source.collection, replace(settings or Settings(), aperture_deg=aperture_deg)
    antenna_of = [channel.antenna for channel in collection.channels]
    channels = tuple(antenna_of.index(antenna) for antenna in collection.antennas)
    prefix = _prefix(source, channels)
    check_frame(collection.name, prefix)
    radar, flight = prefix.radar(), None
    if geometry := spotlight_geometry(prefix, settings):
        span_deg, duration_s = _span(source, geometry)
        place = _center(geometry, span_deg, aperture_deg, snr_db)
        range_period_m = geometry.unambiguous_m[0]
        scene_m = scene_m or _RANGE_WINDOW_SHARE * range_period_m
        undersampled = scene_m > min(geometry.unambiguous_m)
    else:
        if not (probes := probe_flight(source, channels)):
            raise InputError(
                f"{collection.name}: hardly any pulse is usable; check the positions and frequencies"
            )
        flight = make_flight(probes, radar, tiled_schedule(prefix, settings, collection.beam_deg), snr_db)
        duration_s = float(np.ptp([probe.times_s for probe in probes]))
        place = flight.swath.middle if flight.swath else _NOWHERE
        range_period_m = radar.window_m / math.cos(math.radians(place.depression_deg))
        scene_m = scene_m or (flight.swath.width_m if flight.swath else math.nan)
        undersampled = (flight.needed_pulses_per_s or 0) > flight.pulses_per_s
    pulse_bytes = len(collection.channels) * collection.samples * np.dtype(np.complex64).itemsize
    timed = collection.pulses and duration_s > 0
    alpha_error = (
        math.nan
        if place is _NOWHERE
        else point_alpha_sigma(radar.center_hz, radar.bandwidth_hz, place.aperture_deg, snr_db)
    )
    return Report(
        name=collection.name,
        antennas=len(collection.antennas),
        polarizations=sorted({each.polarization for each in collection.channels if each.polarization}),
        pulses=collection.pulses,
        samples=collection.samples,
        center_hz=radar.center_hz,
        bandwidth_hz=radar.bandwidth_hz,
        range_m=place.range_m,
        elevation_deg=place.depression_deg,
        azimuth_span_deg=place.azimuth_span_deg,
        pulse_spacing_deg=place.pulse_spacing_deg,
        duration_s=duration_s,
        data_rate_bytes_per_s=pulse_bytes * ((collection.pulses or 1) - 1) / duration_s if timed else None,
        aperture_deg=place.aperture_deg,
        range_resolution_m=LIGHT_M_PER_S / (2 * radar.bandwidth_hz),
        cross_range_resolution_m=place.cross_range_resolution_m,
        unambiguous_range_m=range_period_m,
        unambiguous_cross_range_m=place.unambiguous_cross_range_m,
        height_interval_m=place.height_of_ambiguity_m,
        snr_db=snr_db,
        height_error_m=place.height_error_m,
        alpha_error=alpha_error,
        alphas_separable=alpha_error <= DECISIVE_SIGMA,
        alpha_snr_db=snr_db + 20 * math.log10(alpha_error / DECISIVE_SIGMA),
        scene_m=scene_m,
        undersampled=undersampled,
        center_m=geometry.center_m if geometry else None,
        flight=flight,
        warnings=tuple(sample_warnings(radar)),
    )


def scene_width_m(position_m: Floats) -> float | None:
    """The diameter of the circle around the center that holds all of `position_m` [scatterer, 3]."""
    return 2 * float(np.hypot(position_m[:, 0], position_m[:, 1]).max()) if len(position_m) else None


def _prefix(source: PulseSource, channels: tuple[int, ...]) -> Prefix:
    prefix = Prefix(source.collection, channels)
    for block in source.blocks():
        check_block(block, source.collection)
        prefix.add(block)
        if prefix.complete:
            break
    return prefix


def _center(
    geometry: CollectionGeometry, span_deg: float, aperture_deg: float | None, snr_db: float
) -> SwathPlace:
    aperture_deg = aperture_deg or min(default_aperture_deg(geometry), span_deg)
    range_resolution_m, cross_resolution_m = geometry.resolution_m(aperture_deg)
    level = math.cos(math.radians(geometry.elevation_deg))
    heights = heights_m(np.array(geometry.kz_rad_per_m), geometry.normal_z, geometry.step_hz, snr_db)
    return SwathPlace(
        range_m=geometry.range_m,
        ground_range_m=geometry.range_m * level,
        depression_deg=geometry.elevation_deg,
        azimuth_span_deg=span_deg,
        pulse_spacing_deg=abs(geometry.pulse_spacing_deg),
        aperture_deg=aperture_deg,
        ground_range_resolution_m=range_resolution_m / level,
        cross_range_resolution_m=cross_resolution_m,
        unambiguous_cross_range_m=geometry.unambiguous_m[1],
        height_of_ambiguity_m=heights[0] if heights else None,
        height_error_m=heights[1] if heights else None,
    )


def _span(source: PulseSource, geometry: CollectionGeometry) -> tuple[float, float]:
    """Degrees and seconds from the first pulse to the last, read from pulses spread through the stream."""
    pulses, spacing_deg = source.collection.pulses or 1, abs(geometry.pulse_spacing_deg)
    probes = max(_PROBES, math.ceil(pulses * spacing_deg / 45))
    if probes > _MOST_PROBES:  # So many laps that a few stand for all.
        pulses_seen = round(pulses * _MOST_PROBES / probes)
        span_deg, duration_s = _span_of(source, geometry, pulses_seen, _MOST_PROBES)
        return span_deg * pulses / pulses_seen, duration_s * (pulses - 1) / (pulses_seen - 1)
    return _span_of(source, geometry, pulses, probes)


def _span_of(
    source: PulseSource, geometry: CollectionGeometry, pulses: int, probes: int
) -> tuple[float, float]:
    spacing_deg = abs(geometry.pulse_spacing_deg)
    azimuths_deg, times_s = [geometry.first_azimuth_deg], []
    for block in outlines(source, np.unique(np.linspace(0, pulses - 1, probes).astype(int)), 1):
        table, valid = tabulate(block)
        azimuth_deg = of_table(table, geometry.center_m)
        if valid.any():
            azimuths_deg.append(float(azimuth_deg[valid][0]))
            times_s.append(float(block.time_s[0]))
    return float(np.ptp(np.unwrap(azimuths_deg, period=360))) + spacing_deg, float(np.ptp(times_s or [0.0]))
