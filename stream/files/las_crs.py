"""Clouds in map coordinates. Ours are in UTM on WGS 84, with heights above the ellipsoid."""

from contextlib import suppress
from typing import Any

import numpy as np
from laspy.vlrs.known import GeoDoubleParamsVlr, GeoKeyDirectoryVlr, WktCoordinateSystemVlr
from pyproj import CRS, Transformer
from pyproj.database import get_units_map
from pyproj.exceptions import CRSError

from onboard.arrays import Floats
from onboard.errors import InputError
from onboard.model.pulses import Origin
from stream.files.geodesy import SceneFrame
from stream.files.origins import origin_from

_GEODETIC = "EPSG:4326"
# GeoTIFF's keys, and some of their values.
_MODEL, _PROJECTION, _LEVEL_UNIT, _LEVEL_UNIT_SIZE = 1024, 3072, 3076, 3077
_HEIGHT_SYSTEM, _HEIGHT_UNIT = 4096, 4099
_PROJECTED_MODEL, _USER_DEFINED, _DOUBLES = 1, 32767, 34736


def map_crs(origin: Origin) -> CRS:
    """The origin's UTM zone, or near a pole its polar stereographic grid."""
    zone = int((origin.longitude_deg + 180) % 360 // 6) + 1 if -80 <= origin.latitude_deg <= 84 else 61
    return CRS.from_epsg((32600 if origin.latitude_deg >= 0 else 32700) + zone)


def to_map(scene_m: Floats, origin: Origin) -> Floats:
    """[point, 3] easting, northing and height in `map_crs`."""
    latitude_deg, longitude_deg, height_m = SceneFrame(origin).to_geodetic(scene_m).T
    project = Transformer.from_crs(_GEODETIC, map_crs(origin), always_xy=True)
    return np.column_stack([*project.transform(longitude_deg, latitude_deg), height_m])


def stated_map(header: Any) -> tuple[CRS | None, Floats]:
    """A LAS header's coordinate system, if that can be placed, and [3] the meters in a unit of each axis."""
    crs, keys = header.parse_crs(), _geo_keys(header)
    has_wkt = any(record.string for record in _records(header, WktCoordinateSystemVlr))
    is_projected = keys.get(_MODEL) == _PROJECTED_MODEL or keys.get(_PROJECTION) == _USER_DEFINED
    level_m = height_m = None
    if crs is not None:
        level_m = None if crs.is_geographic else crs.axis_info[0].unit_conversion_factor
        height_m = crs.axis_info[2].unit_conversion_factor if len(crs.axis_info) > 2 else None
        # For a projection that the keys spell out, laspy gives the system that it is based on.
        if not (crs.is_projected or crs.is_geographic or crs.is_geocentric) or (
            is_projected and not (has_wkt or crs.is_projected)
        ):
            crs = None
    if not has_wkt:
        level_m = _unit_m(keys.get(_LEVEL_UNIT), keys.get(_LEVEL_UNIT_SIZE)) or level_m
    height_m = height_m or _unit_m(keys.get(_HEIGHT_UNIT)) or _height_unit_m(keys.get(_HEIGHT_SYSTEM))
    return crs, np.array([level_m or 1.0, level_m or 1.0, height_m or level_m or 1.0])


def _records(header: Any, kind: type) -> list[Any]:
    return [record for record in (*header.vlrs, *(header.evlrs or ())) if isinstance(record, kind)]


def _geo_keys(header: Any) -> dict[int, float]:
    """Those that are numbers."""
    doubles = [each.value for record in _records(header, GeoDoubleParamsVlr) for each in record.doubles]
    return {
        key.id: doubles[key.value_offset] if key.tiff_tag_location else key.value_offset
        for record in _records(header, GeoKeyDirectoryVlr)
        for key in record.geo_keys
        if key.tiff_tag_location == 0
        or (key.tiff_tag_location == _DOUBLES and key.value_offset < len(doubles))
    }


def _unit_m(code: float | None, size_m: float | None = None) -> float | None:
    if not code or code == _USER_DEFINED:
        return size_m
    for unit in get_units_map("EPSG", "linear").values():
        if unit.code == str(code):
            return unit.conv_factor
    raise InputError(f"its GeoKeys give {code} as a unit of length, which EPSG lacks; export it again")


def _height_unit_m(code: float | None) -> float | None:
    """Of a vertical system. The first GeoTIFF standard had codes of its own, which have no unit."""
    with suppress(CRSError):
        if code and (crs := CRS.from_epsg(int(code))).is_vertical:
            return crs.axis_info[0].unit_conversion_factor
    return None


class MapReader:
    """Brings coordinates of a map into the scene frame at `origin`, or failing that at the map's `middle`."""

    def __init__(
        self, crs: CRS, origin: Origin | None, middle: Floats, units_m: Floats | None = None
    ) -> None:
        """`units_m` [3] replace the units of `crs`."""
        units_m = np.full(3, crs.axis_info[0].unit_conversion_factor) if units_m is None else units_m
        self._unproject = Transformer.from_crs(
            *((crs, "EPSG:4979") if crs.is_geocentric else (crs.to_2d(), _GEODETIC)), always_xy=True
        )
        level = units_m[0] / crs.axis_info[0].unit_conversion_factor if crs.is_projected else 1.0
        self._scales = np.array([level, level, units_m[2]])
        self.origin = origin or origin_from(self._geodetic(middle[np.newaxis])[0].tolist())
        self._frame = SceneFrame(self.origin)

    def to_scene(self, mapped: Floats) -> Floats:
        """[point, 3]"""
        return self._frame.from_geodetic(self._geodetic(mapped))

    def _geodetic(self, mapped: Floats) -> Floats:
        x, y, z = (mapped * self._scales).T
        longitude_deg, latitude_deg, height_m = self._unproject.transform(x, y, z)
        return np.column_stack([latitude_deg, longitude_deg, height_m])
