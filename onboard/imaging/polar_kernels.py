"""The three passes of `polar_format`. Each does its interpolation and its FFT while the data is cached.

Positions in a table of taps are fixed-point integers, which step without rounding and split by shifts.
"""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats, Ints, Samples, Singles
from onboard.compression.interpolation import FRACTION_BITS, FRACTIONS
from onboard.compression.profiles import PROFILE_PADDING
from onboard.geometry.table import BAND, CARRIER, REFERENCE, REPEAT_RATE, TRAVEL
from onboard.imaging.patch import Patch, half_path
from onboard.kernels.fft import FftPlan, transform
from onboard.kernels.jit import inlined, lean_kernel
from onboard.kernels.scalars import as_vector, dot
from onboard.kernels.simd import LANES, SimdVector, load, splat, store, totals, transpose, weigh, zero
from onboard.kernels.thread_pool import claimed
from onboard.scheduling.aperture import Aperture

SIGHT_ROWS = 4
"""What `sight_pulses` writes for each channel and pulse."""
BATCH = 16
"""Wavenumbers that are spread together, so that no update of a grid waits for the one before it."""
_GRID_PADDING = 8
"""Keeps the rows of a batch off the same cache sets."""
_POINT_BITS = 28
_ONE = 1 << _POINT_BITS
_HALF_FRACTION = _ONE // (2 * FRACTIONS)


class DownGrid(NamedTuple):
    """The places along the down-range axis at which the profiles are read."""

    first_m: float
    step_m: float
    carrier_rad_per_m: float
    taps: Samples
    gate: Singles
    fft: FftPlan
    places: Ints
    """Of the wavenumbers in the band, in the transform's output."""


class CrossGrid(NamedTuple):
    """At wavenumber number k, a pulse falls `skew (first_cells + k step_cells)` from the grid's middle."""

    first_cells: float
    step_cells: float
    taps: Samples
    gains: Singles
    fft: FftPlan
    places: Ints
    """Of the image's rows, in the transform's output."""


@lean_kernel
def sight_pulses(geometry: Floats, patch: Patch, sights: Floats) -> tuple[float, float, float]:
    """Fill `sights` [channel, (range beyond the reference, a, skew b/a, shift), pulse] at the center.

    The shift is how much farther the echo's envelope lies, for the radar's travel during a sweep.
    Returns the lowest and highest down-range wavenumbers, and the largest skew.
    """
    center, down, across = as_vector(patch.center_m), as_vector(patch.axes[0]), as_vector(patch.axes[1])
    lowest, highest, most_skew = np.inf, -np.inf, 0.0
    for channel, table in enumerate(geometry):
        for p in range(table.shape[1]):
            range_m, sight = half_path(table[:, p], center)
            a = dot(sight, down)
            skew = dot(sight, across) / a
            sights[channel, 0, p] = range_m - table[REFERENCE, p]
            sights[channel, 1, p], sights[channel, 2, p] = a, skew
            sights[channel, 3, p] = -dot(sight, as_vector(table[TRAVEL:, p]))
            lowest = min(lowest, (table[CARRIER, p] - table[BAND, p] / 2) * a)
            highest = max(highest, (table[CARRIER, p] + table[BAND, p] / 2) * a)
            most_skew = max(most_skew, abs(skew)) if a > 0 else np.inf
    return lowest, highest, most_skew


@inlined
def _taps(table: Samples, position: int) -> SimdVector:
    return load(table, ((position >> (_POINT_BITS - FRACTION_BITS)) & (FRACTIONS - 1)) * LANES)


@lean_kernel
def _start_reading(
    aperture: Aperture, channel: int, p: int, sights: Floats, grid: DownGrid, gains: Samples
) -> tuple[int, int]:
    """A pulse's first position in its profile, and the step. Its carrier and that step go in `gains`."""
    table, bins = aperture.geometry[channel], aperture.profiles.shape[2] - PROFILE_PADDING
    first_m, step_m = sights[0, p] + sights[1, p] * grid.first_m, sights[1, p] * grid.step_m
    first_rad = table[CARRIER, p] * first_m - grid.carrier_rad_per_m * grid.first_m
    step_rad = table[CARRIER, p] * step_m - grid.carrier_rad_per_m * grid.step_m
    gains[p % LANES] = complex(np.cos(first_rad), np.sin(first_rad)) * aperture.weight[channel, p]
    gains[p % LANES + LANES] = complex(np.cos(step_rad), np.sin(step_rad))
    first, step = (first_m + sights[3, p]) * table[REPEAT_RATE, p], step_m * table[REPEAT_RATE, p]
    return int((first - np.floor(first)) * bins * _ONE) + _HALF_FRACTION, int(
        (step - np.floor(step)) * bins * _ONE
    )


@inlined
def _before_wrap(position: int, step: int, period: int) -> int:
    """The number of reads from `position` on that stay within the period."""
    return int((period - position) / (step + 1.0)) + 1


