"""What a picture of a stream shows: its first pulses' geometry, its pixels, and the part free of aliases."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats
from onboard.compression.validation import check_block
from onboard.errors import InputError
from onboard.geometry.collection import CollectionGeometry, Prefix
from onboard.geometry.table import tabulate
from onboard.imaging.patch import make_patch, project
from onboard.imaging.polar_format import alias_free_m
from onboard.model.pulses import Collection, PulseBlock
from onboard.model.settings import Settings
from onboard.scheduling.aperture import Aperture
from onboard.scheduling.defaults import default_aperture_deg, default_extent_m

_FEWEST_PIXELS_PER_CELL = 1.25
_MOST_PIXELS_PER_CELL = 10
_SCREEN_PIXELS = 1280
_COMFORTABLE_PIXELS = 4096
_MOST_PIXELS = 16384
_WHOLE_APERTURES = 2.0
"""A stream of up to this many default apertures is imaged as one."""
_WIDEST_BAND_DEG = 360 / np.pi
"""The aperture whose small-angle resolution is that of a full circle."""


class Canvas(NamedTuple):
    x_m: Floats
    y_m: Floats
    center_m: tuple[float, float]
    extent_m: float
    pixels_per_cell: float
    """For a resolution cell of mean size."""


def look_ahead(
    collection: Collection, stream: Iterator[PulseBlock], channel: int
) -> tuple[list[PulseBlock], CollectionGeometry, float | None]:
    """The blocks read, their geometry, and the stream's whole span if that is short enough for one look."""
    prefix, held = Prefix(collection, (channel,)), []
    azimuths_deg: list[Floats] = []

    def swept_deg(geometry: CollectionGeometry) -> float:
        return float(
            np.ptp(np.unwrap(np.concatenate(azimuths_deg), period=360)) + abs(geometry.pulse_spacing_deg)
        )

    for block in stream:
        check_block(block, collection)
        held.append(block)
        prefix.add(block)
        _, valid, azimuth_deg = tabulate(block)
        azimuths_deg.append(azimuth_deg[channel, valid[channel]])
        if prefix.complete and swept_deg(
            geometry := prefix.geometry()
        ) > _WHOLE_APERTURES * default_aperture_deg(geometry):
            return held, geometry, None
    geometry = prefix.geometry()
    return held, geometry, swept_deg(geometry)


def make_canvas(
    geometry: CollectionGeometry,
    settings: Settings,
    aperture_deg: float,
    pixels_per_cell: float,
    *,
    lavish: bool,
) -> Canvas:
    """A `lavish` one has as many more pixels as fill a screen, so that peaks can be read off it."""
    center_m = settings.center_m or (0.0, 0.0)
    extent_m = settings.extent_m or default_extent_m(geometry, center_m)
    range_m, cross_m = geometry.resolution_m(min(aperture_deg, _WIDEST_BAND_DEG))
    range_m /= np.cos(np.radians(geometry.elevation_deg))
    cells = extent_m / min(range_m, cross_m)
    pixels = max(min(cells * pixels_per_cell, _COMFORTABLE_PIXELS), cells * _FEWEST_PIXELS_PER_CELL, 256)
    if lavish:
        pixels = max(pixels, min(cells * _MOST_PIXELS_PER_CELL, _SCREEN_PIXELS))
    if pixels > _MOST_PIXELS:
        raise InputError(
            f"a picture of {extent_m:g} m would be {pixels:.0f} pixels wide: "
            f"give --extent {extent_m * _MOST_PIXELS / pixels * 0.99:.3g} or less"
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
