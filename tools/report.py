"""What a collection or a scenario can give, for `ifsar info`."""

import math

import msgspec
import numpy as np

from onboard.arrays import Floats
from onboard.compression.validation import check_block
from onboard.geometry.collection import CollectionGeometry, Prefix, is_baseline
from onboard.geometry.looks import azimuths_deg as of_table
from onboard.geometry.table import tabulate
from onboard.height.tomography.baselines import unambiguous_m
from onboard.model.pulses import PulseSource
from onboard.products.centers.alphas import DECISIVE_SIGMA, point_alpha_sigma
from onboard.scheduling.defaults import default_aperture_deg

_PROBES = 24
_RANGE_WINDOW_SHARE = 0.7
"""Where the scene's size is unknown, it is taken to fill this share of the unambiguous range."""


class Report(msgspec.Struct, frozen=True, kw_only=True):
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
    snr_db: float
    height_error_m: float | None
    alpha_error: float
    """The Cramer-Rao bound on a scattering center's alpha, at `snr_db`."""
    alphas_separable: bool
    alpha_snr_db: float
    """The SNR from which they are."""
    scene_m: float
    undersampled: bool


def report_on(
    source: PulseSource, aperture_deg: float | None, snr_db: float, scene_m: float | None
) -> Report:
    """`scene_m` is the width of what reflects, where that is known."""
    collection, geometry = source.collection, _survey(source)
    span_deg, duration_s = _span(source, geometry)
    aperture_deg = aperture_deg or min(default_aperture_deg(geometry), span_deg)
    range_resolution_m, cross_resolution_m = geometry.resolution_m(aperture_deg)
    range_period_m, cross_period_m = geometry.unambiguous_m
    scene_m = scene_m or _RANGE_WINDOW_SHARE * range_period_m
    pulse_bytes = len(collection.channels) * collection.samples * np.dtype(np.complex64).itemsize
    timed = collection.pulses and duration_s > 0
    alpha_error = point_alpha_sigma(geometry.center_hz, geometry.bandwidth_hz, aperture_deg, snr_db)
    interval_m, error_m = _heights_m(geometry, snr_db)
    return Report(
        name=collection.name,
        antennas=len(collection.antennas),
        polarizations=sorted({each.polarization for each in collection.channels if each.polarization}),
        pulses=collection.pulses,
        samples=collection.samples,
        center_hz=geometry.center_hz,
        bandwidth_hz=geometry.bandwidth_hz,
        range_m=geometry.range_m,
        elevation_deg=geometry.elevation_deg,
        azimuth_span_deg=span_deg,
        pulse_spacing_deg=abs(geometry.pulse_spacing_deg),
        duration_s=duration_s,
        data_rate_bytes_per_s=pulse_bytes * ((collection.pulses or 1) - 1) / duration_s if timed else None,
        aperture_deg=aperture_deg,
        range_resolution_m=range_resolution_m,
        cross_range_resolution_m=cross_resolution_m,
        unambiguous_range_m=range_period_m,
        unambiguous_cross_range_m=cross_period_m,
        height_interval_m=interval_m,
        snr_db=snr_db,
        height_error_m=error_m,
        alpha_error=alpha_error,
        alphas_separable=alpha_error <= DECISIVE_SIGMA,
        alpha_snr_db=snr_db + 20 * math.log10(alpha_error / DECISIVE_SIGMA),
        scene_m=scene_m,
        undersampled=scene_m > min(range_period_m, cross_period_m),
    )


def _heights_m(geometry: CollectionGeometry, snr_db: float) -> tuple[float | None, float | None]:
    """The interval in z, and the error normal to the slant plane. None without a baseline."""
    kz = np.array(geometry.kz_rad_per_m)
    if len(kz) < 2 or not is_baseline(float(np.ptp(kz)), geometry.step_hz):
        return None, None
    interval_m = unambiguous_m(kz) * geometry.normal_z if len(kz) > 2 else geometry.height_of_ambiguity_m
    return interval_m, float(1 / (kz.std() * np.sqrt(2 * len(kz)) * 10 ** (snr_db / 20)))


