"""Reads a raster of heights, in any coordinate system, onto a grid in the scene frame."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio
from pyproj import CRS, Transformer
from rasterio.transform import Affine
from rasterio.windows import Window
from scipy.ndimage import map_coordinates

from onboard.arrays import Floats
from onboard.errors import InputError
from onboard.model.pulses import Origin
from onboard.model.settings import Bounds
from stream.files import limits
from stream.files.archive import list_arrays
from stream.files.geodesy import SceneFrame
from stream.files.origins import origin_from

MOST_NODES = 1024
"""A side. A finer DEM is thinned: it only has to hold the ground within a part of the height of ambiguity."""
_POSSIBLE_HEIGHTS = (-2000.0, 30_000.0)
"""In meters or feet. Beyond them lie the values that stand for holes in files that do not declare them."""
_OUTLINE_NODES = 65
_CROP = "crop it to the site"
_FEET = {"ft": 0.3048, "foot": 0.3048, "feet": 0.3048, "us survey foot": 1200 / 3937, "ftus": 1200 / 3937}


class Grid(NamedTuple):
    corner_m: tuple[float, float]
    step_m: float
    heights_m: Floats
    """[y, x] scene z, NaN in holes."""


class _Frames:
    """Between the scene frame and a raster's coordinates. Without a place on Earth, those are the same."""

    def __init__(self, crs: CRS | None, origin: Origin | None) -> None:
        self._frame = None
        if crs is None or crs.is_engineering:
            return
        if origin is None:
            raise InputError(
                f"it is in {crs.name}, and these pulses have no origin that puts them on a map; "
                "give them one, or give a DEM in the scene frame with no coordinate system"
            )
        self._frame, self._map = (
            SceneFrame(origin),
            Transformer.from_crs("EPSG:4326", crs.to_2d(), always_xy=True),
        )

    def to_raster(self, x_m: Floats, y_m: Floats) -> tuple[Floats, Floats, Floats]:
        """And the raster's height of the plane z = 0 there."""
        if self._frame is None:
            return x_m, y_m, np.zeros_like(x_m)
        latitude_deg, longitude_deg, height_m = np.moveaxis(
            self._frame.to_geodetic(np.stack([x_m, y_m, 0 * x_m], -1)), -1, 0
        )
        return *self._map.transform(longitude_deg, latitude_deg), height_m

    def to_scene(self, x: Floats, y: Floats) -> Floats:
        """[..., 2]"""
        if self._frame is None:
            return np.stack([x, y], -1)
        longitude_deg, latitude_deg = self._map.transform(x, y, direction="INVERSE")
        height_m = np.full(np.shape(x), self._frame.origin.height_m)
        return self._frame.from_geodetic(np.stack([latitude_deg, longitude_deg, height_m], -1))[..., :2]


def read_dem(path: Path, origin: Origin | None, wanted_m: Bounds, offset_m: float | None) -> Grid:
    """The part of it within `wanted_m`. `offset_m` is added to its heights."""
    with _opened(path, origin) as (raster, crs, own_offset_m):
        frames, unit_m = _Frames(crs, origin), _height_unit_m(raster, crs, offset_m)
        x_m, y_m = _nodes_m(raster, frames, wanted_m)
        x, y, level_m = frames.to_raster(*np.meshgrid(x_m, y_m))
        heights_m = (
            _sample(raster, *_pixels(raster, x, y)) * unit_m + own_offset_m + (offset_m or 0) - level_m
        )
    return Grid((float(x_m[0]), float(y_m[0])), float(x_m[1] - x_m[0]), heights_m)


@contextmanager
def _opened(path: Path, origin: Origin | None) -> Iterator[tuple[Any, CRS | None, float]]:
    """The raster, its coordinate system, and the height that its own count from."""
    if path.suffix.lower() != ".npz":
        with warnings.catch_warnings(action="ignore"), rasterio.open(path) as raster:
            limits.check_count(raster.width * raster.height, limits.DEM_PIXELS, "pixels", _CROP)
            if raster.transform.is_identity:
                raise InputError("it does not say where its pixels lie; give a georeferenced raster")
            yield raster, raster.crs and CRS.from_wkt(raster.crs.to_wkt()), 0.0
        return
    for stored in list_arrays(path).values():
        limits.check_count(math.prod(stored.shape), limits.SURFACE_DEM_PIXELS, "cells", _CROP)
    with np.load(path) as arrays, rasterio.MemoryFile() as memory:
        x_m, y_m, heights_m = arrays["x_m"], arrays["y_m"], arrays["height_m"].astype(float)
        own = origin_from(arrays["origin"].tolist()) if "origin" in arrays and origin else origin
        (rows, columns), across_m, up_m = heights_m.shape, np.diff(x_m).mean(), np.diff(y_m).mean()
        transform = Affine(across_m, 0, x_m[0] - across_m / 2, 0, up_m, y_m[0] - up_m / 2)
        crs, base_m = None, 0.0
        if own and own != origin:  # Another flight's surface.
            crs = CRS.from_dict(
                {"proj": "ortho", "lat_0": own.latitude_deg, "lon_0": own.longitude_deg, "datum": "WGS84"}
            )
            base_m = own.height_m
        with memory.open("GTiff", columns, rows, 1, dtype="float64", transform=transform) as raster:
            raster.write(heights_m, 1)
            yield raster, crs, base_m


