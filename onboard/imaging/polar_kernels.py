"""The three passes of `polar_format`. Each does its interpolation and its FFT while the data is cached.

Positions in a table of taps are fixed-point integers, which step without rounding and split by shifts.
"""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats, Ints, Samples, Singles
from onboard.imaging.interpolation import FRACTION_BITS, FRACTIONS
from onboard.imaging.profiles import PROFILE_PADDING
from onboard.kernels.crew import claimed
from onboard.kernels.fft import FftPlan, transform
from onboard.kernels.jit import inlined, lean_kernel
from onboard.kernels.quad import LANES, load, splat, store, totals, transpose, weigh, zero

TILE = 16
"""Wavenumbers that are spread together, so that no update of a grid waits for the one before it."""
_GRID_PADDING = 8
"""Keeps the rows of a tile off the same cache sets."""
_POINT_BITS = 28
_ONE = 1 << _POINT_BITS
_HALF_FRACTION = _ONE // (2 * FRACTIONS)


class Reads(NamedTuple):
    """Where the down-range axis lies in each profile, in periods, and the carrier along it: [channel, pulse]."""

    first_period: Floats
    period_step: Floats
    first_gain: Samples
    gain_step: Samples


@inlined
def _taps(table: Samples, position: int) -> complex:
    weights: complex = load(table, ((position >> (_POINT_BITS - FRACTION_BITS)) & (FRACTIONS - 1)) * LANES)
    return weights


@inlined
def _wrapped(periods: float, bins: int) -> int:
    """Any number of periods, as a fixed-point position within the first."""
    return int((periods - np.floor(periods)) * bins * _ONE)


@inlined
def _before_wrap(position: int, step: int, period: int) -> int:
    """The number of reads from `position` on that stay within the period."""
    return int((period - position) / (step + 1.0)) + 1


@lean_kernel
def to_wavenumbers(
    tickets: Ints,
    buffer: Samples,
    profiles: Samples,
    rows: Ints,
    reads: Reads,
    table: Samples,
    gate: Singles,
    fft: FftPlan,
    places: Ints,
    spectra: Samples,
) -> None:
    """Fill `spectra` [channel, tile, (group of 4 pulses, wavenumber in the tile, pulse in the group)]."""
    bins = profiles.shape[2] - PROFILE_PADDING
    period, row_step, groups = bins * _ONE, profiles.shape[2] * _ONE, len(rows) // LANES
    for item in claimed(tickets, len(profiles) * groups):
        channel, p = item // groups, item % groups * LANES
        own, first, step = (
            profiles[channel].reshape(-1),
            reads.first_period[channel],
            reads.period_step[channel],
        )
        at_0, step_0 = _wrapped(first[p], bins) + _HALF_FRACTION, _wrapped(step[p], bins)
        at_1, step_1 = _wrapped(first[p + 1], bins) + _HALF_FRACTION, _wrapped(step[p + 1], bins)
        at_2, step_2 = _wrapped(first[p + 2], bins) + _HALF_FRACTION, _wrapped(step[p + 2], bins)
        at_3, step_3 = _wrapped(first[p + 3], bins) + _HALF_FRACTION, _wrapped(step[p + 3], bins)
        gain, gain_step = load(reads.first_gain, (channel, p)), load(reads.gain_step, (channel, p))
        start = 0
        while start < len(gate):
            # Run as far as no profile wraps around, which keeps that test out of the inner loop.
            at_0, at_1, at_2, at_3 = at_0 % period, at_1 % period, at_2 % period, at_3 % period
            count = min(
                len(gate) - start,
                min(_before_wrap(at_0, step_0, period), _before_wrap(at_1, step_1, period)),
                min(_before_wrap(at_2, step_2, period), _before_wrap(at_3, step_3, period)),
            )
            w, x = at_0 + rows[p] * row_step, at_1 + rows[p + 1] * row_step
            y, z = at_2 + rows[p + 2] * row_step, at_3 + rows[p + 3] * row_step
            gates, out = gate[start:], buffer[LANES * start :]
            for n in range(count):
                a = weigh(load(own, w >> _POINT_BITS), _taps(table, w))
                b = weigh(load(own, x >> _POINT_BITS), _taps(table, x))
                c = weigh(load(own, y >> _POINT_BITS), _taps(table, y))
                d = weigh(load(own, z >> _POINT_BITS), _taps(table, z))
                store(out, LANES * n, totals(a, b, c, d) * gain * gates[n])
                w, x, y, z, gain = w + step_0, x + step_1, y + step_2, z + step_3, gain * gain_step
            at_0, at_1 = at_0 + count * step_0, at_1 + count * step_1
            at_2, at_3, start = at_2 + count * step_2, at_3 + count * step_3, start + count
        transform(buffer, fft)
        for tile in range(spectra.shape[1]):
            for k in range(TILE):
                store(spectra, (channel, tile, p * TILE + k * LANES), load(buffer, places[tile * TILE + k]))


