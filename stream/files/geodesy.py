"""Between the scene frame, which is east, north and up at an origin, and WGS 84."""

from typing import Self

import numpy as np
from msgspec.structs import astuple
from sarkit import wgs84

from onboard.arrays import Floats
from onboard.model.pulses import Origin
from stream.files.origins import origin_from


class SceneFrame:
    """Positions are [..., 3]: ECF in meters, or geodetic as latitude and longitude in degrees and height."""

    def __init__(self, origin: Origin) -> None:
        place = astuple(origin)
        self.origin = origin_from(place)
        self.center_ecf_m: Floats = wgs84.geodetic_to_cartesian(place)
        self.axes: Floats = np.array([wgs84.east(place), wgs84.north(place), wgs84.up(place)])
        """[scene axis, ECF axis]"""

    @classmethod
    def at_ecf(cls, center_ecf_m: Floats) -> Self:
        with np.errstate(all="ignore"):
            return cls(Origin(*wgs84.cartesian_to_geodetic(center_ecf_m).tolist()))

    def from_ecf(self, ecf_m: Floats) -> Floats:
        return self.turned(ecf_m - self.center_ecf_m)

    def turned(self, ecf: Floats) -> Floats:
        """Directions in ECF as directions in the scene frame."""
        # Unlike a matrix product, this rounds a position the same way in a block of any size.
        return np.asarray((ecf[..., np.newaxis, :] * self.axes).sum(axis=-1))

    def to_ecf(self, scene_m: Floats) -> Floats:
        return scene_m @ self.axes + self.center_ecf_m

    def from_geodetic(self, geodetic: Floats) -> Floats:
        return self.from_ecf(wgs84.geodetic_to_cartesian(geodetic))

    def to_geodetic(self, scene_m: Floats) -> Floats:
        return np.asarray(wgs84.cartesian_to_geodetic(self.to_ecf(scene_m)))
