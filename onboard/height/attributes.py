"""Turns detections into points, with their look direction and standard deviations."""

import numpy as np

from onboard.arrays import Floats, Records
from onboard.compression.taper import NOISE_SPREAD, SPREAD
from onboard.detection.detections import FOCUSED, RIDGE_SHARPNESS
from onboard.height.locate import gradient, slope_weights, take_sights, value_weights
from onboard.kernels.jit import lean_kernel
from onboard.kernels.scalars import cross, dot, plus
from onboard.model.points import point_dtype
from onboard.scheduling.aperture import XI_SPREAD, Aperture

_LEAKAGE_SHARE = 0.15
"""A neighbor's lobes typically bring this share of their bound, and disturb a point as noise does."""
_HEIGHT_LEAKAGE_SHARE = 0.03
"""They are much the same in both antennas, so they disturb the height less."""
_RIDGE_LOBES = 2.0
"""The standard deviation given to a position along a ridge: about the spacing of its points."""


def to_points(aperture: Aperture, detections: Records) -> Records:
    """Points of the plain `point_dtype`, with the columns that depend on the detection alone."""
    points = np.zeros(len(detections), point_dtype())
    wavenumbers = aperture.carrier_rad_per_m, aperture.band_rad_per_m
    _describe(aperture.nodes, *wavenumbers, detections, points)
    return points


@lean_kernel
def _describe(nodes: Floats, carrier: float, band: float, detections: Records, points: Records) -> None:
    for n, detection in enumerate(detections):
        point, power, xi, sharpness = points[n], detection["power"], detection["xi"], detection["sharpness"]
        point["x"], point["y"], point["z"], point["m3"] = (
            detection["x"],
            detection["y"],
            detection["z"],
            abs(detection["m3"]),
        )
        noise = detection["noise"]
        point["rcs_db"], point["snr_db"] = 10 * np.log10(power / 2), 10 * np.log10(power / (2 * noise))

        position = detection["x"], detection["y"], detection["z"]
        first, second = take_sights(nodes, 0, position), take_sights(nodes, 1, position)
        weights = value_weights(xi, xi * xi + min(max(sharpness, 0.0), 1.0) * XI_SPREAD**2)
        sight, turn = gradient(first, weights), gradient(first, slope_weights(xi))
        baseline, normal = plus(gradient(second, weights), -1.0, sight), cross(sight, turn)
        sight_size, normal_size = np.sqrt(dot(sight, sight)), np.sqrt(dot(normal, normal))

        # Errors in standard deviations of the main lobe. A pixel may be anywhere on the lobe.
        phase_noise = np.sqrt((noise + _LEAKAGE_SHARE * detection["leakage"]) / (2 * power))
        along = across = 1.0
        if detection["state"] == FOCUSED:
            along, across = phase_noise * NOISE_SPREAD / SPREAD, _RIDGE_LOBES
            if sharpness > RIDGE_SHARPNESS:
                across = (
                    phase_noise * np.sqrt((NOISE_SPREAD / SPREAD) ** 2 + (xi / XI_SPREAD) ** 2) / sharpness
                )
        in_plane_m = across * sight_size / (XI_SPREAD * carrier * normal_size)
        balanced_power = power * max(1 - detection["m3"] ** 2, 1e-6)
        phase_rad = np.sqrt(2 * (noise + _HEIGHT_LEAKAGE_SHARE * detection["leakage"]) / balanced_power)
        off_plane_m = phase_rad * normal_size / (carrier * abs(dot(baseline, normal)))

        ground = np.hypot(sight[0], sight[1])
        level = sight[1] / ground, -sight[0] / ground, 0.0
        tilt = np.arctan(dot(normal, level) / (dot(normal, cross(level, sight)) / sight_size))
        cos, sin = np.cos(tilt), np.sin(tilt)
        height_variance = (off_plane_m * cos) ** 2 + (in_plane_m * sin) ** 2
        point["sigma_range_m"] = along / (band * SPREAD * sight_size)
        point["sigma_cross_m"] = np.hypot(in_plane_m * cos, off_plane_m * sin)
        point["sigma_height_m"] = np.sqrt(height_variance)
        point["tilt_deg"] = np.degrees(
            np.arctan(sin * cos * (off_plane_m**2 - in_plane_m**2) / height_variance)
        )
        point["azimuth_deg"] = np.degrees(np.arctan2(sight[1], sight[0])) + 180
        point["elevation_deg"] = np.degrees(np.arctan2(-sight[2], ground))
