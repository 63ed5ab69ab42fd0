"""What a picture of a stream shows: its first pulses' geometry, its pixels, and the part free of aliases."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats
from onboard.checks.frames import check_frame
from onboard.compression.validation import check_block
from onboard.errors import InputError
from onboard.geometry.collection import CollectionGeometry, Prefix, swept_azimuths_deg
from onboard.geometry.tiles import Tile
from onboard.imaging.patch import make_patch, project
from onboard.imaging.polar_format import alias_free_m
from onboard.model.plan import Schedule
from onboard.model.pulses import LIGHT_M_PER_S, Collection, PulseBlock
from onboard.model.settings import Settings
from onboard.scheduling.aperture import Aperture
from onboard.scheduling.defaults import (
    default_aperture_deg,
    spotlight_geometry,
    spotlight_region,
)

_FEWEST_PIXELS_PER_CELL = 1.25
_MOST_PIXELS_PER_CELL = 10
_SCREEN_PIXELS = 1280
_COMFORTABLE_PIXELS = 4096
MOST_PIXELS = 16384
_BORDER_CELLS = 4
"""Around a tile, for enhancement and autofocus: a return on its edge must be seen whole."""
_WHOLE_APERTURES = 2.0
"""A stream of up to this many default apertures is imaged as one."""
_WIDEST_BAND_DEG = 360 / np.pi
"""The aperture whose small-angle resolution is that of a full circle."""


class Canvas(NamedTuple):
    """The pixels that one look is formed on."""

    x_m: Floats
    y_m: Floats
    center_m: tuple[float, float]
    extent_m: float
    pixels_per_cell: float
    """For a resolution cell of mean size."""
    first_pixel: tuple[int, int] = (0, 0)
    """Its row and column in the whole picture, which may reach below zero."""


class Start(NamedTuple):
    blocks: list[PulseBlock]
    """Those that were read."""
    prefix: Prefix
    spotlight: CollectionGeometry | None
    whole_deg: float | None
    """A spotlight collection's whole span, if that is short enough for one look."""


def look_ahead(
    collection: Collection, stream: Iterator[PulseBlock], channel: int, settings: Settings
) -> Start:
    prefix, held = Prefix(collection, (channel,)), []
    for block in stream:
        check_block(block, collection)
        held.append(block)
        prefix.add(block)
        if prefix.complete:
            break
    check_frame(collection.name, prefix)
    if (geometry := spotlight_geometry(prefix, settings)) is None:
        return Start(held, prefix, None, None)

    seen_deg = np.zeros(0)
    for count, block in enumerate(chain(list(held), stream)):
        check_block(block, collection)
        held += [block] * (count == len(held))
        seen_deg = np.append(seen_deg, swept_azimuths_deg(block, geometry.center_m, channel)[1])
        swept_deg = (
            float(np.ptp(np.unwrap(seen_deg, period=360)) + abs(geometry.pulse_spacing_deg))
            if len(seen_deg)
            else 0.0
        )
        if swept_deg > _WHOLE_APERTURES * default_aperture_deg(geometry):
            return Start(held, prefix, geometry, None)
    return Start(held, prefix, geometry, swept_deg)


def tile_pixel_m(schedule: Schedule, pixels_per_cell: float) -> float:
    """The pixel that suits the finest cell of any tile."""
    wavelength_m = LIGHT_M_PER_S / schedule.center_hz
    cross_m = wavelength_m / (2 * np.radians(schedule.aperture_deg))
    return float(min(LIGHT_M_PER_S / (2 * schedule.bandwidth_hz), cross_m) / pixels_per_cell)


def tile_canvas(schedule: Schedule, tile: Tile, pixel_m: float, pixels_per_cell: float) -> Canvas | None:
    """The pixels of a tile that lie in the site, and one more all round. Pixel n is n `pixel_m` from zero."""
    edges_m = np.reshape([tile.bounds_m, schedule.site_m or tile.bounds_m], (2, 2, 2))
    low, high = np.ceil(
        [edges_m[..., 0].max(axis=0) / pixel_m, edges_m[..., 1].min(axis=0) / pixel_m]
    ).astype(int)
    if (high <= low).any():
        return None
    x_m, y_m = (np.arange(first - 1, stop + 1) * pixel_m for first, stop in zip(low, high, strict=True))
    extent_m = tile.side_m + 2 * _BORDER_CELLS * pixels_per_cell * pixel_m
    return Canvas(
        x_m, y_m, (tile.x_m, tile.y_m), extent_m, pixels_per_cell, (int(low[1]) - 1, int(low[0]) - 1)
    )


def make_canvas(
    geometry: CollectionGeometry,
    settings: Settings,
    aperture_deg: float,
    pixels_per_cell: float,
    *,
    lavish: bool,
) -> Canvas:
    """For a spotlight collection. A `lavish` one has as many more pixels as fill a screen,."""
    center_m, extent_m = spotlight_region(geometry, settings)
    range_m, cross_m = geometry.resolution_m(min(aperture_deg, _WIDEST_BAND_DEG))
    range_m /= np.cos(np.radians(geometry.elevation_deg))
    cells = extent_m / min(range_m, cross_m)
    pixels = max(min(cells * pixels_per_cell, _COMFORTABLE_PIXELS), cells * _FEWEST_PIXELS_PER_CELL, 256)
    if lavish:
        pixels = max(pixels, min(cells * _MOST_PIXELS_PER_CELL, _SCREEN_PIXELS))
    if pixels > MOST_PIXELS:
        raise InputError(
            f"a picture of {extent_m:g} m would be {pixels:.0f} pixels wide: "
            f"give --extent {extent_m * MOST_PIXELS / pixels * 0.99:.3g} or less"
        )
    offsets_m = np.linspace(-extent_m / 2, extent_m / 2, 2 * int(pixels / 2) + 1)
    pixels_per_cell = np.sqrt(range_m * cross_m) * pixels / extent_m
    return Canvas(center_m[0] + offsets_m, center_m[1] + offsets_m, center_m, extent_m, pixels_per_cell)


def free_of_aliases(aperture: Aperture, x_m: Floats, y_m: Floats) -> Bools:
    """[y, x] the pixels within one period of the sampling, around the picture's center."""
    patch = make_patch(aperture, np.array([x_m.mean(), y_m.mean(), 0]))
    half_m = np.array(alias_free_m(aperture, patch))[:, None] / 2
    rows = (np.stack(np.broadcast_arrays(x_m, y, 0.0), axis=1) for y in y_m)
    return np.array([(np.abs(project(patch, row)[:2]) <= half_m).all(axis=0) for row in rows])
