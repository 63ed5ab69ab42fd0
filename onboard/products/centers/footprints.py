"""Where centers and regions lie in an image."""

from typing import Any, NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats, Records
from onboard.products.centers.model import FACING, LENGTH, Z


class Box(NamedTuple):
    """A rectangle of the image on the plane of a spectrum's origin."""

    low_m: Floats
    high_m: Floats
    """[2] x and y."""

    def grown(self, margin_m: Floats) -> "Box":
        return Box(self.low_m - margin_m, self.high_m + margin_m)

    def holds(self, places_m: Floats) -> Bools:
        return np.asarray(((places_m >= self.low_m) & (places_m <= self.high_m)).all(axis=-1))


def pixels_m(centers: Records, lift: Floats, plane_m: float) -> Floats:
    """[center, 2] where centers show in the image on the plane at this height."""
    parameters = centers["parameters"]
    return np.asarray(parameters[:, :2] - (parameters[:, Z, None] - plane_m) * lift[:2])


def reach_m(centers: Records) -> Floats:
    """[center, 2] half of what each spans in x and y."""
    length_m, facing = centers["parameters"][:, LENGTH], centers["parameters"][:, FACING]
    return np.asarray(np.abs([np.sin(facing), np.cos(facing)]).T * length_m[:, None] / 2)


def defocus_m(cell_m: float, defocus_rad_per_m: float, off_plane_m: Any) -> Any:
    """How far to either side a point spreads across the image, from the root-mean-square of its defocus."""
    return cell_m * (0.5 + 2.2 * defocus_rad_per_m * abs(off_plane_m))
