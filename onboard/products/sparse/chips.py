"""Sparse recovery of a chip: a part of the scene so small that plane waves focus it.

The chip is imaged as usual, which keeps distant sidelobes out of it. Its spectrum is then divided by the
taper, which gives back the full resolution and white noise.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.spatial import KDTree

from onboard.arrays import Bools, Complexes, Floats, Ints, Records, Samples
from onboard.compression.taper import NOISE_GAIN, PEDESTAL, taper
from onboard.detection.cfar import BLOCK_CELLS, measure_cfar_map
from onboard.detection.detections import CELL, DETECTION, FOCUSED, MOVING
from onboard.height.locate import locate_in
from onboard.imaging.patch import Patch, cell_m
from onboard.imaging.polar_format import FOR_REGIONS, PatchImage, alias_free_m, form_patch
from onboard.imaging.polar_kernels import SIGHT_ROWS, sight_pulses
from onboard.kernels.thread_pool import ThreadPool
from onboard.products.sparse.band import Band
from onboard.products.sparse.solver import recover
from onboard.scheduling.aperture import Aperture

FINENESS = 4
"""Unknowns to a resolution cell, each way."""
_MARGIN_CELLS = 10
_FADE_CELLS = 5
_LEAST_HALF_CELLS = 20
"""A smaller chip would have too little noise in it to measure."""
_BLOCK_PIXELS = round(BLOCK_CELLS * FOR_REGIONS.pixel_oversampling)
_BACKGROUND_QUANTILE = 0.7
"""Of its blocks: one weight serves a chip, and its rim may lie beyond the clutter."""
_REACH_CELLS = 10
_MODEL_ERROR = 0.015
"""Of the strongest return. The weight is at least this, so that imaging errors do not become scatterers."""
_FLICKER = 0.3
"""Of the weight. Less than this is turned on by the part of a neighbor that the penalty left unfitted."""
_GRID_ERROR = 0.03
"""What grid points leave unfitted of a scatterer between them shows within two cells of it."""
_ITERATIONS = 100


Medium = Callable[[Floats], Complexes]
"""The factor on an echo of what lies between the radar and the scatterers, at 4 pi f / c."""


class Recipe(NamedTuple):
    m1: float
    """Noise or clutter turns a scatterer on about as often as noise passes this."""
    p: float | None = None
    medium: Medium | None = None
    tolerance: float = 0.005
    """Two scatterers in a cell fit hardly better than three, so only a tight minimum tells them apart."""


class ChipPeaks(NamedTuple):
    down_m: Floats
    cross_m: Floats
    """[peak] in the patch's image."""
    amplitude: Samples
    """[channel, peak] as a pixel of that image would have it, if the peak were alone."""
    noise: float
    """The variance of a pixel's noise in one channel."""
    converged: bool


def enhance_chip(
    pool: ThreadPool, aperture: Aperture, patch: Patch, half_m: Floats, recipe: Recipe
) -> ChipPeaks:
    """The scatterers within `half_m` [down, across] of the patch's center, and some beyond."""
    m1, p, medium, tolerance = recipe
    cells_m, period_m = cell_m(aperture, patch), np.array(alias_free_m(aperture, patch))
    down_m, cross_m = np.maximum(
        half_m + _MARGIN_CELLS * cells_m, np.minimum(_LEAST_HALF_CELLS * cells_m, period_m / 2)
    ).tolist()
    image = form_patch(pool, aperture, patch, (-down_m, down_m), cross_m, FOR_REGIONS)
    channels, *shape = image.pixels.shape
    power = (image.pixels.real**2 + image.pixels.imag**2).sum(axis=0)
    cfar = measure_cfar_map(power, float(power.max()), channels, m1, _BLOCK_PIXELS)
    noise, threshold = (float(np.quantile(each, _BACKGROUND_QUANTILE)) for each in cfar[:2])
    if not power.max() > threshold / NOISE_GAIN**2:
        return ChipPeaks(np.zeros(0), np.zeros(0), image.pixels[:, 0, :0].copy(), noise, True)

    pixels_per_cell = (cells_m / image.pixel_m)[::-1]
    data, seen, wavenumber = _white_spectrum(aperture, patch, image, pixels_per_cell)
    response = (seen * medium(wavenumber)).astype(np.complex64) if medium else seen
    rows, columns = (
        fft.next_fast_len(round(FINENESS * cells), real=True) for cells in shape / pixels_per_cell
    )
    band = Band(response, (max(rows, shape[0]), max(columns, shape[1])), _REACH_CELLS * FINENESS)
    weight = max(np.sqrt(threshold) / NOISE_GAIN, _MODEL_ERROR * np.sqrt(float(power.max())))
    p = p or 1.0
    found = recover(band, data, weight, p, iterations=_ITERATIONS, tolerance=tolerance)

    # A scatterer between grid points turns on several, and a close pair may turn on a weak one between them.
    on = found.unknowns[0] != 0
    place, amplitude = _gather(np.argwhere(on).astype(float), found.unknowns[:, on], 1.5, 1.0)
    place, amplitude = _gather(place, amplitude, FINENESS / 2, 0.75)
    size = np.linalg.norm(amplitude, axis=0)
    firm = size > _FLICKER * weight
    one, other = KDTree(place).query_pairs(2 * FINENESS, output_type="ndarray").T
    for near, far in ((one, other), (other, one)):
        firm[far[size[far] < _GRID_ERROR * size[near]]] = False
    place, amplitude, size = place[firm], amplitude[:, firm], size[firm]
    amplitude *= 1 + weight * (1 + size / weight) ** (p - 1) / size  # what the penalty took
    cross_pixels, down_pixels = (place * shape / found.unknowns.shape[1:]).T
    return ChipPeaks(
        image.first_m[0] + down_pixels * image.pixel_m[0],
        image.first_m[1] + cross_pixels * image.pixel_m[1],
        amplitude,
        noise,
        found.converged,
    )


