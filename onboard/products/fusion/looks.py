"""A point's error ellipsoid: a needle, normal to the slant plane."""

import numpy as np

from onboard.arrays import Records
from onboard.compression.taper import SPREAD
from onboard.geometry.looks import look_axes

LOOK = np.dtype(
    [
        ("position_m", "f8", (3,)),
        ("covariance", "f8", (3, 3)),
        ("sight", "f8", (3,)),
        ("needle", "f8", (3,)),  # the error in position for each meter of error in height
        ("sigma_height_m", "f8"),
        ("lobe_m", "f8"),  # standard deviation of the main lobe in range: the radar's own scale
        ("snr", "f8"),
        ("azimuth_deg", "f8"),
        ("overlap", "f8"),
        ("subaperture", "i8"),  # numbered through all platforms
    ]
)


def describe_looks(points: Records) -> Records:
    sight, level, up = look_axes(points).transpose(1, 0, 2)
    range_m, cross_m, height_m = (
        points[f"sigma_{axis}_m"].astype(float) for axis in ("range", "cross", "height")
    )
    lean = np.tan(np.radians(points["tilt_deg"], dtype=float))
    own_cross_m = np.sqrt(np.maximum(cross_m**2 - (lean * height_m) ** 2, 0))
    looks = np.empty(len(points), LOOK)
    looks["position_m"] = np.stack([points[axis] for axis in "xyz"], axis=1)
    looks["sight"], looks["needle"], looks["sigma_height_m"] = sight, up + lean[:, None] * level, height_m
    errors = np.stack([sight.T * range_m, level.T * own_cross_m, looks["needle"].T * height_m]).T
    looks["covariance"] = errors @ errors.mT
    looks["snr"] = 10 ** (points["snr_db"].astype(float) / 10)
    looks["lobe_m"] = points["resolution_m"] / (2 * np.pi * SPREAD)
    looks["azimuth_deg"], looks["overlap"] = points["azimuth_deg"], np.fmax(points["overlap"], 1)
    looks["subaperture"] = points["platform"].astype(np.int64) << 32 | points["subaperture"]
    return looks
