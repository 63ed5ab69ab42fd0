"""The echo of a scattering center and its derivatives (Gerry, Potter, Gupta and van der Merwe, eq. 4).

    A (f / fc)^alpha sinc(k L (u . axis) / 2) exp(-damping k u_y) exp(-j k (d - d0))

Here k = 4 pi f / c, u is the line of sight, the sinc is sin(x) / x, and d is the true, spherical range.
The paper's constant j^alpha stays in A until a center is reported.

The helpers are all inlined. A called one would round differently when it comes from numba's cache, and a
restart must change no result.
"""

import numpy as np

from onboard.arrays import Complexes, Floats, Records, Samples, Singles
from onboard.kernels.jit import inlined, kernel, lean_kernel
from onboard.kernels.scalars import cos_sin
from onboard.products.centers.spectrum import (
    ACROSS,
    CURVATURE,
    LOG_FREQUENCY,
    ROOT_WEIGHT,
    WAVENUMBER,
    Spectrum,
)

X, Y, Z, ALPHA, DAMPING, LENGTH, FACING = range(7)
PARAMETERS = 7
AMPLITUDE, PHASE = 7, 8
"""They follow the parameters in a list of standard deviations."""

CENTER = np.dtype(
    [
        ("parameters", float, PARAMETERS),  # in the look frame: m, and radians for FACING
        ("free", bool, PARAMETERS),  # which of them are fitted
        ("amplitude", complex),
        ("sigma", float, PARAMETERS + 2),
        ("covariance_xy", float),
        ("decided", bool),  # whether the data tell its alpha
        ("revised", bool),  # whether other shapes have been tried for it
    ],
    align=True,
)

_COS, _SIN, _SINC, _SINC_SLOPE, _NEARNESS, _FACTOR = range(6)
SCRATCH_ROWS = 6
_PER_TURN = 1 / (2 * np.pi)


def make_centers(parameters: Floats, amplitudes: Complexes | complex = 0j) -> Records:
    """From `parameters` [center, PARAMETERS], with what is not zero left free, and always x and y."""
    centers = np.zeros(len(parameters), CENTER)
    centers["parameters"], centers["amplitude"], centers["free"] = parameters, amplitudes, parameters != 0
    centers["free"][:, [X, Y]] = True
    centers["free"][:, FACING] = centers["free"][:, LENGTH]
    return centers


def joined(first: Records, second: Records) -> Records:
    """Like `np.concatenate`, which takes as long to compare the fields as a small fit does."""
    both = np.empty(len(first) + len(second), CENTER)
    both[: len(first)], both[len(first) :] = first, second
    return both


def count_parameters(centers: Records) -> int:
    """The real numbers that were fitted, with two for each amplitude."""
    return int(np.count_nonzero(centers["free"])) + 2 * len(centers)


def echoes(spectrum: Spectrum, centers: Records) -> Singles:
    """Their sum, in the form of `Spectrum.values`."""
    total = np.zeros(len(spectrum.values), np.float32)
    parameters, amplitudes = centers["parameters"].copy(), centers["amplitude"].copy()
    _add_echoes(spectrum.table, spectrum.origin_m, parameters, amplitudes, total)
    return total


@kernel
def _add_echoes(
    table: Floats, origin_m: Floats, parameters: Floats, amplitudes: Complexes, total: Singles
) -> None:
    scratch, column = np.empty((SCRATCH_ROWS, table.shape[1]), np.float32), np.empty_like(total)
    for n in range(len(parameters)):
        unit_echo(table, origin_m, parameters[n], scratch, column)
        accumulate(total, amplitudes[n], column)