def cross_range_scratch(size: int) -> int:
    return LANES * size + TILE * (size + _GRID_PADDING)


@lean_kernel
def to_cross_range(
    tickets: Ints,
    scratch: Samples,
    spectra: Samples,
    first_cell: Floats,
    cell_step: Floats,
    table: Samples,
    fft: FftPlan,
    places: Ints,
    gains: Singles,
    halfway: Samples,
) -> None:
    """Fill `halfway` [channel, group of 4 rows, (wavenumber, row in the group)].

    At wavenumber k, a pulse falls on the cross-range grid at `first_cell + k cell_step` [channel, pulse].
    """
    channels, tiles, _ = spectra.shape
    size = len(fft.place)
    stride = size + _GRID_PADDING
    buffer, grids = scratch[: LANES * size], scratch[LANES * size :]
    for item in claimed(tickets, channels * tiles):
        channel, tile = item // tiles, item % tiles
        for at in range(0, TILE * stride, LANES):
            store(grids, at, zero())
        values = spectra[channel, tile]
        for pulse in range(first_cell.shape[1]):
            cell = first_cell[channel, pulse] + tile * TILE * cell_step[channel, pulse]
            position = int((cell - 1) * _ONE) + _HALF_FRACTION
            # Each wavenumber has a grid of its own, one stride on.
            step = int(cell_step[channel, pulse] * _ONE) + stride * _ONE
            source = pulse // LANES * LANES * TILE + pulse % LANES
            for k in range(TILE):
                at = position >> _POINT_BITS
                store(
                    grids,
                    at,
                    load(grids, at) + weigh(splat(values, source + k * LANES), _taps(table, position)),
                )
                position += step

        for k in range(0, TILE, LANES):
            for n in range(0, size, LANES):
                at = k * stride + n
                a, b = load(grids, at), load(grids, at + stride)
                columns = transpose(a, b, load(grids, at + 2 * stride), load(grids, at + 3 * stride))
                for lane in range(LANES):
                    store(buffer, LANES * (n + lane), columns[lane])
            transform(buffer, fft)
            for group in range(halfway.shape[1]):
                m = group * LANES
                a, b = load(buffer, places[m]) * gains[m], load(buffer, places[m + 1]) * gains[m + 1]
                c, d = load(buffer, places[m + 2]) * gains[m + 2], load(buffer, places[m + 3]) * gains[m + 3]
                columns = transpose(a, b, c, d)
                for lane in range(LANES):
                    store(halfway, (channel, group, (tile * TILE + k + lane) * LANES), columns[lane])


@lean_kernel
def to_pixels(
    tickets: Ints, buffer: Samples, halfway: Samples, fft: FftPlan, margin: int, pixels: Samples
) -> None:
    """Fill `pixels` [channel, row, column], leaving out the first `margin` outputs of each transform."""
    channels, groups, band = halfway.shape
    length, places = LANES * len(fft.place), fft.place[margin:]
    for item in claimed(tickets, channels * groups):
        channel, group = item // groups, item % groups
        for at in range(0, band // 2, LANES):
            store(buffer, length - band // 2 + at, load(halfway, (channel, group, at)))
            store(buffer, at, load(halfway, (channel, group, band // 2 + at)))
        for at in range(band // 2, length - band // 2, LANES):
            store(buffer, at, zero())
        transform(buffer, fft)
        for n in range(0, pixels.shape[2], LANES):
            a, b = load(buffer, places[n]), load(buffer, places[n + 1])
            rows = transpose(a, b, load(buffer, places[n + 2]), load(buffer, places[n + 3]))
            for lane in range(LANES):
                store(pixels, (channel, group * LANES + lane, n), rows[lane])
