"""The two antennas' images multiplied, and multilooked in blocks of pixels.

The images share one patch, so a block's phase is the carrier times the excess of `height.locate`, less whole
cycles. The envelopes lie apart by that same excess, with no cycle missing: the range shift.
"""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Records, Samples
from onboard.compression.taper import PEDESTAL, SIDELOBE_DB, even_offsets, taper
from onboard.imaging.patch import Patch, cell_m
from onboard.imaging.polar_format import FOR_REGIONS, PatchImage
from onboard.kernels.jit import lean_kernel
from onboard.scheduling.aperture import Aperture

BLOCK_PIXELS = 3
"""A side. That is about two independent samples, which is the least that lets their weights differ."""
BLOCK = np.dtype(
    [
        ("product", "c16"),  # the first antenna's pixels times the second's conjugates, summed
        ("powers", "f8", 2),
        ("down_m", "f8"),  # the centroid of its power, which is where its phase belongs
        ("cross_m", "f8"),
        ("window", "c16"),  # `product` summed over the block and its eight neighbors
        ("coherence", "f8"),  # in that window
        ("noise", "f8"),  # there too: the power of a pixel that the antennas do not share
        ("is_ground", "?"),
        ("phase_rad", "f8"),
        ("variance", "f8"),  # of the phase, as a part of a sum over many blocks
        ("sharpness", "f8"),  # the power of the pixels' slope in range
        ("shift", "f8"),  # the range shift as a phase, times `sharpness`
        ("shift_variance", "f8"),
        ("region", "i8"),
    ],
    align=True,
)

_FALSE_ALARMS = 1e-4
"""The chance that a window of noise passes as coherent. Those that do are too few to make a region."""
_LEAST_BLOCK_SNR = 1.0
"""A weaker block may be water or shadow that owes its window's coherence to the shore."""
_LAYOVER_LOSS = 0.05
"""The coherence that two equal layers lose when they lie a tenth of a cycle apart."""
_LEAST_NOISE_SHARE = 1 / 9
"""A block is a third of a window wide, and so keeps this share of the loss that a fringe causes."""
_NOISE_SCATTER = 2.0
"""Few windows' noise exceeds the image's median by this factor by chance."""
_SIDELOBE_MARGIN = 4.0
"""In power. A return may straddle two blocks each way, and its sidelobes then fill a block twice as well."""

_OFFSETS = even_offsets(256)
_SPECTRUM = taper(_OFFSETS) ** 2
_CELLS_PER_SAMPLE = float(np.mean(_SPECTRUM**2) / np.mean(_SPECTRUM) ** 2)
"""Along one axis: tapered speckle has an independent sample in so many resolution cells."""


def _slope_taps() -> tuple[float, ...]:
    """Weights on the differences of the pixels 1, 2 and 3 to either side, fitted to the tapered band."""
    rad_per_pixel, weight = 2 * np.pi * _OFFSETS / FOR_REGIONS.pixel_oversampling, np.sqrt(_SPECTRUM)
    responses = 2 * np.sin(np.outer(rad_per_pixel, [1, 2, 3]))
    return tuple(np.linalg.lstsq(responses * weight[:, None], rad_per_pixel * weight)[0].tolist())


def _neighbors_share() -> float:
    lags = np.arange(-4 * BLOCK_PIXELS, 4 * BLOCK_PIXELS + 1)
    correlation = (
        np.cos(2 * np.pi * np.outer(lags, _OFFSETS) / FOR_REGIONS.pixel_oversampling) @ _SPECTRUM
    ) ** 2
    return float(np.average(np.minimum(np.abs(lags) / BLOCK_PIXELS, 1), weights=correlation))


NEIGHBORS_SHARE = _neighbors_share()
"""Along one axis: the part of a block's `variance` that is its covariance with the blocks beside it."""
_SLOPE_TAPS = _slope_taps()
_TAP_REACH = len(_SLOPE_TAPS)


class Interferogram(NamedTuple):
    blocks: Records
    """[cross, down] of `BLOCK`."""
    block_m: tuple[float, float]
    """Down and across."""
    block_pixels: int
    """Over all polarizations."""


