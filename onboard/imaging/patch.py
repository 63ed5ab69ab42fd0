"""A patch: the plane-wave coordinates of a polar-format image, and where a real point falls in them.

The image assumes that a pulse's range to the pixel (down, cross) is its range to the patch's center plus
`a down + b cross`, with (a, b) its line of sight there. A real point, at any height and with its true
spherical ranges, falls where those ranges fit best. What the fit leaves over is its defocus.
"""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats
from onboard.compression.taper import SPREAD
from onboard.kernels.jit import inlined, lean_kernel
from onboard.kernels.scalars import Vector, as_vector, dot
from onboard.scheduling.aperture import XI_SPREAD, Aperture

_UNWARPING_STEPS = 6


class Patch(NamedTuple):
    center_m: Floats
    """[3] in the scene frame."""
    axes: Floats
    """[2, 3] horizontal unit vectors: away from the radar, and to its left."""
    nodes: Floats
    """[channel, node, 6] as in `Aperture`."""
    plane_waves: Floats
    """[channel, node, 3] the range to the center, a and b."""
    carrier_rad_per_m: float


def make_patch(aperture: Aperture, center_m: Floats) -> Patch:
    plane_waves = np.empty((len(aperture.nodes), 3, 3))
    patch = Patch(center_m, np.zeros((2, 3)), aperture.nodes, plane_waves, aperture.carrier_rad_per_m)
    _orient(patch)
    return patch


@lean_kernel
def _orient(patch: Patch) -> None:
    center = as_vector(patch.center_m)
    x, y, _ = half_path(patch.nodes[0, 1], center)[1]
    x, y = x / np.hypot(x, y), y / np.hypot(x, y)
    patch.axes[0, 0], patch.axes[0, 1], patch.axes[1, 0], patch.axes[1, 1] = x, y, -y, x
    for channel, nodes in enumerate(patch.nodes):
        for node, ends in enumerate(nodes):
            range_m, sight = half_path(ends, center)
            wave = patch.plane_waves[channel, node]
            wave[0], wave[1], wave[2] = range_m, dot(sight, (x, y, 0.0)), dot(sight, (-y, x, 0.0))


def cross_lobe_m(patch: Patch) -> float:
    """Standard deviation of a focused point's amplitude across the image."""
    b = patch.plane_waves[0, :, 2]
    return float(2 / (patch.carrier_rad_per_m * abs(b[2] - b[0]) * XI_SPREAD))


def cell_m(aperture: Aperture, patch: Patch) -> Floats:
    """The resolution, down and across, that the aperture would have without its taper."""
    down_m = 2 * np.pi / (aperture.band_rad_per_m * patch.plane_waves[0, 1, 1])
    return np.array([down_m, 2 * np.pi * SPREAD * cross_lobe_m(patch)])


@inlined
def half_path(at: Floats, point: Vector) -> tuple[float, Vector]:
    """Half the path by way of a point, and its gradient there. `at` starts with the two phase centers."""
    x, y, z = point[0] - at[0], point[1] - at[1], point[2] - at[2]
    u, v, w = point[0] - at[3], point[1] - at[4], point[2] - at[5]
    out_m, back_m = np.sqrt(x * x + y * y + z * z), np.sqrt(u * u + v * v + w * w)
    one, other = 0.5 / out_m, 0.5 / back_m
    return (out_m + back_m) / 2, (x * one + u * other, y * one + v * other, z * one + w * other)


@inlined
def to_image(patch: Patch, channel: int, point: Vector) -> Vector:
    """A point's `down_m`, `cross_m` and defocus: its look at xi falls xi times that further across."""
    waves = patch.plane_waves[channel]
    early = half_path(patch.nodes[channel, 0], point)[0] - waves[0, 0]
    middle = half_path(patch.nodes[channel, 1], point)[0] - waves[1, 0]
    late = half_path(patch.nodes[channel, 2], point)[0] - waves[2, 0]
    mean, slope, bend = _moments(early, middle, late)
    a_mean, a_slope, a_bend = _moments(waves[0, 1], waves[1, 1], waves[2, 1])
    b_mean, b_slope, b_bend = _moments(waves[0, 2], waves[1, 2], waves[2, 2])
    determinant = a_mean * b_slope - b_mean * a_slope
    down_m = (mean * b_slope - b_mean * slope) / determinant
    cross_m = (a_mean * slope - mean * a_slope) / determinant
    return down_m, cross_m, 2 * (bend - a_bend * down_m - b_bend * cross_m) / b_slope


@inlined
def _moments(early: float, middle: float, late: float) -> Vector:
    """The tapered mean of the parabola through three nodes' values, and its terms in xi and xi^2."""
    bend = (early + late) / 2 - middle
    return middle + bend * XI_SPREAD**2, (late - early) / 2, bend


def project(patch: Patch, points_m: Floats) -> Floats:
    """`to_image` [3, point] in the first channel, for `points_m` [point, 3]."""
    projected = np.empty((3, len(points_m)))
    _project(patch, np.ascontiguousarray(points_m, float), projected)
    return projected


def unproject(patch: Patch, down_m: Floats, cross_m: Floats) -> Floats:
    """[point, 3] the points on the patch's plane that fall at these places in its image."""
    wanted_m = np.stack([down_m, cross_m], axis=1)
    points_m = patch.center_m + wanted_m @ patch.axes
    for _ in range(_UNWARPING_STEPS):
        points_m += (wanted_m - project(patch, points_m)[:2].T) @ patch.axes
    return np.asarray(points_m)


@lean_kernel
def _project(patch: Patch, points_m: Floats, projected: Floats) -> None:
    for n in range(len(points_m)):
        projected[0, n], projected[1, n], projected[2, n] = to_image(patch, 0, as_vector(points_m[n]))
