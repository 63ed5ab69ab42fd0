"""The exact matched filter at chosen points, read from the range profiles.

The sum over pulses is left in `SEGMENTS` parts, each with its derivative in range. From those the
response a little way off follows without going back to the pulses.
"""

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Floats, Ints, Samples, Singles
from onboard.imaging.aperture import Aperture
from onboard.imaging.interpolation import FRACTION_BITS, FRACTIONS, shaped_taps
from onboard.imaging.profiles import PROFILE_OVERSAMPLING, PROFILE_PADDING
from onboard.kernels.crew import Crew, claimed
from onboard.kernels.jit import inlined, lean_kernel
from onboard.kernels.quad import LANES, load, store, totals, weigh, zero
from onboard.kernels.scalars import cos_sin
from onboard.screening import CARRIER, REFERENCE, REPEAT_RATE

SEGMENTS = 32
_POINTS = 128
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
    tables = shaped_taps(PROFILE_OVERSAMPLING), shaped_taps(PROFILE_OVERSAMPLING, derivative=True)
    points_m = np.ascontiguousarray(points_m)
    small = count * len(aperture.rows) < 10_000
    scratch = 2 * _POINTS * _PULSES + _POINTS + LANES
    crew.run(_match, aperture, segment_edges(aperture), points_m, *tables, sums, scratch=scratch, alone=small)
    return sums


@lean_kernel
def _match(
    tickets: Ints,
    scratch: Samples,
    aperture: Aperture,
    edges: Ints,
    points_m: Floats,
    value_taps: Samples,
    slope_taps: Samples,
    sums: Samples,
) -> None:
    channels, _, count, _ = sums.shape
    size = _POINTS * _PULSES
    gains, positions = scratch[:size].view(np.float32), scratch[size : 2 * size].view(np.int32)
    ranges_m, result = scratch[2 * size : 2 * size + _POINTS].view(np.float64), scratch[2 * size + _POINTS :]
    bins = aperture.profiles.shape[2] - PROFILE_PADDING
    for item in claimed(tickets, channels * SEGMENTS):
        channel, segment = item // SEGMENTS, item % SEGMENTS
        profiles, geometry, out = (
            aperture.profiles[channel],
            aperture.geometry[channel],
            sums[channel, segment],
        )
        for n in range(count):
            out[n, 0] = out[n, 1] = 0
        for first in range(edges[segment], edges[segment + 1], _PULSES):
            pulses, rows = min(_PULSES, edges[segment + 1] - first), aperture.rows[first:]
            bin_rate = np.float32(geometry[REPEAT_RATE, first] * bins)
            for start in range(0, count, _POINTS):
                stop = min(start + _POINTS, count)
                x, y, z = points_m[0, start:stop], points_m[1, start:stop], points_m[2, start:stop]
                for p in range(pulses):
                    _ranges(geometry, first + p, aperture.monostatic, x, y, z, ranges_m)
                    weight, own = aperture.weight[channel, first + p], p * _POINTS
                    cos, sin = gains[own:], gains[size + own :]
                    _reads(
                        geometry, first + p, weight, bins, ranges_m[: stop - start], positions[own:], cos, sin
                    )
                for n in range(stop - start):
                    value, slope = zero(), zero()
                    for p in range(pulses):
                        at = np.uint64(p * _POINTS + n)
                        position = positions[at]
                        gain = np.complex64(complex(gains[at], gains[at + np.uint64(size)]))
                        taps = load(profiles, (rows[p], position >> FRACTION_BITS)) * gain
                        value += weigh(taps, load(value_taps, (position & (FRACTIONS - 1), 0)))
                        slope += weigh(taps, load(slope_taps, (position & (FRACTIONS - 1), 0)))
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
def _reads(
    geometry: Floats,
    pulse: int,
    weight: float,
    bins: int,
    ranges_m: Floats,
    positions: NDArray[np.int32],
    cos: Singles,
    sin: Singles,
) -> None:
    """Where each range lies in the pulse's profile, and the weighted carrier there."""
    reference_m, gain = geometry[REFERENCE, pulse], np.float32(weight)
    periods_per_m, turns_per_m = geometry[REPEAT_RATE, pulse], geometry[CARRIER, pulse] / (2 * np.pi)
    for n in range(len(ranges_m)):
        beyond_m = ranges_m[n] - reference_m
        periods = beyond_m * periods_per_m
        positions[n] = np.int32((periods - np.floor(periods)) * (bins * FRACTIONS) + 0.5)
        cosine, sine = cos_sin(beyond_m * turns_per_m)
        cos[n], sin[n] = gain * cosine, gain * sine
