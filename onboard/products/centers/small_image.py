"""The image of a region's few samples, as a direct sum of plane waves."""

import numpy as np

from onboard.arrays import Floats, Samples, Singles
from onboard.kernels.jit import inlined, kernel
from onboard.kernels.scalars import cos_sin
from onboard.products.centers.model import SCRATCH_ROWS, unit_echo
from onboard.products.centers.spectrum import CURVATURE, WAVENUMBER, Spectrum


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


@inlined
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


@inlined
def _multiply(
    a: Singles, b: Singles, c: Singles, d: Singles, sign: int, real: Singles, imag: Singles
) -> None:
    """(a + j b) (c + j sign d)"""
    for n in range(len(a)):
        real[n] = a[n] * c[n] - np.float32(sign) * b[n] * d[n]
    for n in range(len(a)):
        imag[n] = b[n] * c[n] + np.float32(sign) * a[n] * d[n]
