"""A georeferenced cloud in map coordinates: UTM on WGS 84, with heights above the ellipsoid."""

import numpy as np
from pyproj import CRS, Transformer

from onboard.arrays import Floats
from onboard.model.pulses import Origin
from stream.files.geodesy import SceneFrame

_GEODETIC = "EPSG:4326"


def map_crs(origin: Origin) -> CRS:
    """The origin's UTM zone, or near a pole its polar stereographic grid."""
    zone = int((origin.longitude_deg + 180) % 360 // 6) + 1 if -80 <= origin.latitude_deg <= 84 else 61
    return CRS.from_epsg((32600 if origin.latitude_deg >= 0 else 32700) + zone)


def to_map(scene_m: Floats, origin: Origin) -> Floats:
    """[point, 3] easting, northing and height in `map_crs`."""
    latitude_deg, longitude_deg, height_m = SceneFrame(origin).to_geodetic(scene_m).T
    project = Transformer.from_crs(_GEODETIC, map_crs(origin), always_xy=True)
    return np.column_stack([*project.transform(longitude_deg, latitude_deg), height_m])


class MapReader:
    """Brings coordinates of a map into the scene frame at `origin`, or failing that at the map's `middle`."""

    def __init__(self, crs: CRS, origin: Origin | None, middle: Floats) -> None:
        self._unproject = Transformer.from_crs(crs.to_2d(), _GEODETIC, always_xy=True)
        self._height_unit_m = crs.axis_info[-1].unit_conversion_factor
        self.origin = origin or Origin(*self._geodetic(middle[np.newaxis])[0].tolist())
        self._frame = SceneFrame(self.origin)

    def to_scene(self, mapped: Floats) -> Floats:
        """[point, 3]"""
        return self._frame.from_geodetic(self._geodetic(mapped))

    def _geodetic(self, mapped: Floats) -> Floats:
        longitude_deg, latitude_deg = self._unproject.transform(mapped[:, 0], mapped[:, 1])
        return np.column_stack([latitude_deg, longitude_deg, mapped[:, 2] * self._height_unit_m])
