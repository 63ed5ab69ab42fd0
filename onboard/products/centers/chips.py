"""A complex image chip as a `Scene`. The fit weighs the spectrum so that it minimizes the error in pixels."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from onboard.arrays import Complexes, Floats, Records, Samples
from onboard.compression.taper import even_offsets, taper
from onboard.detection.thresholds import noise_variance
from onboard.geometry.table import RAD_PER_M_PER_HZ
from onboard.products.centers.footprints import Box
from onboard.products.centers.model import echoes
from onboard.products.centers.scene import View
from onboard.products.centers.spectrum import (
    ROOT_WEIGHT,
    Looks,
    Spectrum,
    make_spectrum,
    nodes_needed,
    thinning,
)


@dataclass(frozen=True, kw_only=True)
class Chip:
    """An image in the slant plane, at baseband, formed with the 35 dB Taylor window."""

    name: str
    pixels: Complexes
    """[y, x] in the look frame, whose origin is the pixel at half of each size, rounded down."""
    pixel_m: tuple[float, float]
    band_rad_per_m: tuple[float, float]
    """The width of the spectrum in x and y."""
    center_hz: float
    azimuth_deg: float
    """Where the radar is, when the chip is shown with x to the right and y up."""


class ChipScene:
    def __init__(self, chip: Chip) -> None:
        rows, columns = chip.pixels.shape
        unit = float(np.sqrt(np.mean(np.abs(chip.pixels) ** 2))) or 1.0
        self.view, self.heights_m, self.samples = (
            View(chip.azimuth_deg, 0.0, unit),
            (0.0, 0.0),
            rows * columns,
        )
        self.x_m = (np.arange(columns) - columns // 2) * chip.pixel_m[0]
        self.y_m = (np.arange(rows) - rows // 2) * chip.pixel_m[1]
        self._carrier_rad_per_m = RAD_PER_M_PER_HZ * chip.center_hz
        self._spectrum = fft.fftshift(fft.ifft2(fft.ifftshift(chip.pixels / unit)))

        # In x, then y: the wavenumbers of the bins in the band, and their window.
        self._waves, self._windows, inside = [], [], []
        for count, pixel_m, band in zip((columns, rows), chip.pixel_m, chip.band_rad_per_m, strict=True):
            waves = 2 * np.pi * fft.fftshift(fft.fftfreq(count, pixel_m))
            bins = np.flatnonzero(np.abs(waves) < band / 2)
            window = taper(waves[bins] / band)
            self._waves.append(waves[bins])
            self._windows.append(window / window.sum())
            inside.append(slice(bins[0], bins[-1] + 1))
        self._band = self._spectrum[inside[1], inside[0]]
        self._window = np.outer(self._windows[1], self._windows[0])
        along_x, along_y = self._waves
        self._whole = self._spectrum_at(self._band, along_x, along_y, self._window**2, np.zeros(3))

    def image(self) -> Samples:
        return np.asarray(fft.fftshift(fft.fft2(fft.ifftshift(self._spectrum)))[None], np.complex64)

    def noise(self, image: Samples) -> float:
        """The fits weigh by the window twice, which lets more noise through than the image has."""
        powers = [np.sum(self._window**order) for order in (2, 4)]
        return noise_variance(np.abs(image[0]) ** 2, 1) * float(powers[1] / powers[0] ** 3)

    def spotlight(self, box: Box) -> Spectrum:
        origin_m, half_m = np.append((box.low_m + box.high_m) / 2, 0.0), (box.high_m - box.low_m) / 2
        sums, weights, nodes = [], [], []
        for axis, (waves, window) in enumerate(zip(self._waves, self._windows, strict=True)):
            band = (waves[1] - waves[0]) * len(waves)
            count = min(nodes_needed(half_m[axis] * band / (2 * np.pi) + 1), len(waves))
            gather = thinning(even_offsets(len(waves)), count) * window
            weights.append(gather @ window)
            phase = (waves + self._carrier_rad_per_m * (axis == 0)) * origin_m[axis]
            sums.append(gather * np.exp(-1j * phase) / weights[-1][:, None])
            nodes.append(waves.mean() + band * even_offsets(count))
        values = sums[1] @ self._band @ sums[0].T
        return self._spectrum_at(values, nodes[0], nodes[1], np.outer(weights[1], weights[0]), origin_m)

    def subtract(self, centers: Records) -> None:
        real, imag = echoes(self._whole, centers).reshape(2, -1) / self._whole.table[ROOT_WEIGHT]
        self._band -= (real + 1j * imag).reshape(self._band.shape) * self._window

    def _spectrum_at(
        self, values: Complexes, along_x: Floats, along_y: Floats, weight: Floats, origin_m: Floats
    ) -> Spectrum:
        x, y = np.meshgrid(self._carrier_rad_per_m + along_x, along_y)
        wavenumber = np.hypot(x, y)
        sight = np.stack([x, y, 0 * x], axis=-1)[None] / wavenumber[..., None]
        looks = Looks(wavenumber, sight, np.zeros(1), y, weight, weight)
        return make_spectrum(values[None], looks, origin_m, self._carrier_rad_per_m)
