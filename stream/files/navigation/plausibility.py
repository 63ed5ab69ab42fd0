"""Signs that a log's numbers are not what they are said to be."""

import numpy as np

from onboard.arrays import Floats
from onboard.errors import InputError
from onboard.model.pulses import Origin

_METERS_PER_DEGREE = 111_195.0
_FARTHEST_M = 500e3
"""From the origin: beyond the horizon of any aircraft."""
_HIGHEST_M = 50e3
_LARGEST_LOCAL_M = 1e5
"""UTM's eastings start above this."""
_NOTED_STEP_M = 0.002
"""Rounding to this puts 0.6 mm rms on a range, which is a quarter of a radian at 10 GHz."""
_REFUSED_STEP_M = 0.5
_NOTED_STEP_S = 0.001
_MOST_DECIMALS = 9


def check_geodetic(fix: Floats, origin: Origin | None, unit_is_given: bool) -> None:
    """`fix` is latitude and longitude in degrees, and height."""
    latitude, longitude, height_m = fix.tolist()
    found = f"the track starts at latitude {latitude:.8g} and longitude {longitude:.8g}"
    swapped = (
        f"{found}: they look swapped; correct the headings, or set navigation.columns.latitude and .longitude"
    )
    in_radians = f'{found}: they look like radians, not degrees; set navigation.latitude_unit = "rad"'
    if max(abs(latitude), abs(longitude)) > 360:
        raise InputError(f'{found}, which are not degrees; set navigation.latitude_unit to "deg" or "degE7"')
    if abs(latitude) > 90:
        raise InputError(swapped)
    if abs(height_m) > _HIGHEST_M:
        raise InputError(f"the track starts at a height of {height_m:.6g} m; set navigation.length_unit")
    if origin is None:
        # As degrees, this is the open sea off West Africa.
        if abs(latitude) <= np.pi / 2 and abs(longitude) <= np.pi and not unit_is_given:
            raise InputError(in_radians)
        return
    away_m = _distance_m(latitude, longitude, origin)
    if away_m > _FARTHEST_M / 10:
        if _distance_m(longitude, latitude, origin) < away_m / 10:
            raise InputError(f"{swapped}, unless it is origin that has its longitude first")
        if _distance_m(np.degrees(latitude), np.degrees(longitude), origin) < away_m / 10:
            raise InputError(in_radians)
    if away_m > _FARTHEST_M:
        raise InputError(
            f"{found}, {away_m / 1e3:.0f} km from the origin; check origin, which is latitude and longitude "
            "in degrees and height, and navigation.file"
        )


def _distance_m(latitude_deg: float, longitude_deg: float, origin: Origin) -> float:
    east_deg = ((longitude_deg - origin.longitude_deg + 180) % 360 - 180) * np.cos(
        np.radians(origin.latitude_deg)
    )
    return _METERS_PER_DEGREE * float(np.hypot(latitude_deg - origin.latitude_deg, east_deg))


def check_local(fix_m: Floats) -> None:
    if (largest_m := np.abs(fix_m).max()) > _LARGEST_LOCAL_M:
        raise InputError(
            f"the track starts {largest_m / 1e3:.0f} km out, so these are map or ECEF coordinates, or not "
            "meters; export latitude and longitude, or set navigation.length_unit"
        )


def could_be_radians(largest_deg: Floats, steepest: float = 0.5) -> bool:
    """From a flight's largest roll, pitch and heading: it never tilts by `steepest`, or turns from north."""
    return bool(0 < largest_deg.max() <= 2 * np.pi + 0.01 and largest_deg[:2].max() < steepest)


def check_angles(largest_deg: Floats, unit: str | None, key: str) -> None:
    """`unit` is the one in the heading. Without one, any tilt that is possible in radians is suspect."""
    if unit in (None, "deg") and could_be_radians(largest_deg, 0.5 if unit else np.pi / 2):
        raise InputError(
            f"roll, pitch and heading never pass {largest_deg.max():.3g}, so they look like radians, not "
            f'degrees; set {key}.angle_unit to "rad", or to "deg" if they are degrees'
        )
    if largest_deg[1] > 90.01 or largest_deg.max() > 3600:
        raise InputError(
            f"roll, pitch and heading reach {', '.join(f'{angle:.4g}' for angle in largest_deg)} degrees, "
            f'which cannot be; set {key}.angle_unit to "deg", "rad" or "cdeg", or check {key}.columns'
        )


class Rounding:
    """Finds how many decimals a log's numbers kept, since a spreadsheet saves only those that it shows."""

    def __init__(self) -> None:
        self._decimals = np.zeros(4, np.int64)
        """Of time and the three coordinates."""
        self._is_uneven = np.zeros(4, np.bool_)
        """Rounding shows as uneven steps. Even ones are exact, as on a rail."""
        self._count = 0

    def add(self, time_s: Floats, positions: Floats) -> None:
        rows = np.c_[time_s, positions]
        rows = rows[np.isfinite(rows).all(axis=1)]
        self._count += len(rows)
        for place, values in enumerate(rows.T):
            slack = 4 * np.spacing(np.abs(values))
            while self._decimals[place] < _MOST_DECIMALS and np.any(
                np.abs(values - values.round(self._decimals[place])) > slack
            ):
                self._decimals[place] += 1
            jitters = np.abs(np.diff(values, 2)) * 10.0 ** self._decimals[place]
            self._is_uneven[place] |= np.count_nonzero((jitters > 0.5) & (jitters < 1.5)) > len(values) / 100

    def _step_m(self, is_geodetic: bool) -> float:
        steps = 10.0 ** -self._decimals[1:]
        level_m = steps[:2].min() * (_METERS_PER_DEGREE if is_geodetic else 1)
        is_rounded = is_geodetic or self._is_uneven[1:3].any()
        return float(max(level_m * is_rounded, steps[2] * self._is_uneven[3])) if self._count > 10 else 0.0

    def check(self, is_geodetic: bool) -> None:
        if is_geodetic and self._step_m(is_geodetic) > _REFUSED_STEP_M:
            raise InputError(self._about_positions(is_geodetic))

    def _about_positions(self, is_geodetic: bool) -> str:
        return (
            f"its positions are rounded to {self._step_m(is_geodetic):.2g} m, which blurs the image; give "
            "navigation.file as it was first written, or save it with 9 decimals of a degree and 4 of a meter"
        )

    def notes(self, is_geodetic: bool) -> list[str]:
        notes = [self._about_positions(is_geodetic)] if self._step_m(is_geodetic) > _NOTED_STEP_M else []
        if self._is_uneven[0] and (step_s := 10.0 ** -self._decimals[0]) > 1.5 * _NOTED_STEP_S:
            notes.append(f"its times are rounded to {step_s:g} s; save it with more decimals")
        return notes
