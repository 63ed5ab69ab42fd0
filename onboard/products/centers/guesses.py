"""First values for a new center, read from small images of what is not yet explained."""

import math

import numpy as np

from onboard.arrays import Floats, Samples, Singles
from onboard.kernels.jit import kernel
from onboard.kernels.scalars import cos_sin
from onboard.products.centers.footprints import Box, defocus_m
from onboard.products.centers.model import FACING, LENGTH, PARAMETERS
from onboard.products.centers.small_image import small_image
from onboard.products.centers.spectrum import ROOT_WEIGHT, SIGHT, WAVENUMBER, Spectrum

PIXELS_PER_CELL = 2
_SHORTEST_CELLS = 1.0
_FOCUS_STEP_RAD = 0.6
"""The root-mean-square phase between the heights that are tried."""
_MOST_FOCUS_STEPS = 16


class Guesser:
    def __init__(self, spectrum: Spectrum, whole: Box, heights_m: tuple[float, float]) -> None:
        """`whole` is what the spectrum can show. Centers are sought between `heights_m`."""
        self._spectrum, self._whole, self._heights_m = spectrum, whole, heights_m
        self._pixel_m = spectrum.cell_m / PIXELS_PER_CELL
        table, second = spectrum.table, spectrum.second
        weight = table[ROOT_WEIGHT] ** 2
        phase = (spectrum.lift @ table[SIGHT]) * table[WAVENUMBER] - spectrum.lift @ spectrum.wave
        parts = np.s_[:second, second:] if spectrum.has_baseline else (np.s_[:],)
        means = [weight[part] @ phase[part] / weight[part].sum() for part in parts]
        self._baseline_rad_per_m = means[-1] - means[0]
        self.defocus_rad_per_m = math.sqrt(len(parts) * weight[:second] @ (phase[:second] - means[0]) ** 2)
        """The root-mean-square phase, within one antenna, of a point 1 m off the plane of its pixel."""

    def peak(self, residual: Singles, box: Box) -> tuple[float, Floats]:
        """The power of the strongest pixel in `box`, and the point [3] that it shows."""
        spectrum, middle_m = self._spectrum, (box.low_m + box.high_m) / 2
        point_m = np.array([middle_m[0], middle_m[1], spectrum.origin_m[2]])
        image = self._image(residual, point_m, (box.high_m - box.low_m) / 2)
        power, pixel, offset_m = self._brightest(np.abs(image).sum(axis=0))
        point_m[:2] += offset_m
        if self._baseline_rad_per_m:
            phase = np.angle(image[1][pixel] * image[0][pixel].conjugate())
            middle_z_m, ambiguity_m = sum(self._heights_m) / 2, 2 * np.pi / self._baseline_rad_per_m
            z_m = point_m[2] + phase / self._baseline_rad_per_m
            point_m += (
                z_m - ambiguity_m * round((z_m - middle_z_m) / ambiguity_m) - point_m[2]
            ) * spectrum.lift
        return power, point_m

    def shapes(self, residual: Singles, point_m: Floats, by_focus: bool) -> Floats:
        """[(localized, distributed), PARAMETERS] that best explain the residual near a point."""
        spectrum, (first, last) = self._spectrum, self._spectrum.aspects_rad
        pixel_y_m = point_m[1] - (point_m[2] - spectrum.origin_m[2]) * spectrum.lift[1]
        sides_m = pixel_y_m - self._whole.low_m[1], self._whole.high_m[1] - pixel_y_m
        half_y_m = max(*sides_m, spectrum.cell_m[1])
        half_x_m = half_y_m * math.tan(max(-first, last)) + spectrum.cell_m[0] / 2
        image = self._image(residual, point_m, (half_x_m, half_y_m)).sum(axis=0)

        guesses = np.zeros((2, PARAMETERS))
        guesses[:, :3] = point_m
        before, after = (max(int(side_m / self._pixel_m[1]), 0) for side_m in sides_m)
        offset_m, length_m, facing = _best_segment(
            image, self._pixel_m, spectrum.wave, first, last, before, after
        )
        guesses[1, :2] += -offset_m * math.tan(facing), offset_m
        guesses[1, LENGTH], guesses[1, FACING] = max(length_m, _SHORTEST_CELLS * spectrum.cell_m[1]), facing
        if by_focus:
            guesses[0, :3] = self._sharpest(residual, point_m)
        elif spectrum.has_baseline:
            # The pixel was found on another plane, where the point may be a defocus.
            row = image.shape[0] // 2
            guesses[0, :2] += self._brightest(np.abs(image[row - 1 : row + 2]), self._defocus_m(point_m[2]))[
                2
            ]
        return guesses

    def _defocus_m(self, z_m: float) -> float:
        off_plane_m = z_m - self._spectrum.origin_m[2]
        return float(defocus_m(self._spectrum.cell_m[1], self.defocus_rad_per_m, off_plane_m))

    def _sharpest(self, residual: Singles, point_m: Floats) -> Floats:
        """Of the heights that share a pixel, the one that focuses best."""
        (low_m, high_m), spectrum = self._heights_m, self._spectrum
        steps = min(math.ceil((high_m - low_m) * self.defocus_rad_per_m / _FOCUS_STEP_RAD), _MOST_FOCUS_STEPS)
        best_power, best_m = -1.0, point_m
        for z_m in (point_m[2], *np.linspace(low_m, high_m, steps + 1)):
            lifted_m = point_m + (z_m - point_m[2]) * spectrum.lift
            half_y_m = min(self._defocus_m(z_m), (self._whole.high_m[1] - self._whole.low_m[1]) / 2)
            image = self._image(residual, lifted_m, (self._pixel_m[0], half_y_m))
            power, _, offset_m = self._brightest(np.abs(image[0]))
            if power > best_power:
                best_power, best_m = power, lifted_m + np.append(offset_m, 0.0)
        return best_m

    def _image(self, residual: Singles, point_m: Floats, half_m: Floats | tuple[float, float]) -> Samples:
        rows, columns = (2 * math.ceil(half_m[axis] / self._pixel_m[axis]) + 1 for axis in (0, 1))
        center = np.zeros(PARAMETERS)
        center[:3] = point_m
        return small_image(self._spectrum, residual, center, self._pixel_m, rows, columns)

    def _brightest(
        self, magnitude: Singles, within_y_m: float = math.inf
    ) -> tuple[float, tuple[int, int], Floats]:
        """Its power, its index, and its offset from the middle of the image."""
        rows, columns = magnitude.shape
        if (cut := columns // 2 - int(min(within_y_m / self._pixel_m[1], columns))) > 0:
            magnitude[:, :cut] = magnitude[:, -cut:] = 0
        row, column = divmod(int(magnitude.argmax()), columns)
        offset_m = np.array([row - rows // 2, column - columns // 2]) * self._pixel_m
        return float(magnitude[row, column]) ** 2, (row, column), offset_m


@kernel
def _best_segment(
    image: Samples, pixel_m: Floats, wave: Floats, first: float, last: float, before: int, after: int
) -> tuple[float, float, float]:
    """The y of the middle, the length and the facing of the best segment through the image's middle pixel.

    A segment's matched filter is the integral of the complex image along it.
    """
    rows, columns = image.shape
    before, after = min(before, columns // 2), min(after, columns // 2)
    sums = np.zeros(before + after + 2, np.complex128)
    best, segment, facings = -1.0, (0.0, 0.0, 0.0), len(sums)
    for n in range(facings + 1):
        facing = first + (last - first) * n / facings
        slope = -np.tan(facing) * pixel_m[1]
        turns = -(wave[0] * slope + wave[1] * pixel_m[1]) / (2 * np.pi)
        for offset in range(-before, after + 1):
            place = min(max(rows // 2 + offset * slope / pixel_m[0], 0.0), rows - 1.001)
            row, column = int(place), columns // 2 + offset
            value = image[row, column] + (place - row) * (image[row + 1, column] - image[row, column])
            cos, sin = cos_sin(turns * offset)
            sums[before + offset + 1] = sums[before + offset] + value * complex(cos, sin)
        for start in range(before + 1):
            for stop in range(max(before + 1, start + PIXELS_PER_CELL + 1), len(sums)):
                total = sums[stop] - sums[start]
                if total.real**2 + total.imag**2 > best * (stop - start):
                    best = (total.real**2 + total.imag**2) / (stop - start)
                    middle_m = ((start + stop - 1) / 2 - before) * pixel_m[1]
                    segment = middle_m, (stop - start) * pixel_m[1] / np.cos(facing), facing
    return segment
