"""The exact matched filter at chosen points, read from the range profiles.

The sum over pulses is left in `SEGMENTS` parts, each with its derivative in range. From those the
response a little way off follows without going back to the pulses.
"""

from functools import cache

import numpy as np

from onboard.arrays import Floats, Ints, Samples, Singles
from onboard.imaging.aperture import Aperture
from onboard.imaging.interpolation import FRACTION_BITS, FRACTIONS, shaped_taps
from onboard.imaging.profiles import PROFILE_OVERSAMPLING, PROFILE_PADDING
from onboard.kernels.crew import Crew, aligned_bytes, claimed
from onboard.kernels.jit import inlined, lean_kernel
from onboard.kernels.quad import LANES, load, prefetch, store, totals, weigh, zero
from onboard.kernels.scalars import cos_sin
from onboard.screening import CARRIER, REFERENCE, REPEAT_RATE

SEGMENTS = 32
_PREFETCH_STEP = 4
_POINTS = 136
_PULSES = 16
"""Points and pulses whose geometry is worked out together, few enough to stay in the nearest cache."""


def segment_edges(aperture: Aperture) -> Ints:
    return np.arange(SEGMENTS + 1) * len(aperture.rows) // SEGMENTS


def match_segments(crew: Crew, aperture: Aperture, points_m: Floats) -> Samples:
    """Partial sums [channel, segment, point, 2]: the response, and its envelope's change per meter of range.

    `points_m` is [3, point], finite, and fastest if sorted by range. The result belongs to `crew`.
    """
    channels, count = len(aperture.weight), points_m.shape[1]
    sums = crew.array("sums", (channels, SEGMENTS, count, 2), np.complex64)
    points_m = np.ascontiguousarray(points_m)
    small = count * len(aperture.rows) < 10_000
    scratch = 2 * _POINTS * _PULSES + _POINTS + LANES
    crew.run(
        _match,
        aperture,
        segment_edges(aperture),
        points_m,
        _value_and_slope_taps(),
        sums,
        scratch=scratch,
        alone=small,
    )
    return sums


@cache
def _value_and_slope_taps() -> Samples:
    """Side by side, so that one cache line holds both."""
    table = aligned_bytes(FRACTIONS * 2 * LANES * 8).view(np.complex64)
    for derivative in (False, True):
        table.reshape(-1, 2, LANES)[:, int(derivative)] = shaped_taps(
            PROFILE_OVERSAMPLING, derivative
        ).reshape(-1, LANES)
    return table


@lean_kernel
def _match(
    tickets: Ints,
    scratch: Samples,
    aperture: Aperture,
    edges: Ints,
    points_m: Floats,
    taps: Samples,
    sums: Samples,
) -> None:
    channels, _, count, _ = sums.shape
    size = _POINTS * _PULSES
    cos, sin = scratch[: size // 2].view(np.float32), scratch[size // 2 : size].view(np.float32)
    positions = scratch[size : 2 * size].view(np.int64)
    ranges_m, result = scratch[2 * size : 2 * size + _POINTS].view(np.float64), scratch[2 * size + _POINTS :]
    row_length = aperture.profiles.shape[2]
    bins = row_length - PROFILE_PADDING
    for item in claimed(tickets, channels * SEGMENTS):
        channel, segment = item // SEGMENTS, item % SEGMENTS
        profiles, geometry = aperture.profiles[channel].reshape(-1), aperture.geometry[channel]
        out = sums[channel, segment]
        for n in range(count):
            out[n, 0] = out[n, 1] = 0
        for first in range(edges[segment], edges[segment + 1], _PULSES):
            pulses = min(_PULSES, edges[segment + 1] - first)
            bin_rate = np.float32(geometry[REPEAT_RATE, first] * bins)
            for start in range(0, count, _POINTS):
                points = min(_POINTS, count - start)
                x, y, z = points_m[0, start : start + points], points_m[1, start:], points_m[2, start:]
                for p in range(pulses):
                    own, row = p * _POINTS, aperture.rows[first + p] * row_length
                    _ranges(geometry, first + p, aperture.monostatic, x, y, z, ranges_m)
                    _places(geometry, first + p, bins, row, ranges_m[:points], positions[own:], cos[own:])
                    _carriers(aperture.weight[channel, first + p], cos[own : own + points], sin[own:])
                    for n in range(0, points, _PREFETCH_STEP):
                        prefetch(profiles, positions[own + n] >> FRACTION_BITS)
                for n in range(points):
                    value, slope = zero(), zero()
                    for p in range(pulses):
                        at = np.uint64(p * _POINTS + n)
                        position, carrier = positions[at], np.complex64(complex(cos[at], sin[at]))
                        samples = load(profiles, position >> FRACTION_BITS) * carrier
                        fraction = (position & (FRACTIONS - 1)) * 2 * LANES
                        value += weigh(samples, load(taps, fraction))
                        slope += weigh(samples, load(taps, fraction + LANES))
                    store(result, 0, totals(value, slope * bin_rate, value, value))
                    out[start + n, 0] += result[0]
                    out[start + n, 1] += result[1]


@inlined
def _ranges(
    geometry: Floats, pulse: int, monostatic: bool, x: Floats, y: Floats, z: Floats, out: Floats
) -> None:
    u, v, w = geometry[0, pulse], geometry[1, pulse], geometry[2, pulse]
    for n in range(len(x)):
        out[n] = np.sqrt((x[n] - u) ** 2 + (y[n] - v) ** 2 + (z[n] - w) ** 2)
    if not monostatic:
        u, v, w = geometry[3, pulse], geometry[4, pulse], geometry[5, pulse]
        for n in range(len(x)):
            out[n] = (out[n] + np.sqrt((x[n] - u) ** 2 + (y[n] - v) ** 2 + (z[n] - w) ** 2)) / 2


@inlined
def _places(
    geometry: Floats, pulse: int, bins: int, row: int, ranges_m: Floats, positions: Ints, turns: Singles
) -> None:
    """Where each range lies in the profiles, in fractions of a bin, and the carrier's phase there."""
    reference_m, periods_per_m = geometry[REFERENCE, pulse], geometry[REPEAT_RATE, pulse]
    turns_per_m = geometry[CARRIER, pulse] / (2 * np.pi)
    for n in range(len(ranges_m)):
        beyond_m = ranges_m[n] - reference_m
        periods, cycles = beyond_m * periods_per_m, beyond_m * turns_per_m
        positions[n] = row * FRACTIONS + np.int32((periods - np.floor(periods)) * (bins * FRACTIONS) + 0.5)
        turns[n] = cycles - np.rint(cycles)


@inlined
def _carriers(weight: float, cos: Singles, sin: Singles) -> None:
    """`cos` comes in holding turns. A loop of its own runs in single precision, eight at a time."""
    gain = np.float32(weight)
    for n in range(len(cos)):
        cosine, sine = cos_sin(cos[n])
        cos[n], sin[n] = gain * cosine, gain * sine
