"""The polar format: a patch's image in three passes of short interpolations and FFTs.

It evaluates the plane-wave matched filter, sum_p w_p F_p(r_p + a_p down + b_p cross):

1. Each profile is read along the down-range axis and transformed. That gates out what lies nearer or
   farther, and puts all pulses on one grid of down-range wavenumbers k.
2. At each k, the pulses are spread onto a grid of cross-range wavenumbers k b/a, and transformed.
   Spreading takes any pulse spacing, gaps and all.
3. A transform over k gives the image.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats, Ints, Samples, Singles
from onboard.compression.interpolation import droop, shaped_taps
from onboard.compression.profiles import PROFILE_OVERSAMPLING
from onboard.errors import InputError
from onboard.geometry.table import REPEAT_RATE
from onboard.imaging.patch import Patch
from onboard.imaging.polar_kernels import (
    BATCH,
    SIGHT_ROWS,
    CrossGrid,
    DownGrid,
    cross_range_scratch,
    sight_pulses,
    to_cross_range,
    to_pixels,
    to_wavenumbers,
)
from onboard.kernels.fft import FftPlan, fast_size, plan_fft
from onboard.kernels.simd import LANES
from onboard.kernels.thread_pool import ThreadPool
from onboard.scheduling.aperture import Aperture

MOST_PIXELS_A_SIDE = 32768
_SPARE_WAVENUMBERS = 4
"""The gate widens the band by about this many bins on each side."""


class Quality(NamedTuple):
    pixel_oversampling: float
    grid_oversampling: float
    guard_pixels: int
    """The gate fades out over this many pixels beyond what is needed."""


FOR_DETECTION = Quality(pixel_oversampling=1.15, grid_oversampling=1.2, guard_pixels=4)
FOR_REGIONS = Quality(pixel_oversampling=1.15, grid_oversampling=2.0, guard_pixels=12)
FOR_PICTURES = Quality(pixel_oversampling=1.5, grid_oversampling=2.0, guard_pixels=12)


class PatchImage(NamedTuple):
    pixels: Samples
    """[channel, cross, down] at baseband: times exp(j carrier down), it is the matched filter."""
    first_m: tuple[float, float]
    """Down and cross of the first pixel."""
    pixel_m: tuple[float, float]
    carrier_rad_per_m: float


def alias_free_m(aperture: Aperture, patch: Patch) -> tuple[float, float]:
    """The periods, down and across, after which the sampling in frequency and angle repeats the scene."""
    _, a, b = patch.plane_waves[0].T.tolist()
    range_m = 1 / float(aperture.geometry[:, REPEAT_RATE].max())
    highest = aperture.carrier_rad_per_m + aperture.band_rad_per_m / 2
    return range_m / max(a), 4 * math.pi / (highest * abs(b[2] - b[0]) * aperture.pulse_spacing_xi)


def form_patch(
    pool: ThreadPool,
    aperture: Aperture,
    patch: Patch,
    down_m: tuple[float, float],
    half_cross_m: float,
    quality: Quality,
) -> PatchImage:
    """The image of at least these bounds. Its pixels belong to `pool`, until the next call."""
    channels, pulses = aperture.weight.shape
    sights = pool.array("sights", (channels, SIGHT_ROWS, pulses), float)
    lowest, highest, most_skew = sight_pulses(aperture.geometry, patch, sights)
    carrier = (lowest + highest) / 2

    down_pixel_m = 2 * math.pi / ((highest - lowest) * quality.pixel_oversampling)
    columns = _round_up((down_m[1] - down_m[0]) / down_pixel_m + 1, LANES)
    # A corner's echo lies nearer or farther than the corner itself in the outer pulses.
    down_size = _fft_size(columns + 2 * (most_skew * half_cross_m / down_pixel_m + 1 + quality.guard_pixels))
    margin = (down_size - columns) // 2
    wavenumbers = min(
        _round_up(down_size / quality.pixel_oversampling + 2 * _SPARE_WAVENUMBERS, BATCH), down_size
    )
    tables = _down_tables(down_size, wavenumbers, quality.guard_pixels)
    down = DownGrid(down_m[0] - margin * down_pixel_m, down_pixel_m, carrier, *tables)

    step = 2 * math.pi / (down_size * down_pixel_m)
    cross_band = 2 * most_skew * max(carrier + wavenumbers / 2 * step, carrier * quality.pixel_oversampling)
    rows = _round_up(half_cross_m * cross_band / math.pi + 2 * LANES, 2 * LANES)
    cross_size = _fft_size(rows * quality.grid_oversampling)
    # The band leaves a few cells at each end of the grid for the taps.
    cells_per_rad = (cross_size - LANES - 2) / cross_band
    cross_pixel_m = 2 * math.pi * cells_per_rad / cross_size
    tables = _cross_tables(cross_size, rows, quality.grid_oversampling)
    cross = CrossGrid((carrier - wavenumbers / 2 * step) * cells_per_rad, step * cells_per_rad, *tables)

    pixels = pool.array("pixels", (channels, rows, columns), np.complex64)

    def form_channel(pool: ThreadPool, channel: int) -> None:
        spectra = pool.array("spectra", (wavenumbers // BATCH, pulses * BATCH), np.complex64)
        halfway = pool.array("halfway", (rows // LANES, wavenumbers * LANES), np.complex64)
        own, scratch = sights[channel], max(LANES * (down_size + 2), cross_range_scratch(cross_size))
        pool.run(to_wavenumbers, aperture, channel, own, down, spectra, scratch=scratch)
        pool.run(to_cross_range, spectra, own[2], cross, halfway, scratch=scratch)
        pool.run(to_pixels, halfway, down.fft, margin, pixels[channel], scratch=scratch)

    pool.map(form_channel, range(channels))
    return PatchImage(pixels, (down_m[0], -rows / 2 * cross_pixel_m), (down_pixel_m, cross_pixel_m), carrier)


def _round_up(pixels: float, multiple: int) -> int:
    if not pixels <= MOST_PIXELS_A_SIDE:
        raise InputError(
            f"an image would be {pixels:.3g} pixels wide, over the limit of {MOST_PIXELS_A_SIDE}: "
            "give a smaller --extent or --aperture"
        )
    return math.ceil(pixels / multiple) * multiple


def _fft_size(pixels: float) -> int:
    return fast_size(_round_up(pixels, 1))


@lru_cache(maxsize=64)
def _down_tables(size: int, wavenumbers: int, guard: int) -> tuple[Samples, Singles, FftPlan, Ints]:
    from_edge: Floats = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    # The gate also undoes the gain of the two down-range transforms.
    gate = np.sin(np.pi / 2 * np.minimum(from_edge / guard, 1)) ** 2 / size
    # The transform has a plus sign, so wavenumber n is its output -n.
    outputs = (wavenumbers // 2 - np.arange(wavenumbers)) % size
    return (
        shaped_taps(PROFILE_OVERSAMPLING),
        gate.astype(np.float32),
        plan_fft(size),
        plan_fft(size).place[outputs],
    )


@lru_cache(maxsize=64)
def _cross_tables(size: int, rows: int, oversampling: float) -> tuple[Samples, Singles, FftPlan, Ints]:
    row = np.arange(rows) - rows // 2
    # The sign undoes the offset that puts zero wavenumber in the middle of the grid.
    gain = np.where(row % 2, -1, 1) / droop(row / size, oversampling)
    return (
        shaped_taps(oversampling),
        gain.astype(np.float32),
        plan_fft(size),
        plan_fft(size).place[row % size],
    )
