"""Pictures of the ground from one antenna (Moses and Potter, sections 3 and 4.1).

The GLRT image keeps each pixel's strongest response over the subapertures, since few reflectors persist over
more than one. The coherent image adds up every pulse, and with them the noise of those that saw nothing.
"""

import dataclasses
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from onboard.arrays import Floats, Records, Samples, Singles
from onboard.compression.taper import SPREAD, taper
from onboard.errors import InputError
from onboard.geometry.reference import DEM_COUNTERS, LEVEL, ReferenceSurface, covers
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Schedule
from onboard.model.pulses import Collection, PulseBlock
from onboard.model.settings import Settings
from onboard.products.pictures.framing import (
    Canvas,
    Start,
    look_ahead,
    make_canvas,
    tile_canvas,
    tile_pixel_m,
)
from onboard.products.pictures.looks import looks_of
from onboard.products.pictures.mosaic import Mosaic
from onboard.products.pictures.rendering import Rendering, nearest_pixels, power_of, render
from onboard.products.pictures.sides import Sharpness, mirror_side, sharpness_of
from onboard.products.polarimetry import polarimetric_notes
from onboard.products.sparse.chips import FINENESS
from onboard.scheduling.aperture import XI_SPREAD
from onboard.scheduling.defaults import (
    default_aperture_deg,
    imaging_warnings,
    make_schedule,
    sample_warnings,
    tiled_schedule,
)
from onboard.scheduling.subaperture import Weighed

