"""The schedule and the region that suit a stream, by its first pulses."""

import math

from msgspec.structs import replace

from onboard.errors import InputError
from onboard.geometry.collection import CollectionGeometry, Prefix, Radar
from onboard.geometry.occupancy import occupancy_warnings
from onboard.geometry.spotlight import followed_point_m
from onboard.model.plan import Schedule, Tiling
from onboard.model.settings import Bounds, Settings
from onboard.scheduling.aspect import EDGE_SPACINGS

_WIDEST_DEFAULT_APERTURE_DEG = 20.0
"""Few real reflectors persist over more."""
_LEAST_APERTURE_PULSES = 8
_FLIGHT_WIDENING = math.sqrt(2)
"""Tiles are seen from every depression. This makes cells square in the slant plane at 45 degrees."""
_RANGE_SHARE = 0.8
"""The aperture is the tile center's. At this share its near edge has 1.7 times that, and its far edge 0.7."""
_FARTHEST_SHARE = 0.7
"""Of the ground range: how far from its center one tile may reach."""
_STEP_S, _STEP_PULSES = 0.2, (32, 4096)
_NOMINAL_PULSES = 256
_FAINTEST_SAMPLE = 1e-15


def default_aperture_deg(radar: Radar) -> float:
    """The one that makes cells square on the ground."""
    return _rounded(min(math.degrees(radar.bandwidth_hz / radar.center_hz), _WIDEST_DEFAULT_APERTURE_DEG), 2)


def default_extent_m(geometry: CollectionGeometry, center_m: tuple[float, float]) -> float:
    """All that is free of aliases, short of the ground under the radar. Off center, less of it is left."""
    ground_range_m = geometry.range_m * math.cos(math.radians(geometry.elevation_deg))
    whole_m = min(*geometry.unambiguous_m, 2 * _FARTHEST_SHARE * ground_range_m)
    return _rounded(max(whole_m - 2 * _off_center_m(geometry, center_m), whole_m / 10), 3)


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
        start_deg=geometry.first_azimuth_deg - EDGE_SPACINGS * geometry.pulse_spacing_deg,
        direction=1 if geometry.pulse_spacing_deg > 0 else -1,
        pulse_spacing_deg=spacing_deg,
        center_hz=geometry.center_hz,
        bandwidth_hz=geometry.bandwidth_hz,
        center_m=geometry.center_m,
        occupancy=geometry.occupancy,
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
    elif (off_m := _off_center_m(geometry, center_m)) and off_m + extent_m / 2 > min(
        geometry.unambiguous_m
    ) * 0.505:
        warnings.append(
            f"the region leaves the {min(geometry.unambiguous_m):.3g} m that the sampling can tell apart; "
            "returns from the far side of the scene may appear in it"
        )
    return warnings


def sample_warnings(radar: Radar) -> list[str]:
    warnings = occupancy_warnings(radar.occupancy)
    if 0 < max(radar.levels) < _FAINTEST_SAMPLE:
        warnings.append(
            f"the first samples are about {max(radar.levels):.0e}, too small for single precision; "
            f"scale them to above {_FAINTEST_SAMPLE:g}"
        )
    return warnings


def spotlight_geometry(prefix: Prefix, settings: Settings) -> CollectionGeometry | None:
    """None unless one tile serves: the pulses follow a point, and the site lies within reach of it."""
    aliased_m = (
        None
        if settings.heights_m and abs(sum(settings.heights_m)) > prefix.radar().window_m
        else settings.center_m or (0.0, 0.0)
    )
    point_m = followed_point_m(prefix.block(), prefix.radar(), aliased_m)
    if point_m is None:
        return None
    geometry = prefix.geometry(point_m)
    ground_range_m = geometry.range_m * math.cos(math.radians(geometry.elevation_deg))
    is_beyond = settings.site_m and not is_within_reach(settings.site_m, point_m, ground_range_m)
    return None if is_beyond else geometry


def spotlight_region(geometry: CollectionGeometry, settings: Settings) -> tuple[tuple[float, float], float]:
    """The center and the side of the square that is imaged."""
    if settings.site_m:
        return square_around(settings.site_m)
    x_m, y_m = settings.center_m or geometry.center_m
    return (float(x_m), float(y_m)), float(settings.extent_m or default_extent_m(geometry, (x_m, y_m)))


def square_around(site_m: Bounds) -> tuple[tuple[float, float], float]:
    west_m, east_m, south_m, north_m = site_m
    center_m = (west_m + east_m) / 2, (south_m + north_m) / 2
    return center_m, float(max(east_m - west_m, north_m - south_m))


def is_within_reach(site_m: Bounds, point_m: tuple[float, float], ground_range_m: float) -> bool:
    """Of the one tile of a spotlight collection that follows this point."""
    farthest_m = max(abs(edge_m - point_m[n // 2]) for n, edge_m in enumerate(site_m))
    return farthest_m <= _FARTHEST_SHARE * ground_range_m


def spotlight_schedule(geometry: CollectionGeometry, settings: Settings) -> Schedule:
    return replace(
        make_schedule(geometry, settings.aperture_deg, settings.hop_deg), site_m=_as_site(settings.site_m)
    )


def tiled_schedule(
    prefix: Prefix, settings: Settings, beam_deg: float | None, range_share: float = _RANGE_SHARE
) -> Schedule:
    radar, (x_m, y_m, _) = prefix.radar(), prefix.block().tx_m[0, 0].tolist()
    widest_deg = min(_WIDEST_DEFAULT_APERTURE_DEG, beam_deg or math.inf)
    aperture_deg = settings.aperture_deg or _rounded(
        min(_FLIGHT_WIDENING * default_aperture_deg(radar), widest_deg), 2
    )
    site_m = settings.site_m
    if not site_m and (settings.center_m or settings.extent_m):
        (east_m, north_m), half_m = settings.center_m or (0.0, 0.0), (settings.extent_m or radar.window_m) / 2
        site_m = east_m - half_m, east_m + half_m, north_m - half_m, north_m + half_m
    return Schedule(
        aperture_deg=float(aperture_deg),
        hop_deg=float(settings.hop_deg or aperture_deg / 4),
        start_deg=0.0,
        direction=1,
        pulse_spacing_deg=aperture_deg / _NOMINAL_PULSES,
        center_hz=radar.center_hz,
        bandwidth_hz=radar.bandwidth_hz,
        site_m=_as_site(site_m),
        occupancy=radar.occupancy,
        tiling=Tiling(
            anchor_m=(x_m, y_m),
            plane_m=sum(settings.heights_m or (0.0, 0.0)) / 2,
            beam_deg=beam_deg and float(beam_deg),
            step_pulses=min(max(round(_STEP_S * radar.pulses_per_s), _STEP_PULSES[0]), _STEP_PULSES[1]),
            range_share=range_share,
        ),
    )


def _as_site(site_m: Bounds | None) -> Bounds | None:
    if site_m is None:
        return None
    west_m, east_m, south_m, north_m = map(float, site_m)
    return west_m, east_m, south_m, north_m


def _off_center_m(geometry: CollectionGeometry, center_m: tuple[float, float]) -> float:
    return max(abs(center_m[0] - geometry.center_m[0]), abs(center_m[1] - geometry.center_m[1]))


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
