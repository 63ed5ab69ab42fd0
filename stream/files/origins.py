"""A scene's origin as files list it: latitude and longitude in degrees, and height in meters."""

from collections.abc import Sequence

from onboard.errors import InputError
from onboard.model.pulses import Origin

_FARTHEST_FROM_SURFACE_M = 1e5


def origin_from(place: Sequence[float]) -> Origin:
    latitude_deg, longitude_deg, height_m = map(float, place)
    if not (
        abs(latitude_deg) <= 90 and abs(longitude_deg) <= 360 and abs(height_m) < _FARTHEST_FROM_SURFACE_M
    ):
        raise InputError(
            f"the scene's center is off the Earth, at latitude {latitude_deg:.6g}, longitude "
            f"{longitude_deg:.6g} and height {height_m:.6g} m; give it on WGS 84"
        )
    return Origin(latitude_deg, longitude_deg, height_m)