_PIXELS_PER_CELL = 2.0
_WIDEST_BEAM_DEG = 90.0
_WHOLE_SHARE = 0.75
_MOSAIC_HOPS = 2
"""To an aperture. A flash between two looks' middles then loses 2 dB."""
_MOSAIC_RANGE_SHARE = 0.35
"""Tiles are smaller than for points, so that the aperture differs by under a quarter across each."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Picture:
    x_m: Floats
    y_m: Floats
    magnitude: Singles
    """[y, x] on the reference surface, over all polarizations. Its square is a point's RCS in m^2.

    With several widths of aperture, each is scaled to the noise of the first, so that they compete fairly.
    A mosaic is scaled so for the angle that each pixel is seen over, which leaves no seam between its tiles.
    """
    azimuth_deg: Singles
    aperture_deg: Singles
    """[y, x] the middle and the width of the aperture that gave each pixel. NaN where none did."""
    coherent: Samples | None
    """[polarization, y, x] the complex matched filter, if the picture is one coherent sum."""
    returns: Records | None
    """If asked for, the peaks that pass m1 in each subaperture; see `list_returns`."""
    sweep: Schedule
    counters: dict[str, int]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


class _Layers(NamedTuple):
    power: Singles
    azimuth_deg: Singles
    aperture_deg: Singles
    coherent: Samples | None
    returns: list[Records]
    first_pixel: tuple[int, int]


class _Part(NamedTuple):
    look: Weighed
    canvas: Canvas
    rendering: Rendering


def form_picture(
    collection: Collection,
    blocks: Iterable[PulseBlock],
    settings: Settings | None = None,
    *,
    detect: bool = False,
    other_apertures_deg: Sequence[float] = (),
    coherent: bool = False,
) -> Picture:
    """The GLRT image, or with `coherent` the matched filter of the whole flight.

    Of `settings`, the aperture, hop, site, center, extent, autofocus, enhancement and m1 apply.
    """
    return form_picture_on(
        LEVEL,
        collection,
        blocks,
        settings,
        detect=detect,
        other_apertures_deg=other_apertures_deg,
        coherent=coherent,
    )


def form_picture_on(
    reference: ReferenceSurface,
    collection: Collection,
    blocks: Iterable[PulseBlock],
    settings: Settings | None = None,
    *,
    detect: bool = False,
    other_apertures_deg: Sequence[float] = (),
    coherent: bool = False,
) -> Picture:
    """As `form_picture`, on a DEM."""
    settings, stream = settings or Settings(), iter(blocks)
    if coherent and (detect or other_apertures_deg or settings.enhance or settings.autofocus):
        raise InputError(
            "--coherent is the plain sum of all pulses: "
            "leave out --detections, --enhance, --autofocus and all but one --aperture"
        )
    if settings.enhance and reference is not LEVEL:
        raise InputError("--enhance works on level ground: leave out --dem, or --enhance")
    channels = [n for n, each in enumerate(collection.channels) if each.antenna == collection.antennas[0]]
    polarizations = [collection.channels[n].polarization for n in channels]
    start = look_ahead(collection, stream, channels[0], settings)
    schedules = _schedules(collection, start, settings, other_apertures_deg, coherent=coherent)
    pixels_per_cell, warnings = (
        FINENESS if settings.enhance else _PIXELS_PER_CELL,
        sample_warnings(start.prefix.radar()),
    )
    whole, pixel_m = None, tile_pixel_m(max(schedules, key=lambda each: each.aperture_deg), pixels_per_cell)
    if coherent:
        # The whole beam makes the cell, and a mosaic is too large for more than one pixel to that.
        beam_deg = min(collection.beam_deg or _WIDEST_BEAM_DEG, _WIDEST_BEAM_DEG)
        pixel_m = min(pixel_m, tile_pixel_m(replace(schedules[0], aperture_deg=beam_deg), 1))
    if geometry := start.spotlight:
        finest_deg = (
            _coherent_span_deg(collection, start)
            if coherent
            else max(each.aperture_deg for each in schedules)
        )
        lavish = bool(start.whole_deg) and not settings.enhance
        whole = make_canvas(geometry, settings, finest_deg, pixels_per_cell, lavish=lavish)
        warnings = imaging_warnings(geometry, whole.center_m, whole.extent_m) + warnings

    pool, counters, two_sided = ThreadPool(), Counter[str](), []

    def part(pool: ThreadPool, look: Weighed) -> _Part | None:
        canvas = whole or tile_canvas(schedules[0], look.subaperture.tile, pixel_m, pixels_per_cell)
        look = _evenly_weighted(look) if coherent else look
        return canvas and _Part(
            look, canvas, render(pool, look, canvas, settings, polarizations, detect=detect)
        )

    def parts() -> Iterator[_Part]:
        for looks in looks_of(
            collection, chain(start.blocks, stream), channels, schedules, counters, reference
        ):
            for each in filter(None, pool.map(part, looks)):
                counters.update(each.rendering.counters)
                if reference is not LEVEL:
                    x_m, y_m = each.canvas.x_m, each.canvas.y_m
                    counters[DEM_COUNTERS[covers(reference, (x_m[0], x_m[-1], y_m[0], y_m[-1]))]] += 1
                if (footprint := each.look.subaperture.footprint) and not footprint.is_one_sided:
                    two_sided.append(sharpness_of(each.look, each.rendering))
                yield each

    layers = _coherent_sum(parts(), len(channels)) if coherent else _strongest(parts(), schedules[0])
    notes = polarimetric_notes(polarizations) if detect else ()
    if whole:
        x_m, y_m = whole.x_m, whole.y_m
    else:
        y_m, x_m = (
            (first + np.arange(count)) * pixel_m
            for first, count in zip(layers.first_pixel, layers.power.shape, strict=True)
        )
    picture = Picture(
        x_m=x_m,
        y_m=y_m,
        magnitude=np.sqrt(layers.power),
        azimuth_deg=layers.azimuth_deg,
        aperture_deg=layers.aperture_deg,
        coherent=layers.coherent,
        returns=np.concatenate(layers.returns) if detect else None,
        sweep=schedules[0],
        counters={name: int(count) for name, count in counters.items()},
        notes=notes,
        warnings=tuple(warnings),
    )
    if two_sided and not schedules[0].site_m:
        picture = _one_sided(picture, two_sided)
    return picture if whole else _cropped(picture)


def _schedules(
    collection: Collection,
    start: Start,
    settings: Settings,
    other_apertures_deg: Sequence[float],
    *,
    coherent: bool,
) -> list[Schedule]:
    """One for each width of aperture. For a `coherent` sum, subapertures abut, and hold each pulse once."""
    geometry, widths_deg = start.spotlight, [settings.aperture_deg or start.whole_deg, *other_apertures_deg]
    for width_deg in other_apertures_deg:
        Settings(aperture_deg=width_deg)  # Refuses one that is out of range.
    if geometry is None:
        hops = 1 if coherent else _MOSAIC_HOPS
        return [
            _mosaic_schedule(collection, start, replace(settings, aperture_deg=each), hops)
            for each in widths_deg
        ]
    if not coherent:
        return [make_schedule(geometry, each, settings.hop_deg) for each in widths_deg]
    aperture_deg = settings.aperture_deg or default_aperture_deg(geometry)
    if math.isfinite(span_deg := _coherent_span_deg(collection, start)):
        aperture_deg = span_deg / math.ceil(span_deg / aperture_deg)
    return [make_schedule(geometry, aperture_deg, aperture_deg)]


def _mosaic_schedule(collection: Collection, start: Start, settings: Settings, hops: int) -> Schedule:
    schedule = tiled_schedule(start.prefix, settings, collection.beam_deg, _MOSAIC_RANGE_SHARE)
    return (
        schedule if settings.hop_deg and hops > 1 else replace(schedule, hop_deg=schedule.aperture_deg / hops)
    )


def _coherent_span_deg(collection: Collection, start: Start) -> float:
    assert start.spotlight
    return start.whole_deg or (collection.pulses or math.inf) * abs(start.spotlight.pulse_spacing_deg)


def _strongest(parts: Iterable[_Part], first: Schedule) -> _Layers:
    mosaic = Mosaic([np.full((1, 1), blank, np.float32) for blank in (0, np.nan, np.nan)])
    only_image, returns = None, []
    for count, (look, canvas, rendering) in enumerate(parts):
        power, azimuth_deg, aperture_deg = mosaic.window(canvas.first_pixel, rendering.power.shape)
        own_power = rendering.power * np.float32(rendering.width_deg / first.aperture_deg)
        stronger = own_power > power
        if look.subaperture.footprint:
            # A look that was cut short is coarse. It only fills in where no whole one sees.
            is_whole, has_whole = (
                each >= _WHOLE_SHARE * first.aperture_deg
                for each in (look.subaperture.width_deg, aperture_deg)
            )
            stronger = np.where(has_whole == is_whole, stronger, is_whole & rendering.visible)
        np.copyto(power, own_power, where=stronger)
        np.copyto(azimuth_deg, look.subaperture.azimuth_deg, where=stronger)
        np.copyto(aperture_deg, look.subaperture.width_deg, where=stronger)
        only_image = None if count else rendering.image
        if rendering.returns is not None:
            returns.append(rendering.returns)
    power, azimuth_deg, aperture_deg = mosaic.layers()
    return _Layers(power, azimuth_deg, aperture_deg, only_image, returns, mosaic.first_pixel)


def _evenly_weighted(look: Weighed) -> Weighed:
    """Without the taper. A tile's pulses still count for their angle, or a hover would add a ring."""
    _, aperture, _ = look
    weight = 1.0 * (aperture.weight > 0)
    if look.subaperture.footprint:
        weight = aperture.weight / taper(np.clip(aperture.xi * SPREAD / XI_SPREAD, -0.5, 0.5))
    return look._replace(aperture=aperture._replace(weight=weight / weight.sum(axis=1, keepdims=True)))


