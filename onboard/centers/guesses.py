"""First values for a new center, read from small images of what is not yet explained."""

import math
from typing import Any, NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats, Samples, Singles
from onboard.centers.model import FACING, LENGTH, PARAMETERS, SCRATCH_ROWS, unit_echo
from onboard.centers.spectrum import CURVATURE, ROOT_WEIGHT, SIGHT, WAVENUMBER, Spectrum
from onboard.kernels.jit import kernel, lean_kernel
from onboard.kernels.scalars import cos_sin

PIXELS_PER_CELL = 2
_SHORTEST_CELLS = 1.0
_FOCUS_STEP_RAD = 0.6
"""The root-mean-square phase between the heights that are tried."""
_MOST_FOCUS_STEPS = 16


class Box(NamedTuple):
    """A rectangle of the image on the plane of a spectrum's origin."""

    low_m: Floats
    high_m: Floats
    """[2] x and y."""

    def grown(self, margin_m: Floats) -> "Box":
        return Box(self.low_m - margin_m, self.high_m + margin_m)

    def holds(self, places_m: Floats) -> Bools:
        return np.asarray(((places_m >= self.low_m) & (places_m <= self.high_m)).all(axis=-1))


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
            middle_z_m, interval_m = sum(self._heights_m) / 2, 2 * np.pi / self._baseline_rad_per_m
            z_m = point_m[2] + phase / self._baseline_rad_per_m
            point_m += (
                z_m - interval_m * round((z_m - middle_z_m) / interval_m) - point_m[2]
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
            # The pixel was found on another plane, where the point may be a smear.
            row = image.shape[0] // 2
            guesses[0, :2] += self._brightest(np.abs(image[row - 1 : row + 2]), self._smear_m(point_m[2]))[2]
        return guesses

    def _smear_m(self, z_m: float) -> float:
        return smear_m(self._spectrum.cell_m[1], self.defocus_rad_per_m, z_m - self._spectrum.origin_m[2])

    def _sharpest(self, residual: Singles, point_m: Floats) -> Floats:
        """Of the heights that share a pixel, the one that focuses best."""
        (low_m, high_m), spectrum = self._heights_m, self._spectrum
        steps = min(math.ceil((high_m - low_m) * self.defocus_rad_per_m / _FOCUS_STEP_RAD), _MOST_FOCUS_STEPS)
        best_power, best_m = -1.0, point_m
        for z_m in (point_m[2], *np.linspace(low_m, high_m, steps + 1)):
            lifted_m = point_m + (z_m - point_m[2]) * spectrum.lift
            half_y_m = min(self._smear_m(z_m), (self._whole.high_m[1] - self._whole.low_m[1]) / 2)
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


def smear_m(cell_m: float, defocus_rad_per_m: float, off_plane_m: Any) -> Any:
    """How far to either side a point spreads across the image, from the root-mean-square of its defocus."""
    return cell_m * (0.5 + 2.2 * defocus_rad_per_m * abs(off_plane_m))


@kernel
def small_image(
    spectrum: Spectrum, values: Singles, center: Floats, pixel_m: Floats, rows: int, columns: int
) -> Samples:
    """[antenna, x, y] each antenna's share of the image around a point, less the phase of the mean wave."""
    table, count = spectrum.table, spectrum.table.shape[1]
    scratch, unit = np.empty((SCRATCH_ROWS, count), np.float32), np.empty(2 * count, np.float32)
    unit_echo(table, spectrum.origin_m, center, scratch, unit)
    along_x, along_y = np.empty((rows, 2, count), np.float32), np.empty((columns, 2, count), np.float32)
    _plane_waves(spectrum, center, 0, pixel_m[0], scratch[0], along_x)
    _plane_waves(spectrum, center, 1, pixel_m[1], scratch[0], along_y)
    _multiply(values[:count], values[count:], unit[:count], unit[count:], -1, scratch[0], scratch[1])

    image = np.empty((2 if spectrum.second < count else 1, rows, columns), np.complex64)
    for row in range(rows):
        _multiply(scratch[0], scratch[1], along_x[row, 0], along_x[row, 1], 1, scratch[2], scratch[3])
        for antenna in range(len(image)):
            start, stop = (0, spectrum.second) if antenna == 0 else (spectrum.second, count)
            real, imag = scratch[2, start:stop], scratch[3, start:stop]
            # Pixels on either side of the middle differ only in the sign of the sines.
            for column in range(columns // 2 + 1):
                cos, sin = along_y[column, 0, start:stop], along_y[column, 1, start:stop]
                a = b = c = d = np.float32(0)
                for n in range(len(real)):
                    a, b = a + real[n] * cos[n], b + imag[n] * cos[n]
                    c, d = c + real[n] * sin[n], d + imag[n] * sin[n]
                image[antenna, row, column] = complex(a - d, b + c)
                image[antenna, row, columns - 1 - column] = complex(a + d, b - c)
    return image


@lean_kernel
def _plane_waves(
    spectrum: Spectrum, center: Floats, axis: int, pixel_m: float, turns: Singles, out: Singles
) -> None:
    """`out` [pixel, (cos, sin), sample] undoes the phase that a move along `axis` brings. Of y, half."""
    k, sight, curvature = spectrum.table[WAVENUMBER], spectrum.table[1 + axis], spectrum.table[CURVATURE]
    offset_m, mean, scale = (
        center[axis] - spectrum.origin_m[axis],
        spectrum.wave[axis],
        -pixel_m / (2 * np.pi),
    )
    for n in range(len(turns)):
        turns[n] = (k[n] * (sight[n] - offset_m * curvature[n]) - mean) * scale
    for pixel in range(len(out) // 2 + 1 if axis else len(out)):
        cos, sin, steps = out[pixel, 0], out[pixel, 1], np.float32(pixel - len(out) // 2)
        for n in range(len(turns)):
            cos[n], sin[n] = cos_sin(steps * turns[n])


@lean_kernel
def _multiply(
    a: Singles, b: Singles, c: Singles, d: Singles, sign: int, real: Singles, imag: Singles
) -> None:
    """(a + j b) (c + j sign d)"""
    for n in range(len(a)):
        real[n] = a[n] * c[n] - np.float32(sign) * b[n] * d[n]
    for n in range(len(a)):
        imag[n] = b[n] * c[n] + np.float32(sign) * a[n] * d[n]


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