def scene_width_m(position_m: Floats) -> float | None:
    """The diameter of the circle around the center that holds all of `position_m` [scatterer, 3]."""
    return 2 * float(np.hypot(position_m[:, 0], position_m[:, 1]).max()) if len(position_m) else None


def _survey(source: PulseSource) -> CollectionGeometry:
    collection = source.collection
    antenna_of = [channel.antenna for channel in collection.channels]
    prefix = Prefix(collection, tuple(antenna_of.index(antenna) for antenna in collection.antennas))
    for block in source.blocks():
        check_block(block, collection)
        prefix.add(block)
        if prefix.complete:
            break
    return prefix.geometry()


def _span(source: PulseSource, geometry: CollectionGeometry) -> tuple[float, float]:
    """Degrees and seconds from the first pulse to the last, read from pulses spread through the stream."""
    pulses, spacing_deg = source.collection.pulses or 1, abs(geometry.pulse_spacing_deg)
    probes = max(_PROBES, math.ceil(pulses * spacing_deg / 45))
    azimuths_deg, times_s = [geometry.first_azimuth_deg], []
    for pulse in np.unique(np.linspace(0, pulses - 1, probes).astype(int)):
        block = next(source.blocks(1, int(pulse)))
        table, valid = tabulate(block)
        azimuth_deg = of_table(table)
        if valid.any():
            azimuths_deg.append(float(azimuth_deg[valid][0]))
            times_s.append(float(block.time_s[0]))
    return float(np.ptp(np.unwrap(azimuths_deg, period=360))) + spacing_deg, float(np.ptp(times_s or [0.0]))


def describe(report: Report) -> list[tuple[str, str]]:
    """The report as labeled lines."""
    r = report
    polarizations = f", {' '.join(r.polarizations)}" if r.polarizations else ""
    rate = (
        f"{r.data_rate_bytes_per_s / 1e6:.3g} MB/s for {r.duration_s:.3g} s"
        if r.data_rate_bytes_per_s
        else "unknown"
    )
    no_heights = "none: there is one antenna" if r.antennas < 2 else "none: the antennas have no baseline"
    too_coarse = "frequency steps" if r.unambiguous_range_m < r.unambiguous_cross_range_m else "pulses"
    return [
        ("name", r.name),
        ("antennas", f"{r.antennas}{polarizations}"),
        ("pulses", f"{r.pulses or 0:,} of {r.samples:,} samples, every {r.pulse_spacing_deg:.3g}°"),
        ("band", f"{r.bandwidth_hz / 1e6:,.0f} MHz at {r.center_hz / 1e9:.4g} GHz"),
        (
            "geometry",
            f"{r.range_m:,.0f} m away, {r.elevation_deg:.1f}° up, over {r.azimuth_span_deg:.4g}° of azimuth",
        ),
        ("data rate", rate),
        (
            "resolution",
            f"{r.range_resolution_m:.3g} m in slant range, {r.cross_range_resolution_m:.3g} m across "
            f"with an aperture of {r.aperture_deg:.3g}°",
        ),
        (
            "unambiguous extent",
            f"{r.unambiguous_range_m:.4g} m in ground range, {r.unambiguous_cross_range_m:.4g} m across",
        ),
        ("height interval", f"{r.height_interval_m:.3g} m" if r.height_interval_m else no_heights),
        (
            "height error",
            f"{r.height_error_m:.3g} m in one look at {r.snr_db:g} dB" if r.height_error_m else "none",
        ),
        (
            "scattering centers",
            f"{'can' if r.alphas_separable else 'cannot'} tell the alphas apart at {r.snr_db:g} dB: "
            f"the error is {r.alpha_error:.2g}, and {DECISIVE_SIGMA:g} takes {r.alpha_snr_db:.0f} dB",
        ),
        (
            "sampling",
            f"undersampled: the {too_coarse} are too far apart for a scene {r.scene_m:.3g} m wide"
            if r.undersampled
            else f"enough for a scene {r.scene_m:.3g} m wide",
        ),
    ]