def _coherent_sum(parts: Iterable[_Part], channels: int) -> _Layers:
    """With the same weight for every pulse; in a mosaic, for every degree over which a pixel is lit."""
    mosaic = Mosaic([np.zeros((channels, 1, 1), np.complex64), np.zeros((1, 1), np.float32)])
    for look, canvas, rendering in parts:
        total, pulses = mosaic.window(canvas.first_pixel, rendering.power.shape)
        count = np.float32(
            look.subaperture.width_deg
            if look.subaperture.footprint
            else np.count_nonzero(look.aperture.weight[0])
        )
        assert rendering.image is not None
        total += rendering.image * count
        pulses += rendering.visible * count if look.subaperture.footprint else count
    total, pulses = mosaic.layers()
    total /= np.maximum(pulses, 1)
    nowhere = np.full(total.shape[1:], np.nan, np.float32)
    return _Layers(power_of(total), nowhere, nowhere, total, [], mosaic.first_pixel)


def _one_sided(picture: Picture, looks: list[Sharpness]) -> Picture:
    """Without the mirror image, where that can be told."""
    mirrored, note = mirror_side(looks, picture.x_m, picture.y_m, picture.magnitude)
    returns = picture.returns
    if mirrored is not None:
        picture.magnitude[mirrored] = 0
        picture.azimuth_deg[mirrored] = picture.aperture_deg[mirrored] = np.nan
        if picture.coherent is not None:
            picture.coherent[:, mirrored] = 0
        if returns is not None:
            returns = returns[
                ~mirrored[
                    nearest_pixels(picture.y_m, returns["y"]), nearest_pixels(picture.x_m, returns["x"])
                ]
            ]
    return dataclasses.replace(picture, returns=returns, notes=(*picture.notes, note))


def _cropped(picture: Picture) -> Picture:
    """To the pixels that show anything."""
    if not picture.magnitude.any():
        return picture
    rows, columns = (np.flatnonzero(picture.magnitude.any(axis=axis))[[0, -1]] for axis in (1, 0))
    part = slice(rows[0], rows[1] + 1), slice(columns[0], columns[1] + 1)
    return dataclasses.replace(
        picture,
        x_m=picture.x_m[part[1]],
        y_m=picture.y_m[part[0]],
        magnitude=picture.magnitude[part],
        azimuth_deg=picture.azimuth_deg[part],
        aperture_deg=picture.aperture_deg[part],
        coherent=None if picture.coherent is None else picture.coherent[:, *part],
    )