def form_interferogram(aperture: Aperture, patch: Patch, image: PatchImage, antennas: int) -> Interferogram:
    """Of the first two antennas, summed over the polarizations. Only blocks of ground are filled in whole."""
    channels, rows, columns = image.pixels.shape
    blocks = np.zeros((rows // BLOCK_PIXELS, max(columns - 2 * _TAP_REACH, 0) // BLOCK_PIXELS), BLOCK)
    block_pixels = BLOCK_PIXELS**2 * channels // antennas
    pixels_per_sample = float(np.prod(_CELLS_PER_SAMPLE * cell_m(aperture, patch) / image.pixel_m))
    _multilook(image, antennas, blocks)
    _measure_windows(blocks, block_pixels, pixels_per_sample)
    if blocks["is_ground"].any():
        block_cells = BLOCK_PIXELS * np.divide(image.pixel_m, cell_m(aperture, patch))
        _reject_sidelobes(blocks, block_cells[0])
        _reject_sidelobes(blocks.T, block_cells[1])
        floor = float(np.median(blocks["noise"][blocks["noise"] > 0]))
        most_loss = _LAYOVER_LOSS + _NOISE_SCATTER * _baseline_loss(aperture, patch)
        _measure_ground(image, antennas, block_pixels, pixels_per_sample, floor, most_loss, blocks)
    down_m, cross_m = image.pixel_m
    return Interferogram(blocks, (BLOCK_PIXELS * down_m, BLOCK_PIXELS * cross_m), block_pixels)


def _baseline_loss(aperture: Aperture, patch: Patch) -> float:
    """The coherence that level ground loses because the antennas see it in bands that lie apart."""
    first, second = patch.plane_waves[:2, 1, 1]
    bands_apart = (second / first - 1) * aperture.carrier_rad_per_m / aperture.band_rad_per_m
    return float(1 - taper(_OFFSETS) @ taper(_OFFSETS + bands_apart) / _SPECTRUM.sum())


def _reject_sidelobes(blocks: Records, block_cells: float) -> None:
    """Those of each row's strongest block. They are as coherent as ground, and have their source's phase."""
    power = blocks["powers"][..., 0]
    cells = np.abs(np.arange(power.shape[1]) - power.argmax(axis=1)[:, None]) * block_cells
    amplitude = np.minimum(10 ** (-SIDELOBE_DB / 20), PEDESTAL / (np.pi * np.maximum(cells, 1)))
    blocks["is_ground"] &= power > _SIDELOBE_MARGIN * amplitude**2 * power.max(axis=1)[:, None]


@lean_kernel
def _multilook(image: PatchImage, antennas: int, blocks: Records) -> None:
    pixels = image.pixels
    for row in range(blocks.shape[0]):
        for column in range(blocks.shape[1]):
            product, first_power, second_power, down, cross = 0j, 0.0, 0.0, 0.0, 0.0
            for channel in range(0, len(pixels), antennas):
                for y in range(row * BLOCK_PIXELS, (row + 1) * BLOCK_PIXELS):
                    for step in range(BLOCK_PIXELS):
                        x = _TAP_REACH + column * BLOCK_PIXELS + step
                        first, second = complex(pixels[channel, y, x]), complex(pixels[channel + 1, y, x])
                        one, other = first.real**2 + first.imag**2, second.real**2 + second.imag**2
                        product += first * second.conjugate()
                        first_power, second_power = first_power + one, second_power + other
                        down, cross = down + (one + other) * x, cross + (one + other) * y
            block, total = blocks[row, column], first_power + second_power
            block["product"], block["powers"][0], block["powers"][1] = product, first_power, second_power
            block["down_m"] = image.first_m[0] + down / total * image.pixel_m[0]
            block["cross_m"] = image.first_m[1] + cross / total * image.pixel_m[1]


@lean_kernel
def _measure_windows(blocks: Records, block_pixels: int, pixels_per_sample: float) -> None:
    # A window holds more samples than its area says, since those at its edges reach in from outside.
    samples = (np.sqrt(9 * block_pixels / pixels_per_sample) + 0.4) ** 2
    least_coherence = np.sqrt(1 - _FALSE_ALARMS ** (1 / (samples - 1)))
    for row in range(1, blocks.shape[0] - 1):
        for column in range(1, blocks.shape[1] - 1):
            window, first_power, second_power = 0j, 0.0, 0.0
            for y in range(row - 1, row + 2):
                for x in range(column - 1, column + 2):
                    other = blocks[y, x]
                    window += other["product"]
                    first_power, second_power = (
                        first_power + other["powers"][0],
                        second_power + other["powers"][1],
                    )
            block, power = blocks[row, column], np.sqrt(first_power * second_power)
            shared = np.sqrt(window.real**2 + window.imag**2)
            if 0 < power < np.inf:
                block["window"], block["coherence"] = window, shared / power
                block["noise"] = (
                    max(power - shared, 1e-6 * power) / (9 * block_pixels) * samples / (samples - 1)
                )
                block["is_ground"] = shared > least_coherence * power


@lean_kernel
def _measure_ground(
    image: PatchImage,
    antennas: int,
    block_pixels: int,
    pixels_per_sample: float,
    floor: float,
    most_loss: float,
    blocks: Records,
) -> None:
    """`floor` is the noise where no two layers mix. Ground loses at most `most_loss` of coherence besides."""
    pixels, rad_per_pixel = image.pixels, image.carrier_rad_per_m * image.pixel_m[0]
    for row in range(blocks.shape[0]):
        for column in range(blocks.shape[1]):
            block = blocks[row, column]
            if not block["is_ground"]:
                continue
            noise, turn = block["noise"], block["window"].conjugate() / abs(block["window"])
            shared = (block["product"] * turn).real
            is_weak = not shared > _LEAST_BLOCK_SNR * noise * block_pixels
            noise *= _share_beside_fringe(blocks, row, column)
            most_noise = most_loss * abs(block["window"]) / (9 * block_pixels)
            if is_weak or noise - _NOISE_SCATTER * floor > most_noise:
                block["is_ground"] = False
                continue
            block["variance"] = noise * pixels_per_sample / shared
            skew, sharpness = 0j, 0j
            for channel in range(0, len(pixels), antennas):
                for y in range(row * BLOCK_PIXELS, (row + 1) * BLOCK_PIXELS):
                    first, second = pixels[channel, y], pixels[channel + 1, y]
                    for step in range(BLOCK_PIXELS):
                        x = _TAP_REACH + column * BLOCK_PIXELS + step
                        one, other = _slope(first, x), _slope(second, x).conjugate()
                        skew += (first[x] * other - one * second[x].conjugate()) / 2
                        sharpness += one * other
            turn = block["product"].conjugate() / abs(block["product"])
            block["sharpness"], block["shift"] = (sharpness * turn).real, (skew * turn).real * rad_per_pixel
            block["shift_variance"] = noise * pixels_per_sample * abs(sharpness) * rad_per_pixel**2


@lean_kernel
def _share_beside_fringe(blocks: Records, row: int, column: int) -> float:
    """Of a window's noise. The rest is only the ground's slope, which turns the phase across the window."""
    middle, aligned = blocks[row, column], 0.0
    for line in blocks[row - 1 : row + 2]:
        for block in line[column - 1 : column + 2]:
            window = block["window"] if block["coherence"] > 0 else middle["window"]
            aligned += (block["product"] * window.conjugate()).real / abs(window)
    power = abs(middle["window"]) / middle["coherence"]
    return float(
        min(max((power - aligned) / (power - abs(middle["window"]) + 1e-6 * power), _LEAST_NOISE_SHARE), 1)
    )


@lean_kernel
def _slope(pixels: Samples, x: int) -> complex:
    slope = 0j
    for n in range(_TAP_REACH):
        slope += _SLOPE_TAPS[n] * (pixels[x + n + 1] - pixels[x - n - 1])
    return slope
