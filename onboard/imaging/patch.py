"""A patch: the plane-wave coordinates of a polar-format image, and where a real point falls in them.

The image assumes that a pulse's range to the pixel (down, cross) is its range to the patch's center plus
`a down + b cross`, with (a, b) its line of sight there. A real point, at any height and with its true
spherical ranges, falls where those ranges fit best. What the fit leaves over is its defocus.
"""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats
from onboard.imaging.aperture import XI_SPREAD, Aperture
from onboard.kernels.jit import inlined, lean_kernel
from onboard.kernels.scalars import Vector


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


def lines_of_sight(tx_m: Floats, rx_m: Floats, point_m: Floats) -> tuple[Floats, Floats]:
    """Half the path from `tx_m` [..., 3] by a point to `rx_m`, and its gradient [..., 3] at the point."""
    outward, back = point_m - tx_m, point_m - rx_m
    out_m, back_m = np.sqrt(np.vecdot(outward, outward)), np.sqrt(np.vecdot(back, back))
    return (out_m + back_m) / 2, (outward / out_m[..., None] + back / back_m[..., None]) / 2


def make_patch(aperture: Aperture, center_m: Floats) -> Patch:
    range_m, sight = lines_of_sight(aperture.nodes[..., :3], aperture.nodes[..., 3:], center_m)
    x, y = sight[0, 1, :2] / np.hypot(*sight[0, 1, :2])
    axes = np.array([[x, y, 0], [-y, x, 0]])
    plane_waves = np.concatenate([range_m[..., None], sight @ axes.T], axis=2)
    return Patch(center_m, axes, aperture.nodes, plane_waves, aperture.carrier_rad_per_m)


def cross_lobe_m(patch: Patch) -> float:
    """Standard deviation of a focused point's amplitude across the image."""
    b = patch.plane_waves[0, :, 2]
    return float(2 / (patch.carrier_rad_per_m * abs(b[2] - b[0]) * XI_SPREAD))


@inlined
def node_range(nodes: Floats, channel: int, node: int, point: Vector) -> tuple[float, Vector]:
    """`lines_of_sight` for one node."""
    at = nodes[channel, node]
    x, y, z = point[0] - at[0], point[1] - at[1], point[2] - at[2]
    u, v, w = point[0] - at[3], point[1] - at[4], point[2] - at[5]
    out_m, back_m = np.sqrt(x * x + y * y + z * z), np.sqrt(u * u + v * v + w * w)
    one, other = 0.5 / out_m, 0.5 / back_m
    return (out_m + back_m) / 2, (x * one + u * other, y * one + v * other, z * one + w * other)


@inlined
def to_image(patch: Patch, channel: int, point: Vector) -> Vector:
    """A point's `down_m` and `cross_m`, and its smear: its look at xi falls xi times that further across."""
    waves = patch.plane_waves[channel]
    early = node_range(patch.nodes, channel, 0, point)[0] - waves[0, 0]
    middle = node_range(patch.nodes, channel, 1, point)[0] - waves[1, 0]
    late = node_range(patch.nodes, channel, 2, point)[0] - waves[2, 0]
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


@lean_kernel
def _project(patch: Patch, points_m: Floats, projected: Floats) -> None:
    for n in range(len(points_m)):
        point = points_m[n, 0], points_m[n, 1], points_m[n, 2]
        projected[0, n], projected[1, n], projected[2, n] = to_image(patch, 0, point)
