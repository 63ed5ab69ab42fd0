"""One look's part of a picture."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats, Ints, Records, Samples, Singles
from onboard.detection.thresholds import chosen_m1
from onboard.geometry.beam import is_lit, swath_m
from onboard.geometry.reference import heights_at
from onboard.geometry.tiles import Tile
from onboard.imaging.ground import form_ground_image
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.pulses import Polarization
from onboard.model.settings import Settings
from onboard.products.pictures.framing import Canvas, free_of_aliases
from onboard.products.pictures.looks import focused
from onboard.products.pictures.returns import detect_returns, list_returns
from onboard.products.sparse.chips import Recipe
from onboard.products.sparse.image import enhance_plane, paint
from onboard.scheduling.aperture import Aperture
from onboard.scheduling.subaperture import Weighed


class Rendering(NamedTuple):
    """Arrays [..., y, x] on the look's canvas. They are zero where it shows nothing."""

    power: Singles
    image: Samples | None
    """None if it is enhanced."""
    visible: Bools
    width_deg: Floats | float
    """The azimuth over which each pixel is seen."""
    returns: Records | None
    counters: dict[str, int]


def render(
    pool: ThreadPool,
    look: Weighed,
    canvas: Canvas,
    settings: Settings,
    polarizations: Sequence[Polarization | None],
    *,
    detect: bool,
) -> Rendering:
    (subaperture, aperture, _), (x_m, y_m, *_), counters = look, canvas, {}
    m1, found, z_m = (
        chosen_m1(settings, len(polarizations)),
        None,
        subaperture.plane_m + heights_at(subaperture.reference, x_m, y_m[:, None]),
    )
    if settings.autofocus:
        aperture = focused(pool, aperture, canvas, float(z_m.mean()))
        counters["subapertures_autofocused"] = int(aperture is not look.aperture)
    if footprint := subaperture.footprint:
        visible = is_lit(
            footprint._replace(ranges_m=swath_m(footprint, float(z_m.mean())) or (0.0, 0.0)),
            x_m,
            y_m[:, None],
            z_m,
        )
        visible[[0, -1]] = visible[:, [0, -1]] = False  # Those pixels are the neighboring tiles'.
        width_deg: Floats | float = subaperture.width_deg * _widening(aperture, subaperture.tile, x_m, y_m)
    else:
        width_deg = subaperture.width_deg
        visible = (
            np.ones((len(y_m), len(x_m)), np.bool_)
            if settings.enhance
            else free_of_aliases(aperture, x_m, y_m)
        )

    if settings.enhance:
        peaks = enhance_plane(pool, aperture, canvas.center_m, canvas.extent_m, Recipe(m1, settings.lp))
        counters["chips_unconverged"] = peaks.unconverged_chips
        image, power, (east_m, north_m, _) = None, paint(peaks, x_m, y_m) * visible, peaks.position_m.T
        found = list_returns(east_m, north_m, peaks.amplitude, peaks.noise, polarizations)
        if subaperture.footprint:
            found = found[visible[nearest_pixels(y_m, found["y"]), nearest_pixels(x_m, found["x"])]]
    else:
        image = form_ground_image(pool, aperture, x_m, y_m, z_m)
        if detect:
            found = detect_returns(image, (x_m, y_m), visible, canvas.pixels_per_cell, m1, polarizations)
        image *= visible
        power = power_of(image)
    if found is not None:
        found["subaperture"], found["azimuth_deg"] = subaperture.number, subaperture.azimuth_deg
    return Rendering(power, image, visible, width_deg, found if detect else None, counters)


def _widening(aperture: Aperture, tile: Tile, x_m: Floats, y_m: Floats) -> Floats:
    """[y, x] the azimuth that the track spans from each pixel, over that from the tile's center."""
    early_m, _, late_m = aperture.nodes[0, :, :2] @ [1, 1j]

    def span_rad(place_m: Any) -> Any:
        return np.abs(np.angle((late_m - place_m) * np.conj(early_m - place_m)))

    return np.asarray(span_rad(x_m + 1j * y_m[:, None]) / span_rad(complex(tile.x_m, tile.y_m)))


def power_of(image: Samples) -> Singles:
    return np.asarray((image.real**2 + image.imag**2).sum(axis=0))


def nearest_pixels(axis_m: Floats, values_m: Floats) -> Ints:
    return np.asarray(np.rint(np.interp(values_m, axis_m, np.arange(len(axis_m)))), np.int64)
