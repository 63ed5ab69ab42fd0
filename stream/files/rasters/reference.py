"""The reference surface that `--dem` names, in the scene frame."""

from pathlib import Path

import numpy as np

from onboard.arrays import Floats
from onboard.errors import InputError
from onboard.geometry.reference import LEVEL, ReferenceSurface, covers, heights_at
from onboard.model.pulses import Origin
from onboard.model.settings import Bounds, Settings
from stream import events
from stream.files.access import reading

_REACH_M = 50_000.0
"""From the origin, without a site."""
_DATUM_APART_M = 15.0
"""Good DEMs and GPS heights agree better than this. Most places' geoid lies farther from the ellipsoid."""


def reference_for(settings: Settings, origin: Origin | None) -> ReferenceSurface:
    """Level, unless the settings name a DEM. Its holes are filled from the nearest heights."""
    if not settings.dem:
        return LEVEL
    from stream.files.rasters.dem import read_dem  # GDAL is slow to load.

    path, site_m = Path(settings.dem), settings.site_m
    with reading(path, "raster of heights"):
        path.stat()
        corner_m, step_m, heights_m = read_dem(path, origin, _wanted_m(site_m), settings.dem_offset_m)
        is_known = np.isfinite(heights_m)
        if not is_known.any():
            raise InputError("it has no height near the flight; check that it is the DEM of this place")
        reference = ReferenceSurface(corner_m, step_m, _filled(heights_m), is_known)
        if site_m and not covers(reference, site_m):
            raise InputError("it has no height within --site; check that it is the DEM of this place")
    at_origin_m = float(heights_at(reference, np.zeros(1), np.zeros(1))[0])
    if (
        origin
        and covers(reference, (0, 0, 0, 0))
        and abs(at_origin_m) > _DATUM_APART_M
        and settings.dem_offset_m is None
    ):
        events.warn(
            "dem",
            f"{path} lies {abs(at_origin_m):.0f} m {'above' if at_origin_m > 0 else 'below'} the origin. "
            "If the origin is on the ground, the DEM may count from sea level: "
            f"give --dem-offset {-at_origin_m:.0f}",
        )
    return reference


def _wanted_m(site_m: Bounds | None) -> Bounds:
    if site_m is None:
        return -_REACH_M, _REACH_M, -_REACH_M, _REACH_M
    west_m, east_m, south_m, north_m = site_m
    margin_m = max(east_m - west_m, north_m - south_m) / 2
    return west_m - margin_m, east_m + margin_m, south_m - margin_m, north_m + margin_m


def _filled(heights_m: Floats) -> Floats:
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(~np.isfinite(heights_m), return_distances=False, return_indices=True)
    return np.ascontiguousarray(heights_m[tuple(nearest)])
