"""The estimator's walls: single uniform slabs, and the ways in which a path may cross them."""

from itertools import product
from typing import NamedTuple

import numpy as np

from onboard.arrays import Complexes, Floats

_LOSS_TANGENT = 0.06
_WALL_PENALTY = 2.5
"""The log of the odds against each wall on a path. Most corners are seen through ceilings alone."""


class Slab(NamedTuple):
    thickness_m: float
    permittivity: float

    def delay_m(self, cosine: Floats | float) -> Floats:
        """The range that it adds, at this cosine of incidence."""
        return np.asarray(self.thickness_m * (np.sqrt(self.permittivity - 1 + cosine**2) - cosine))

    def shift_m(self, sight: Floats, normal: Floats) -> Floats:
        """[look, 3] how far it moves a scatterer's image, for unit vectors `sight` [look, 3] to the radar.

        The image lies where the delay and its change with the look direction are both matched.
        """
        signed = sight @ normal
        cosine = np.abs(signed)[:, None]
        slope = self.thickness_m * (cosine / np.sqrt(self.permittivity - 1 + cosine**2) - 1)
        return np.asarray(
            -self.delay_m(cosine) * sight - slope * (np.sign(signed)[:, None] * normal - cosine * sight)
        )

    def transmission(self, wavenumber_rad_per_m: Floats, cosine: float) -> Complexes:
        """One way and relative to air, for a TE wave at 4 pi f / c: Airy's sum of the internal echoes."""
        inside = np.sqrt(self.permittivity * (1 - 1j * _LOSS_TANGENT) - 1 + cosine**2)
        echo = ((cosine - inside) / (cosine + inside)) ** 2
        across = np.exp(-0.5j * wavenumber_rad_per_m * self.thickness_m * inside)
        in_air = np.exp(-0.5j * wavenumber_rad_per_m * self.thickness_m * cosine)
        return np.asarray((1 - echo) * across / (1 - echo * across**2) / in_air)


class Walls(NamedTuple):
    """The defaults are concrete floors and outer walls, and partitions of hollow block."""

    ceiling: Slab = Slab(0.18, 7.2)
    wall: Slab = Slab(0.24, 7.2)
    partition: Slab = Slab(0.23, 2.4)


def hypotheses(ceilings: int) -> tuple[Floats, Floats]:
    """The paths out from under so many ceilings, the simplest first, and the log of the odds against each.

    A path is the number of [ceilings, outer walls on each axis, partitions on each axis] that it crosses.
    """
    exits = [(ceilings, 0, 0), *((fewer, *axis) for fewer in range(ceilings) for axis in ((1, 0), (0, 1)))]
    paths = np.array(
        [(*way, *inner) for way, inner in product(exits, ((0, 0), (1, 0), (0, 1), (1, 1)))], float
    )
    return paths, _WALL_PENALTY * paths[:, 1:].sum(axis=1)


def slab_shifts_m(walls: Walls, heading_deg: float, sight: Floats) -> Floats:
    """[kind of crossing, look, 3], in the order of a path's counts."""
    cos, sin = np.cos(np.radians(heading_deg)), np.sin(np.radians(heading_deg))
    up, *axes = np.array([[0, 0, 1], [cos, sin, 0], [-sin, cos, 0]])
    upright = [slab.shift_m(sight, axis) for slab in (walls.wall, walls.partition) for axis in axes]
    return np.array([walls.ceiling.shift_m(sight, up), *upright])
