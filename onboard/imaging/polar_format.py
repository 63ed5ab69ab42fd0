"""The polar format: a patch's image in three passes of short interpolations and FFTs.

It evaluates the plane-wave matched filter, sum_p w_p F_p(r_p + a_p down + b_p cross):

1. Each profile is read along the down-range axis and transformed. That gates out what lies nearer or
   farther, and puts all pulses on one grid of down-range wavenumbers k.
2. At each k, the pulses are spread onto a grid of cross-range wavenumbers k b/a, and transformed.
   Spreading takes any pulse spacing, gaps and all.
3. A transform over k gives the image.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats, Ints, Samples, Singles
from onboard.errors import InputError
from onboard.imaging import polar_kernels as kernels
from onboard.imaging.aperture import Aperture
from onboard.imaging.interpolation import droop, shaped_taps
from onboard.imaging.patch import Patch, lines_of_sight
from onboard.imaging.profiles import PROFILE_OVERSAMPLING
from onboard.kernels.crew import Crew
from onboard.kernels.fft import fast_size, plan_fft
from onboard.kernels.quad import LANES
from onboard.screening import BAND, CARRIER, REFERENCE, REPEAT_RATE, RX, TX

MOST_PIXELS_A_SIDE = 32768
_SPARE_WAVENUMBERS = 4
"""The gate widens the band by about this many bins on each side."""


class Quality(NamedTuple):
    pixel_oversampling: float
    grid_oversampling: float
    guard_pixels: int
    """The gate fades out over this many pixels beyond what is needed."""


FOR_DETECTION = Quality(pixel_oversampling=1.15, grid_oversampling=1.25, guard_pixels=4)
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
    _, a, b = patch.plane_waves[0].T
    range_m = 1 / aperture.geometry[:, REPEAT_RATE].max()
    highest = aperture.carrier_rad_per_m + aperture.band_rad_per_m / 2
    return range_m / a.max(), 4 * np.pi / (highest * abs(b[2] - b[0]) * aperture.pulse_spacing_xi)


def form_patch(
    crew: Crew,
    aperture: Aperture,
    patch: Patch,
    down_m: tuple[float, float],
    half_cross_m: float,
    quality: Quality,
) -> PatchImage:
    """The image of at least these bounds. Its pixels belong to `crew`, until the next call."""
    geometry = aperture.geometry
    channels, _, pulses = geometry.shape
    range_m, sight = lines_of_sight(geometry[:, TX].mT, geometry[:, RX].mT, patch.center_m)
    a = sight @ patch.axes[0]
    skew = sight @ patch.axes[1] / a
    most_skew = float(np.abs(skew).max())

    lowest = float(((geometry[:, CARRIER] - geometry[:, BAND] / 2) * a).min())
    highest = float(((geometry[:, CARRIER] + geometry[:, BAND] / 2) * a).max())
    carrier = (lowest + highest) / 2
    down_pixel_m = 2 * np.pi / ((highest - lowest) * quality.pixel_oversampling)
    # A corner's echo lies nearer or farther than the corner itself in the outer pulses.
    margin = int(np.ceil(most_skew * half_cross_m / down_pixel_m)) + quality.guard_pixels
    columns = _round_up((down_m[1] - down_m[0]) / down_pixel_m + 1, LANES)
    down_size = _checked_size(columns + 2 * margin)
    margin = (down_size - columns) // 2
    wavenumber_step = 2 * np.pi / (down_size * down_pixel_m)
    wavenumbers = _round_up(down_size / quality.pixel_oversampling + 2 * _SPARE_WAVENUMBERS, kernels.TILE)
    wavenumbers = min(wavenumbers, down_size)

    cross_band = (
        2 * most_skew * max(carrier + wavenumbers / 2 * wavenumber_step, carrier * quality.pixel_oversampling)
    )
    rows = _round_up(half_cross_m * cross_band / np.pi + 2 * LANES, 2 * LANES)
    cross_size = _checked_size(rows * quality.grid_oversampling)
    cross_pixel_m = 2 * np.pi / cross_band * (1 - (LANES + 2) / cross_size)

    first_range_m = range_m - geometry[:, REFERENCE] + a * (down_m[0] - margin * down_pixel_m)
    first_phase = geometry[:, CARRIER] * first_range_m - carrier * (down_m[0] - margin * down_pixel_m)
    reads = kernels.Reads(
        first_period=first_range_m * geometry[:, REPEAT_RATE],
        period_step=a * down_pixel_m * geometry[:, REPEAT_RATE],
        first_gain=(aperture.weight * np.exp(1j * first_phase)).astype(np.complex64),
        gain_step=np.exp(1j * (geometry[:, CARRIER] * a - carrier) * down_pixel_m).astype(np.complex64),
    )
    down_fft, cross_fft = plan_fft(down_size), plan_fft(cross_size)
    spectra = crew.array(
        "spectra", (channels, wavenumbers // kernels.TILE, pulses * kernels.TILE), np.complex64
    )
    crew.run(
        kernels.to_wavenumbers,
        *(aperture.profiles, aperture.rows, reads, shaped_taps(PROFILE_OVERSAMPLING)),
        *(_gate(down_size, quality.guard_pixels), down_fft, _band_places(down_size, wavenumbers), spectra),
        scratch=LANES * down_size,
    )

    cells_per_wavenumber = skew * (cross_size * cross_pixel_m / (2 * np.pi))
    first_cell = cross_size / 2 + cells_per_wavenumber * (carrier - wavenumbers / 2 * wavenumber_step)
    halfway = crew.array("halfway", (channels, rows // LANES, wavenumbers * LANES), np.complex64)
    crew.run(
        kernels.to_cross_range,
        *(
            spectra,
            first_cell,
            cells_per_wavenumber * wavenumber_step,
            shaped_taps(quality.grid_oversampling),
        ),
        *(cross_fft, *_row_places_and_gains(cross_size, rows, quality.grid_oversampling), halfway),
        scratch=kernels.cross_range_scratch(cross_size),
    )

    # The spectra are spent, and their memory is still cached.
    pixels = crew.array("spectra", (channels, rows, columns), np.complex64)
    crew.run(kernels.to_pixels, halfway, down_fft, margin, pixels, scratch=LANES * down_size)
    return PatchImage(pixels, (down_m[0], -rows / 2 * cross_pixel_m), (down_pixel_m, cross_pixel_m), carrier)


def _checked_size(pixels: float) -> int:
    if pixels > MOST_PIXELS_A_SIDE:
        raise InputError(
            f"a subaperture's image would be {pixels:.3g} pixels wide, over the limit of {MOST_PIXELS_A_SIDE}: "
            "give a smaller --extent or --aperture"
        )
    return fast_size(pixels)


def _round_up(value: float, multiple: int) -> int:
    return int(np.ceil(value / multiple)) * multiple


@lru_cache(maxsize=64)
def _gate(size: int, guard: int) -> Singles:
    """It also undoes the gain of the two down-range transforms."""
    from_edge: Floats = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    return np.asarray(np.sin(np.pi / 2 * np.minimum(from_edge / guard, 1)) ** 2 / size, np.float32)


@lru_cache(maxsize=64)
def _band_places(size: int, wavenumbers: int) -> Ints:
    """The transform has a plus sign, so wavenumber n is its output -n."""
    return plan_fft(size).place[(wavenumbers // 2 - np.arange(wavenumbers)) % size]


@lru_cache(maxsize=64)
def _row_places_and_gains(size: int, rows: int, oversampling: float) -> tuple[Ints, Singles]:
    row = np.arange(rows) - rows // 2
    # The sign undoes the offset that puts zero wavenumber in the middle of the grid.
    gain = np.where(row % 2, -1, 1) / droop(row / size, oversampling)
    return plan_fft(size).place[row % size], gain.astype(np.float32)
