"""Turns spots into points, with their look direction and standard deviations."""

import numpy as np

from onboard.arrays import Floats, Records
from onboard.ifsar.locate import gradient, slope_weights, take_sights, value_weights
from onboard.ifsar.spots import FOCUSED, RIDGE_SHARPNESS
from onboard.imaging.aperture import XI_SPREAD, Aperture
from onboard.imaging.taper import NOISE_SPREAD, SPREAD
from onboard.kernels.jit import lean_kernel
from onboard.kernels.scalars import cross, dot, plus
from onboard.points import point_dtype

_LEAKAGE_SHARE = 0.15
"""A neighbor's lobes typically bring this share of their bound, and disturb a point as noise does."""
_HEIGHT_LEAKAGE_SHARE = 0.03
"""They are much the same in both antennas, so they disturb the height less."""
_RIDGE_LOBES = 2.0
"""The standard deviation given to a position along a ridge: about the spacing of its points."""


def to_points(aperture: Aperture, spots: Records) -> Records:
    """Points of the plain `point_dtype`, with the columns that depend on the spot alone."""
    points = np.zeros(len(spots), point_dtype())
    wavenumbers = aperture.carrier_rad_per_m, aperture.band_rad_per_m
    _describe(aperture.nodes, *wavenumbers, spots, points)
    return points


@lean_kernel
def _describe(nodes: Floats, carrier: float, band: float, spots: Records, points: Records) -> None:
    for n, spot in enumerate(spots):
        point, power, xi, sharpness = points[n], spot["power"], spot["xi"], spot["sharpness"]
        point["x"], point["y"], point["z"], point["m3"] = spot["x"], spot["y"], spot["z"], abs(spot["m3"])
        noise = spot["noise"]
        point["rcs_db"], point["snr_db"] = 10 * np.log10(power / 2), 10 * np.log10(power / (2 * noise))

        position = spot["x"], spot["y"], spot["z"]
        first, second = take_sights(nodes, 0, position), take_sights(nodes, 1, position)
        weights = value_weights(xi, xi * xi + min(max(sharpness, 0.0), 1.0) * XI_SPREAD**2)
        sight, turn = gradient(first, weights), gradient(first, slope_weights(xi))
        baseline, normal = plus(gradient(second, weights), -1.0, sight), cross(sight, turn)
        sight_size, normal_size = np.sqrt(dot(sight, sight)), np.sqrt(dot(normal, normal))

        # Errors in standard deviations of the main lobe. A pixel may be anywhere on the lobe.
        phase_noise = np.sqrt((noise + _LEAKAGE_SHARE * spot["leakage"]) / (2 * power))
        along = across = 1.0
        if spot["state"] == FOCUSED:
            along, across = phase_noise * NOISE_SPREAD / SPREAD, _RIDGE_LOBES
            if sharpness > RIDGE_SHARPNESS:
                across = (
                    phase_noise * np.sqrt((NOISE_SPREAD / SPREAD) ** 2 + (xi / XI_SPREAD) ** 2) / sharpness
                )
        in_plane_m = across * sight_size / (XI_SPREAD * carrier * normal_size)
        balanced_power = power * max(1 - spot["m3"] ** 2, 1e-6)
        phase_rad = np.sqrt(2 * (noise + _HEIGHT_LEAKAGE_SHARE * spot["leakage"]) / balanced_power)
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