@lean_kernel
def add_to_pulses(
    signal: Samples,
    wavenumbers: Floats,
    sight: Floats,
    beyond_m: Floats,
    across: Floats,
    middle_rad_per_m: float,
    center: Floats,
    amplitude: complex,
    scratch: Singles,
) -> None:
    """Add one center's echo to `signal` [pulse, sample], whose `wavenumbers` are [pulse, (first, step)].

    `sight` [pulse, 3] is from the center itself. `scratch` is [2, sample].
    """
    samples, axis_x, axis_y = signal.shape[1], -np.sin(center[FACING]), np.cos(center[FACING])
    powers, gains = scratch[0], scratch[1]
    real, imag = np.float32(amplitude.real), np.float32(amplitude.imag)
    for p in range(len(signal)):
        first, step, parts = wavenumbers[p, 0], wavenumbers[p, 1], signal[p].view(np.float32)
        if p == 0 or first != wavenumbers[p - 1, 0] or step != wavenumbers[p - 1, 1]:
            for n in range(samples):
                powers[n] = ((first + n * step) / middle_rad_per_m) ** center[ALPHA]
        half_m = center[LENGTH] / 2 * (sight[p, 0] * axis_x + sight[p, 1] * axis_y)
        damping_m, turns = -center[DAMPING] * across[p], -beyond_m[p] * _PER_TURN
        for n in range(samples):
            wavenumber = first + np.int32(n) * step
            gains[n] = powers[n] * _exp(wavenumber * damping_m) * _sinc(wavenumber * half_m)[0]
        for n in range(samples):
            cos, sin = cos_sin((first + np.int32(n) * step) * turns)
            parts[2 * n] += gains[n] * (real * cos - imag * sin)
            parts[2 * n + 1] += gains[n] * (real * sin + imag * cos)


@inlined
def unit_echo(table: Floats, origin_m: Floats, center: Floats, scratch: Singles, out: Singles) -> None:
    """The weighted echo for an amplitude of 1. `scratch` keeps what `derivative` needs."""
    count = table.shape[1]
    x, y, z = center[X] - origin_m[0], center[Y] - origin_m[1], center[Z] - origin_m[2]
    k, u, v, w, curvature = table[WAVENUMBER], table[1], table[2], table[3], table[CURVATURE]
    cos, sin, sinc, slope = scratch[_COS], scratch[_SIN], scratch[_SINC], scratch[_SINC_SLOPE]
    nearness, turns, square = scratch[_NEARNESS], scratch[_FACTOR], x * x + y * y + z * z
    # The loops are short, or the compiler would not vectorize them.
    for n in range(count):
        twice_m = square * curvature[n] - 2 * (u[n] * x + v[n] * y + w[n] * z)
        ratio = np.sqrt(1 + twice_m * curvature[n])
        whole = -k[n] * twice_m / (1 + ratio) * _PER_TURN
        turns[n], nearness[n] = whole - np.rint(whole), np.float32(1) / np.float32(ratio)
    log_frequency, across, root_weight = table[LOG_FREQUENCY], table[ACROSS], table[ROOT_WEIGHT]
    alpha, damping = center[ALPHA], center[DAMPING]
    for n in range(count):
        cos[n] = root_weight[n] * _exp(alpha * log_frequency[n] - damping * across[n])
    for n in range(count):
        cosine, sine = cos_sin(turns[n])
        cos[n], sin[n] = cos[n] * cosine, cos[n] * sine
    if center[LENGTH] > 0:
        half_m, facing = center[LENGTH] / 2, center[FACING]
        _waves_along(table, scratch, x, y, z, -half_m * np.sin(facing), half_m * np.cos(facing), 0.0)
        for n in range(count):
            sinc[n], slope[n] = _sinc(turns[n])
    else:
        for n in range(count):
            sinc[n] = 1
    real, imag = out[:count], out[count:]
    for n in range(count):
        real[n], imag[n] = cos[n] * sinc[n], sin[n] * sinc[n]


