"""Positions and frequencies that are not in the scene frame, in meters and in hertz."""

import numpy as np

from onboard.arrays import Floats
from onboard.errors import InputError
from onboard.geometry.collection import Prefix
from onboard.model.pulses import LOWEST_HZ

_MAP_M = 1.6e5
"""UTM's least easting."""
_MAP_SLOPE = 0.025
"""Of height over distance. A radar that is so far and so low has its scene under the horizon."""
_FAR_FIELD_SHARE = 1e-5
"""Of its distance. A model's far-field antenna moves more than this from pulse to pulse."""
_EARTH_M = (6.35e6, 6.40e6)
_SHORTEST_WAVELENGTHS = 2.0


def check_frame(name: str, prefix: Prefix) -> None:
    """Refuses first pulses that can only be in another frame or unit."""
    radar, block = prefix.radar(), prefix.block()
    if (top_hz := radar.center_hz + radar.bandwidth_hz / 2) < LOWEST_HZ:
        raise InputError(f"{name}: the frequencies reach only {top_hz:.4g}; give them in Hz, not MHz or GHz")
    track_m, reference_m = block.tx_m[0, block.valid[0]], block.reference_m[0, block.valid[0]]
    if (frame := _far_frame(track_m)) and np.median(reference_m) > np.linalg.norm(track_m[0]) / 2:
        raise InputError(
            f"{name}: the positions are {frame}, far from the origin to which the phase is taken to be "
            "referred; subtract the scene's center from them, or give the true reference_m"
        )


def frame_warnings(track_m: Floats, wavelength_m: float, *, is_whole: bool) -> list[str]:
    """For positions [pulse, 3], which are spread over the flight if they are its `whole`."""
    if frame := _far_frame(track_m):
        rounding_m = np.spacing(np.float32(np.abs(track_m[0]).max()))
        return [
            f"the positions are {frame}, where a point's coordinates are rounded to {rounding_m:.2g} m; "
            "subtract a place near the scene from them"
        ]
    span_m = float(np.hypot(*np.ptp(track_m[:, :2], axis=0)))
    if not (is_whole and 0 < span_m < _SHORTEST_WAVELENGTHS * wavelength_m):
        return []
    x, y, _ = track_m[0]
    could_be_degrees = (
        max(abs(x), abs(y)) <= 360 and min(abs(x), abs(y)) <= 90 and np.hypot(x, y) > 100 * span_m
    )
    unit = "latitude and longitude in degrees" if could_be_degrees else "another unit, such as kilometers"
    return [
        f"the whole track spans {span_m:.2g} m, about ({x:.6g}, {y:.6g}), which is no aperture; if the "
        f"positions are in {unit}, give east, north and up in meters"
    ]


def _far_frame(track_m: Floats) -> str | None:
    (x_m, y_m, z_m), distance_m = track_m[0], np.linalg.norm(track_m[0])
    if (
        len(track_m) < 2
        or np.median(np.linalg.norm(np.diff(track_m, axis=0), axis=1)) > _FAR_FIELD_SHARE * distance_m
    ):
        return None
    if distance_m > _MAP_M and abs(z_m) < _MAP_SLOPE * distance_m:
        return f"in map coordinates such as UTM, about ({x_m:.0f}, {y_m:.0f})"
    return "Earth-centered (ECEF)" if _EARTH_M[0] < distance_m < _EARTH_M[1] else None