def locate_peaks(pool: ThreadPool, patch: Patch, found: ChipPeaks, xi: Floats | float = 0.0) -> Records:
    """A detection for each peak of two antennas, FOCUSED where its phase gives it a place in the scene.

    `xi` is the look angle that each one's energy comes from.
    """
    detections = np.zeros(len(found.down_m), DETECTION)
    detections["down_m"], detections["cross_m"], detections["noise"] = (
        found.down_m,
        found.cross_m,
        found.noise,
    )
    detections["xi"], detections["power"] = xi, (np.abs(found.amplitude) ** 2).sum(axis=0)
    detections["kind"], detections["column"], detections["sharpness"] = CELL, np.arange(len(detections)), 1.0
    # The amplitudes stand in for the pixels that are read.
    image = PatchImage(np.ascontiguousarray(found.amplitude[:, None]), (0.0, 0.0), (1.0, 1.0), 0.0)
    locate_in(pool, image, patch, 0.0, detections, np.arange(len(detections)))
    detections["state"][detections["state"] == MOVING] = FOCUSED
    return detections


def _white_spectrum(
    aperture: Aperture, patch: Patch, image: PatchImage, pixels_per_cell: Floats
) -> tuple[Samples, Bools, Floats]:
    """[channel, row, column] scaled for `Band`; where all channels measured it; and at what 4 pi f / c."""
    channels, rows, columns = image.pixels.shape
    across, down = (_fade(*each) for each in zip((rows, columns), _FADE_CELLS * pixels_per_cell, strict=True))
    spectrum = fft.fft2(image.pixels * (across[:, None] * down).astype(np.float32))
    down_k = image.carrier_rad_per_m + 2 * np.pi * fft.fftfreq(columns, image.pixel_m[0])
    cross_k = 2 * np.pi * fft.fftfreq(rows, image.pixel_m[1])
    down_step, cross_step = down_k[1] - down_k[0], cross_k[1]
    skew, skew_step = cross_k[:, None] / down_k, cross_step / down_k

    sights = np.empty((channels, SIGHT_ROWS, aperture.weight.shape[1]))
    sight_pulses(aperture.geometry, patch, sights)
    response, seen = np.empty(spectrum.shape, np.float32), np.ones((rows, columns), np.bool_)
    for channel, weight in enumerate(aperture.weight):
        pulses = np.flatnonzero(weight)
        pulses = pulses[np.argsort(sights[channel, 2, pulses])]
        slopes, skews = sights[channel, 1:3, pulses].T
        below = np.cumsum(weight[pulses]) - weight[pulses] / 2
        share = np.interp(skew + skew_step / 2, skews, below) - np.interp(skew - skew_step / 2, skews, below)
        slope = np.interp(skew, skews, slopes)
        offset = (down_k / slope - aperture.carrier_rad_per_m) / aperture.band_rad_per_m
        offset_step = down_step / slope / aperture.band_rad_per_m
        response[channel] = share * taper(offset) * offset_step * (rows * columns)
        # The fade blurs the band's edges by a bin; gaps in the pulses hold nothing.
        seen &= (np.abs(offset) < 0.5 - offset_step / 2) & (
            share > 0.85 * PEDESTAL * skew_step / np.ptp(skews)
        )
    gain = seen / np.sqrt(max(int(np.count_nonzero(seen)), 1)) / np.where(seen, response, 1)
    return spectrum * gain.astype(np.float32), seen, down_k / slope


def _fade(pixels: int, width_pixels: float) -> Floats:
    from_edge = np.minimum(np.arange(pixels), np.arange(pixels)[::-1]) + 0.5
    return np.asarray(np.sin(np.pi / 2 * np.minimum(from_edge / width_pixels, 1)) ** 2)


def _gather(places: Floats, values: Samples, reach_pixels: float, share: float) -> tuple[Floats, Samples]:
    """Join each of `places` [item, (row, column)] to the strongest within reach, if it has at most `share` of
    that one's amplitude. Returns the centroids, and the summed `values` [channel, group].
    """
    size = np.linalg.norm(values, axis=0)
    order = np.argsort(-size, kind="stable")
    places, values, size = places[order], values[:, order], size[order]
    uphill: Ints = np.arange(len(places))
    pairs = KDTree(places).query_pairs(reach_pixels, output_type="ndarray")
    stronger, weaker = pairs[size[pairs[:, 1]] <= share * size[pairs[:, 0]]].T
    np.minimum.at(uphill, weaker, stronger)
    while (uphill[uphill] != uphill).any():
        uphill = uphill[uphill]
    tops, group = np.unique(uphill, return_inverse=True)
    summed = np.zeros((len(values), len(tops)), np.complex64)
    np.add.at(summed.T, group, values.T)
    moments = [np.bincount(group, size * axis) for axis in places.T]
    return np.stack(moments, axis=1) / np.bincount(group, size)[:, None], summed