@inlined
def derivative(
    spectrum: Spectrum, center: Floats, amplitude: complex, which: int, scratch: Singles, out: Singles
) -> None:
    """Of the echo that `unit_echo` last left in `scratch`, by one parameter.

    Z moves along `lift`, and all moves keep the phase of the mean wave. Otherwise the derivatives by
    range, height and phase would be too much alike for single precision.
    """
    table, origin_m, count = spectrum.table, spectrum.origin_m, spectrum.table.shape[1]
    x, y, z = center[X] - origin_m[0], center[Y] - origin_m[1], center[Z] - origin_m[2]
    factor, envelope, mean = scratch[_FACTOR], scratch[_SINC if which < LENGTH else _SINC_SLOPE], 0.0
    if ALPHA <= which <= DAMPING:
        row, sign = (table[LOG_FREQUENCY], 1.0) if which == ALPHA else (table[ACROSS], -1.0)
        for n in range(count):
            factor[n] = sign * row[n]
    else:
        cos, sin, half_m = np.cos(center[FACING]), np.sin(center[FACING]), center[LENGTH] / 2
        if which == LENGTH:
            a, b, c = -sin / 2, cos / 2, 0.0
        elif which == FACING:
            a, b, c = -half_m * cos, -half_m * sin, 0.0
        else:
            a, b, c = 1.0 * (which == X), 1.0 * (which == Y), 0.0
            if which == Z:
                a, b, c = spectrum.lift[0], spectrum.lift[1], 1.0
            mean = a * spectrum.wave[0] + b * spectrum.wave[1] + c * spectrum.wave[2]
            amplitude *= 1j
        _waves_along(table, scratch, x, y, z, a, b, c)
    offset, re, im = np.float32(mean), np.float32(amplitude.real), np.float32(amplitude.imag)
    for n in range(count):
        factor[n] = (factor[n] - offset) * envelope[n]
    cosines, sines, real, imag = scratch[_COS], scratch[_SIN], out[:count], out[count:]
    for n in range(count):
        real[n] = factor[n] * (re * cosines[n] - im * sines[n])
        imag[n] = factor[n] * (re * sines[n] + im * cosines[n])


@inlined
def _waves_along(
    table: Floats, scratch: Singles, x: float, y: float, z: float, a: float, b: float, c: float
) -> None:
    """The wave vectors at (x, y, z), dotted with (a, b, c), into the factor's row."""
    k, u, v, w, curvature = table[WAVENUMBER], table[1], table[2], table[3], table[CURVATURE]
    nearness, out, offset = scratch[_NEARNESS], scratch[_FACTOR], a * x + b * y + c * z
    for n in range(len(out)):
        out[n] = k[n] * (a * u[n] + b * v[n] + c * w[n] - offset * curvature[n]) * nearness[n]


@inlined
def accumulate(total: Singles, amplitude: complex, column: Singles) -> None:
    count, re, im = len(total) // 2, np.float32(amplitude.real), np.float32(amplitude.imag)
    real, imag, own_real, own_imag = total[:count], total[count:], column[:count], column[count:]
    for n in range(count):
        real[n] += re * own_real[n] - im * own_imag[n]
        imag[n] += re * own_imag[n] + im * own_real[n]


@inlined
def _exp(exponent: float) -> float:
    """As a polynomial, which vectorizes. Good to 1e-6 for exponents within 4 of 0."""
    t = exponent / 32
    value = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120)))))
    for _ in range(5):
        value *= value
    return value


@inlined
def _sinc(angle: float) -> tuple[np.float32, np.float32]:
    """sin(x) / x and its derivative."""
    x, one = np.float32(angle), np.float32(1)
    cos, sin = cos_sin(x * np.float32(_PER_TURN))  # type: ignore[arg-type]
    square, small = x * x, abs(x) < np.float32(0.25)
    inverse = one / (one if small else x)
    sinc = one - square * (np.float32(1 / 6) - square * np.float32(1 / 120)) if small else sin * inverse
    slope = x * (square * np.float32(1 / 30) - np.float32(1 / 3)) if small else (cos - sinc) * inverse
    return sinc, slope
