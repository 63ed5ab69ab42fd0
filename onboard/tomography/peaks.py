"""From a subaperture of three or more antennas to its spots: one for each scatterer, two in a shared cell."""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats, Records
from onboard.ifsar.background import TILE_CELLS, measure_background
from onboard.ifsar.detection import POOL, power_image
from onboard.ifsar.exposure import detection_image
from onboard.ifsar.sidelobes import stand_clear
from onboard.ifsar.spots import FOCUSED, MAXIMUM, MOVING, RIDGE, Exposure, Lobes, lobes_of
from onboard.imaging.aperture import Aperture, Coverage
from onboard.imaging.patch import unproject
from onboard.imaging.polar_format import FOR_DETECTION
from onboard.kernels.crew import Crew
from onboard.settings import Plan, Tomography
from onboard.tomography.baselines import rayleigh_m
from onboard.tomography.refocus import Refocuser
from onboard.tomography.splitting import FIT

_PASSES = 7
_LAYERS_PER_RESOLUTION = 8


class Found(NamedTuple):
    spots: Records
    fits: Records
    is_clear: Bools
    """Of the lobes of stronger spots."""


def expose_all(crew: Crew, aperture: Aperture, coverage: Coverage, plan: Plan) -> Exposure:
    """The exposure for any number of channels."""
    patch, image = detection_image(crew, aperture, plan.center_m, plan.extent_m, plan.heights_m)
    channels = len(image.pixels)
    in_pairs = (
        np.concatenate([image.pixels, np.zeros_like(image.pixels[:1])]) if channels % 2 else image.pixels
    )
    power = power_image(crew, image._replace(pixels=in_pairs))
    tile_pixels = round(TILE_CELLS * FOR_DETECTION.pixel_oversampling / POOL) * POOL
    background = measure_background(power.m1, float(power.pooled.max()), channels, plan.m1, tile_pixels)
    return Exposure(aperture, coverage, patch, image, power, background, 0.0)


def positions_m(spots: Records) -> Floats:
    return np.stack([spots[axis] for axis in "xyz"], axis=1)


def start(exposure: Exposure, spots: Records, chosen: Bools) -> None:
    """Put the chosen spots on the image's plane, to be refocused."""
    points_m = unproject(exposure.patch, spots["down_m"][chosen], spots["cross_m"][chosen])
    _send(spots, np.flatnonzero(chosen), points_m)


def resolve_spots(
    crew: Crew, exposure: Exposure, plan: Plan, tomography: Tomography, spots: Records
) -> Found:
    """Refocus the maxima, the ridges that they leave unexplained, and then whatever shares their cells."""
    refocuser, lobes = Refocuser(crew, exposure, plan, tomography), lobes_of(exposure)
    fits, none = np.zeros(len(spots), FIT), np.zeros(len(spots), np.bool_)
    if plan.detect == "pixels":
        start(exposure, spots, ~none)
    else:
        start(exposure, spots, stand_clear(spots, spots["kind"] == MAXIMUM, none, lobes, 0.5))
        refocuser.refocus(spots, fits, _PASSES)
        ridges = spots["kind"] == RIDGE
        start(exposure, spots, stand_clear(spots, spots["state"] == FOCUSED, ridges, lobes) & ridges)
    refocuser.refocus(spots, fits, _PASSES)

    # A partner follows its spot, which keeps them in order of range.
    counts = 1 + ((fits["order"] == 2) & np.isin(spots["state"], (FOCUSED, MOVING)))
    spots, fits, partners = (
        np.repeat(spots, counts),
        np.repeat(fits, counts),
        np.cumsum(counts)[counts > 1] - 1,
    )
    spots["xi"][partners], spots["sharpness"][partners] = 0.0, 1.0
    _send(spots, partners, fits["partner_m"][partners])
    refocuser.refocus(spots, fits, _PASSES)
    if plan.detect == "pixels":
        return Found(spots, fits, np.ones(len(spots), np.bool_))

    layer_m = rayleigh_m(refocuser.kz) / _LAYERS_PER_RESOLUTION
    count = max(round(tomography.interval_m / refocuser.normal[2] / layer_m), 1)
    turns = (positions_m(spots) @ refocuser.normal) * refocuser.normal[2] / tomography.interval_m
    return Found(
        spots, fits, _stand_clear_in_layers(spots, fits, lobes, np.floor(turns * count) % count, count)
    )


def _send(spots: Records, indices: np.ndarray, points_m: Floats) -> None:
    is_finite = np.isfinite(points_m).all(axis=1)
    for axis, values_m in zip("xyz", points_m[is_finite].T, strict=True):
        spots[axis][indices[is_finite]] = values_m
    spots["state"][indices[is_finite]] = MOVING


def _stand_clear_in_layers(spots: Records, fits: Records, lobes: Lobes, layers: Floats, count: int) -> Bools:
    """A lobe keeps the elevation of its source. So a spot that was told from the other scatterer in its
    cell need only stand clear of those in its own layer of elevation and the next ones.
    """
    focused, none = spots["state"] == FOCUSED, np.zeros(len(spots), np.bool_)
    is_clear = stand_clear(spots, focused, none, lobes)
    shared = focused & (fits["order"] == 2)
    for layer in np.unique(layers[shared]):
        near = np.flatnonzero(focused & ((layers - layer + 1) % count <= 2))
        nearby, own = spots[near], shared[near] & (layers[near] == layer)
        is_clear[near[own]] = stand_clear(nearby, focused[near], none[near], lobes)[own]
        spots["leakage"][near[own]] = nearby["leakage"][own]
    return is_clear
