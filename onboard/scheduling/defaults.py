"""The aperture, hop and extent that suit a collection."""

import math

from onboard.errors import InputError
from onboard.geometry.collection import CollectionGeometry
from onboard.model.plan import Schedule

_WIDEST_DEFAULT_APERTURE_DEG = 20.0
"""Few real reflectors persist over more."""
_LEAST_APERTURE_PULSES = 8
_FAINTEST_SAMPLE = 1e-15


def default_aperture_deg(geometry: CollectionGeometry) -> float:
    """The one that makes cells square on the ground."""
    return _rounded(
        min(math.degrees(geometry.bandwidth_hz / geometry.center_hz), _WIDEST_DEFAULT_APERTURE_DEG), 2
    )


def default_extent_m(geometry: CollectionGeometry, center_m: tuple[float, float]) -> float:
    """All that is free of aliases, short of the ground under the radar. Off center, less of it is left."""
    ground_range_m = geometry.range_m * math.cos(math.radians(geometry.elevation_deg))
    whole_m = min(*geometry.unambiguous_m, 1.4 * ground_range_m)
    return _rounded(max(whole_m - 2 * max(map(abs, center_m)), whole_m / 10), 3)


def make_schedule(
    geometry: CollectionGeometry, aperture_deg: float | None, hop_deg: float | None
) -> Schedule:
    aperture_deg = aperture_deg or default_aperture_deg(geometry)
    hop_deg = hop_deg or aperture_deg / 4
    spacing_deg = abs(geometry.pulse_spacing_deg)
    if aperture_deg < _LEAST_APERTURE_PULSES * spacing_deg:
        raise InputError(
            f"an aperture of {aperture_deg:g} degrees holds under {_LEAST_APERTURE_PULSES} pulses at this "
            f"spacing: give --aperture {_LEAST_APERTURE_PULSES * spacing_deg * 1.05:.3g} or more"
        )
    if hop_deg < spacing_deg * 0.999:
        raise InputError(f"--hop {hop_deg:g} is less than one pulse: give {spacing_deg:.3g} degrees or more")
    return Schedule(
        aperture_deg=float(aperture_deg),
        hop_deg=float(hop_deg),
        # Nearly half a spacing back, so that no pulse falls on an edge, even if a hop is 2.5 pulses.
        start_deg=geometry.first_azimuth_deg - 0.4987 * geometry.pulse_spacing_deg,
        direction=1 if geometry.pulse_spacing_deg > 0 else -1,
        pulse_spacing_deg=spacing_deg,
        center_hz=geometry.center_hz,
        bandwidth_hz=geometry.bandwidth_hz,
    )


def imaging_warnings(
    geometry: CollectionGeometry, center_m: tuple[float, float], extent_m: float
) -> list[str]:
    """What would spoil any image of this region."""
    warnings = []
    if extent_m > min(geometry.unambiguous_m) * 1.01:
        warnings.append(
            f"--extent is {extent_m:g} m, but the sampling repeats the scene every "
            f"{min(geometry.unambiguous_m):.3g} m; only one period is imaged"
        )
    elif any(center_m) and max(map(abs, center_m)) + extent_m / 2 > min(geometry.unambiguous_m) * 0.505:
        warnings.append(
            f"the region leaves the {min(geometry.unambiguous_m):.3g} m that the sampling can tell apart; "
            "returns from the far side of the scene may appear in it"
        )
    if 0 < max(geometry.levels) < _FAINTEST_SAMPLE:
        warnings.append(
            f"the first samples are about {max(geometry.levels):.0e}, too small for single precision; "
            f"scale them to above {_FAINTEST_SAMPLE:g}"
        )
    return warnings


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
