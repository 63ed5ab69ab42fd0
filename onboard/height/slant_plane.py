"""The slant plane at a point, and how each antenna's phase changes on the way out of it."""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats
from onboard.height.locate import gradient, slope_weights, take_sights, value_weights
from onboard.kernels.jit import lean_kernel
from onboard.kernels.scalars import Vector, cross, dot, plus
from onboard.scheduling.aperture import XI_SPREAD, Aperture


class Axes(NamedTuple):
    """Of the antennas' mean range: its gradient, and that gradient's terms in xi and xi^2."""

    sight: Vector
    turn: Vector
    bend: Vector
    normal: Vector


def slant_axes(aperture: Aperture, antennas: int, point_m: Floats) -> tuple[Floats, Floats]:
    """The slant plane's upward normal [3] at a point, and kz [antenna] along it."""
    kz, (x, y, z) = np.empty(antennas), point_m.tolist()
    return np.array(orient(aperture.nodes, aperture.carrier_rad_per_m, (x, y, z), 0.0, 1.0, kz).normal), kz


@lean_kernel
def orient(nodes: Floats, carrier: float, point: Vector, xi: float, sharpness: float, kz: Floats) -> Axes:
    weights, share = value_weights(xi, xi * xi + min(max(sharpness, 0.0), 1.0) * XI_SPREAD**2), 1 / len(kz)
    sight = turn = bend = (0.0, 0.0, 0.0)
    for antenna in range(len(kz)):
        sights = take_sights(nodes, antenna, point)
        sight = plus(sight, share, gradient(sights, weights))
        turn = plus(turn, share, gradient(sights, slope_weights(xi)))
        bend = plus(bend, share, gradient(sights, (0.5, -1.0, 0.5)))
    normal = cross(sight, turn)
    normal = plus((0.0, 0.0, 0.0), np.copysign(1 / np.sqrt(dot(normal, normal)), normal[2]), normal)
    for antenna in range(len(kz)):
        kz[antenna] = -carrier * dot(gradient(take_sights(nodes, antenna, point), weights), normal)
    return Axes(sight, turn, bend, normal)