def _height_unit_m(raster: Any, crs: CRS | None, offset_m: float | None) -> float:
    if crs and crs.is_compound and offset_m is None:
        raise InputError(
            f"its heights count from sea level ({crs.sub_crs_list[-1].name}), and a flight's from the WGS 84 "
            "ellipsoid; give the geoid's height above the ellipsoid here as --dem-offset"
        )
    if crs and len(crs.axis_info) == 3:
        return float(crs.axis_info[2].unit_conversion_factor)
    return _FEET.get((raster.units[0] or "").lower(), 1.0)


def _pixels(raster: Any, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Columns and rows, counted from the raster's outer corner."""
    a, b, c, d, e, f = (~raster.transform)[:6]
    with np.errstate(invalid="ignore"):
        return a * x + b * y + c, d * x + e * y + f


def _nodes_m(raster: Any, frames: _Frames, wanted_m: Bounds) -> tuple[Floats, Floats]:
    """The x and y of a grid over what is both wanted and there, as fine as the raster."""
    west_m, east_m, south_m, north_m = wanted_m
    outline = np.meshgrid(
        np.linspace(west_m, east_m, _OUTLINE_NODES), np.linspace(south_m, north_m, _OUTLINE_NODES)
    )
    pixels = np.reshape(_pixels(raster, *frames.to_raster(*outline)[:2]), (2, -1))
    pixels = pixels[:, np.isfinite(pixels).all(axis=0)]
    low = np.maximum(pixels.min(axis=1, initial=np.inf), 0)
    high = np.minimum(pixels.max(axis=1, initial=-np.inf), [raster.width, raster.height])
    if not (low < high).all():
        bounds = ", ".join(f"{edge:.8g}" for edge in raster.bounds)
        raise InputError(
            f"it misses the site: it spans ({bounds}) in {raster.crs or 'the scene frame'}; "
            "check that it is the DEM of this place, and the flight's origin"
        )
    columns, rows = np.meshgrid(*np.linspace(low, high, 3).T)
    a, b, c, d, e, f = raster.transform[:6]
    corners_m = frames.to_scene(a * columns + b * rows + c, d * columns + e * rows + f).reshape(-1, 2)
    pixel_m = np.sqrt(np.prod(np.ptp(corners_m, axis=0)) / np.prod(high - low))
    low_m, high_m = (
        np.maximum(corners_m.min(axis=0), [west_m, south_m]),
        np.minimum(corners_m.max(axis=0), [east_m, north_m]),
    )
    span_m = np.maximum(high_m - low_m, pixel_m)
    step_m = max(min(pixel_m, span_m.min() / 4), span_m.max() / MOST_NODES)
    x_m, y_m = (
        first + (np.arange(max(round(span / step_m), 2)) + 0.5) * step_m
        for first, span in zip(low_m, span_m, strict=True)
    )
    return x_m, y_m


def _sample(raster: Any, columns: Floats, rows: Floats) -> Floats:
    """Bilinear, with NaN in holes and beyond the raster."""
    is_inside = (columns >= 0) & (columns <= raster.width) & (rows >= 0) & (rows <= raster.height)
    if not is_inside.any():
        return np.full(columns.shape, np.nan)
    pixels = np.array([rows[is_inside], columns[is_inside]])
    low = np.maximum(np.floor(pixels.min(axis=1)) - 1, 0).astype(int)
    size = np.minimum(np.ceil(pixels.max(axis=1)) + 1, raster.shape).astype(int) - low
    shape = np.minimum(size, 2 * MOST_NODES)
    stored = raster.read(1, window=Window(*low[::-1], *size[::-1]), out_shape=tuple(shape), masked=True)
    values = stored.astype(float).filled(np.nan) * raster.scales[0] + raster.offsets[0]
    is_known = (_POSSIBLE_HEIGHTS[0] < values) & (values < _POSSIBLE_HEIGHTS[1])
    places = (pixels - low[:, None]) * (shape / size)[:, None] - 0.5
    total, share = (
        map_coordinates(each, places, order=1, mode="nearest")
        for each in (np.where(is_known, values, 0), 1.0 * is_known)
    )
    heights = np.full(columns.shape, np.nan)
    heights[is_inside] = total / np.where(share > 0.5, share, np.nan)
    return heights
