"""Tells a spotlight collection, which follows one point on the ground, from any other flight.

Its reference ranges are its ranges to that point. Tiles would serve it too, but one tile serves it better.
"""

import numpy as np

from onboard.arrays import Floats
from onboard.geometry.beam import range_window_m
from onboard.geometry.collection import Radar, pulse_spacing_deg, swept_azimuths_deg
from onboard.model.pulses import PulseBlock, boresight_or_nan

_AIMED_DEG = 2.0
"""A stated boresight must be this near to the point."""
_NAVIGATION_SHARE = 0.01
"""Of the range window. A fixed reference this near to the range is that of a circle, with a wrong track."""
_EXACT_WAVELENGTHS = 1e-4
_NARROW_SINE = 0.25
"""A Doppler band up to this is far too narrow for a beam that was not steered."""
_FITTING_STEPS = 12


def followed_point_m(
    prefix: PulseBlock, radar: Radar, aliased_m: tuple[float, float] | None
) -> tuple[float, float] | None:
    """The point, if the first pulses follow one and move around it.

    A range window that does not reach the ground can only hold aliases: those of the point `aliased_m`.
    """
    pulses = np.flatnonzero(prefix.valid[0])
    ends_m, reference_m = (
        np.stack([prefix.tx_m[0, pulses], prefix.rx_m[0, pulses]]),
        prefix.reference_m[0, pulses],
    )
    boresight = boresight_or_nan(prefix)[pulses]
    has_boresight = np.isfinite(boresight).all(axis=1)
    point_m = (
        (0.0, 0.0) if _follows_origin(ends_m, reference_m, radar) else _fitted_m(ends_m, reference_m, radar)
    )
    if point_m is None and not has_boresight.any():
        _, far_m = range_window_m(float(np.median(reference_m)), radar.window_m)
        point_m = aliased_m if np.median(np.abs(ends_m[..., 2])) > far_m else None
    if point_m is None:
        return None

    sight_m = (*point_m, 0.0) - ends_m.mean(axis=0)
    aims = np.vecdot(sight_m, boresight) >= np.cos(np.radians(_AIMED_DEG)) * _size(sight_m) * _size(boresight)
    _, azimuth_deg = swept_azimuths_deg(prefix, point_m)
    least_deg = np.degrees(radar.wavelength_m / max(np.median(_size(sight_m)), radar.wavelength_m))
    is_under_way = pulse_spacing_deg(azimuth_deg) and np.ptp(azimuth_deg) > least_deg
    return point_m if is_under_way and aims[has_boresight].all() else None


def _follows_origin(ends_m: Floats, reference_m: Floats, radar: Radar) -> bool:
    """Files name the origin as their scene's center, and their references are near it: not on it."""
    range_m = _size(ends_m).mean(axis=0)
    excess_m, window_m = range_m - reference_m, radar.window_m
    steps_m = np.median(np.abs(np.diff([excess_m, reference_m, range_m])), axis=1)
    excess_steps_m, reference_steps_m, range_steps_m = steps_m
    exact_m = _EXACT_WAVELENGTHS * radar.wavelength_m
    if not np.median(np.abs(excess_m)) < window_m / 2:
        return False
    if excess_steps_m < max(reference_steps_m / 2, exact_m / len(range_m)):
        return True
    # Corrections for the troposphere or from an autofocus make the reference wander.
    if np.ptp(excess_m) < np.ptp(range_m) / 2:
        return True
    # The origin stays within a Doppler band that is narrow.
    step_m = np.median(_size(np.diff(ends_m.mean(axis=0), axis=0)))
    is_steady = min(excess_steps_m, range_steps_m) < radar.wavelength_m / 4 < _NARROW_SINE * step_m
    is_near = (
        np.median(np.abs(excess_m)) < _NAVIGATION_SHARE * window_m < _NAVIGATION_SHARE * np.median(range_m)
    )
    return bool(is_near or (is_steady and reference_steps_m > 0))


def _fitted_m(ends_m: Floats, reference_m: Floats, radar: Radar) -> tuple[float, float] | None:
    """The one point on z = 0 whose ranges are exactly the references. A straight track has two, or none."""
    track_m = ends_m.mean(axis=0)
    chord_m = track_m[-1] - track_m[0]
    ground_m = np.sqrt(max(np.mean(reference_m) ** 2 - np.mean(track_m[:, 2]) ** 2, 0.0))
    if not (ground_m > 0 and chord_m[:2].any()):
        return None
    found = []
    for side in (1, -1):
        across = side * np.array([chord_m[1], -chord_m[0], 0.0]) / np.hypot(*chord_m[:2])
        point_m = track_m.mean(axis=0) * (1, 1, 0) + ground_m * across
        with np.errstate(all="ignore"):
            for _ in range(_FITTING_STEPS):
                ranges_m = _size(point_m - ends_m)
                slopes = ((point_m - ends_m) / ranges_m[..., None]).mean(axis=0)[:, :2]
                if not np.isfinite(slopes).all():
                    return None
                point_m[:2] += np.linalg.lstsq(slopes, reference_m - ranges_m.mean(axis=0))[0]
        misfit_m = np.abs(reference_m - _size(point_m - ends_m).mean(axis=0)).max()
        if misfit_m < _EXACT_WAVELENGTHS * radar.wavelength_m:
            found.append(point_m[:2].round(4))
    if not found or np.abs(found[0] - found[-1]).max() > radar.wavelength_m:
        return None
    return float(found[0][0]), float(found[0][1])


def _size(vectors: Floats) -> Floats:
    return np.asarray(np.linalg.norm(vectors, axis=-1))