@lean_kernel
def to_wavenumbers(
    tickets: Ints,
    scratch: Samples,
    aperture: Aperture,
    channel: int,
    sights: Floats,
    grid: DownGrid,
    spectra: Samples,
) -> None:
    """Fill `spectra` [batch, (group of 4 pulses, wavenumber in the batch, pulse in the group)]."""
    profiles, rows, taps, size = (
        aperture.profiles[channel].reshape(-1),
        aperture.rows,
        grid.taps,
        len(grid.gate),
    )
    row_step = aperture.profiles.shape[2] * _ONE
    period = row_step - PROFILE_PADDING * _ONE
    buffer, gains = scratch[: LANES * size], scratch[LANES * size :]
    for group in claimed(tickets, len(rows) // LANES):
        p = group * LANES
        at_0, step_0 = _start_reading(aperture, channel, p, sights, grid, gains)
        at_1, step_1 = _start_reading(aperture, channel, p + 1, sights, grid, gains)
        at_2, step_2 = _start_reading(aperture, channel, p + 2, sights, grid, gains)
        at_3, step_3 = _start_reading(aperture, channel, p + 3, sights, grid, gains)
        gain, gain_step = load(gains, 0), load(gains, LANES)
        start = 0
        while start < size:
            # Run as far as no profile wraps around, which keeps that test out of the inner loop.
            at_0, at_1, at_2, at_3 = at_0 % period, at_1 % period, at_2 % period, at_3 % period
            count = min(_before_wrap(at_0, step_0, period), _before_wrap(at_1, step_1, period), size - start)
            count = min(_before_wrap(at_2, step_2, period), _before_wrap(at_3, step_3, period), count)
            w, x = at_0 + rows[p] * row_step, at_1 + rows[p + 1] * row_step
            y, z = at_2 + rows[p + 2] * row_step, at_3 + rows[p + 3] * row_step
            gate, out = grid.gate[start:], buffer[LANES * start :]
            for n in range(count):
                a = weigh(load(profiles, w >> _POINT_BITS), _taps(taps, w))
                b = weigh(load(profiles, x >> _POINT_BITS), _taps(taps, x))
                c = weigh(load(profiles, y >> _POINT_BITS), _taps(taps, y))
                d = weigh(load(profiles, z >> _POINT_BITS), _taps(taps, z))
                store(out, LANES * n, totals(a, b, c, d) * gain * gate[n])
                w, x, y, z, gain = w + step_0, x + step_1, y + step_2, z + step_3, gain * gain_step
            at_0, at_1 = at_0 + count * step_0, at_1 + count * step_1
            at_2, at_3 = at_2 + count * step_2, at_3 + count * step_3
            start += count
        transform(buffer, grid.fft)
        for batch in range(len(spectra)):
            for k in range(BATCH):
                store(spectra, (batch, p * BATCH + k * LANES), load(buffer, grid.places[batch * BATCH + k]))


def cross_range_scratch(size: int) -> int:
    return LANES * size + BATCH * (size + _GRID_PADDING)


@lean_kernel
def to_cross_range(
    tickets: Ints, scratch: Samples, spectra: Samples, skew: Floats, grid: CrossGrid, halfway: Samples
) -> None:
    """Fill `halfway` [group of 4 rows, (wavenumber, row in the group)]."""
    size, places, gains = len(grid.fft.place), grid.places, grid.gains
    stride = size + _GRID_PADDING
    buffer, grids = scratch[: LANES * size], scratch[LANES * size :]
    for batch in claimed(tickets, len(spectra)):
        for at in range(0, BATCH * stride, LANES):
            store(grids, at, zero())
        values, first_cells = spectra[batch], grid.first_cells + batch * BATCH * grid.step_cells
        for pulse in range(len(skew)):
            position = int((size / 2 - 1 + skew[pulse] * first_cells) * _ONE) + _HALF_FRACTION
            # Each wavenumber has a grid of its own, one stride on.
            step = int(skew[pulse] * grid.step_cells * _ONE) + stride * _ONE
            source = pulse // LANES * LANES * BATCH + pulse % LANES
            for k in range(BATCH):
                at = position >> _POINT_BITS
                spread = weigh(splat(values, source + k * LANES), _taps(grid.taps, position))
                store(grids, at, load(grids, at) + spread)
                position += step

        for k in range(0, BATCH, LANES):
            for n in range(0, size, LANES):
                at = k * stride + n
                a, b = load(grids, at), load(grids, at + stride)
                columns = transpose(a, b, load(grids, at + 2 * stride), load(grids, at + 3 * stride))
                for lane in range(LANES):
                    store(buffer, LANES * (n + lane), columns[lane])
            transform(buffer, grid.fft)
            for group in range(len(halfway)):
                m = group * LANES
                a, b = load(buffer, places[m]) * gains[m], load(buffer, places[m + 1]) * gains[m + 1]
                c = load(buffer, places[m + 2]) * gains[m + 2]
                columns = transpose(a, b, c, load(buffer, places[m + 3]) * gains[m + 3])
                for lane in range(LANES):
                    store(halfway, (group, (batch * BATCH + k + lane) * LANES), columns[lane])


@lean_kernel
def to_pixels(
    tickets: Ints, buffer: Samples, halfway: Samples, fft: FftPlan, margin: int, pixels: Samples
) -> None:
    """Fill `pixels` [row, column], leaving out the first `margin` outputs of each transform."""
    groups, band = halfway.shape
    length, places = LANES * len(fft.place), fft.place[margin:]
    for group in claimed(tickets, groups):
        for at in range(0, band // 2, LANES):
            store(buffer, length - band // 2 + at, load(halfway, (group, at)))
            store(buffer, at, load(halfway, (group, band // 2 + at)))
        for at in range(band // 2, length - band // 2, LANES):
            store(buffer, at, zero())
        transform(buffer, fft)
        for n in range(0, pixels.shape[1], LANES):
            a, b = load(buffer, places[n]), load(buffer, places[n + 1])
            rows = transpose(a, b, load(buffer, places[n + 2]), load(buffer, places[n + 3]))
            for lane in range(LANES):
                store(pixels, (group * LANES + lane, n), rows[lane])
