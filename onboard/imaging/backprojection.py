"""The exact matched filter at chosen points, read from the range profiles.

The sum over pulses is left in `SEGMENTS` parts, each with its derivative in range. From those the
response a little way off follows without going back to the pulses.
"""

import numpy as np

from onboard.arrays import Floats, Ints, Samples, Singles
from onboard.compression.interpolation import FRACTION_BITS, FRACTIONS, value_and_slope_taps
from onboard.compression.profiles import PROFILE_OVERSAMPLING, PROFILE_PADDING
from onboard.geometry.table import CARRIER, REFERENCE, REPEAT_RATE, TRAVEL
from onboard.kernels.jit import inlined, lean_kernel
from onboard.kernels.scalars import cos_sin
from onboard.kernels.simd import LANES, SimdVector, load, prefetch, store, totals, weigh, zero
from onboard.kernels.thread_pool import ThreadPool, claimed
from onboard.scheduling.aperture import Aperture

SEGMENTS = 32
POINT_GROUP = 8
"""Points come in whole groups, so that the vectorized loops over them leave no remainder."""
_POINTS = 136
_PULSES = 16
"""Points and pulses whose geometry is worked out together, few enough to stay in the nearest cache."""


@inlined
def segment_start(segment: int, segments: int, pulses: int) -> int:
    return segment * pulses // segments


def match_points(pool: ThreadPool, aperture: Aperture, points_m: Floats) -> Samples:
    """[(response, slope), channel, point] at `points_m` [point, 3]."""
    return np.asarray(match_in_segments(pool, aperture, points_m, SEGMENTS).sum(axis=1).transpose(2, 0, 1))


def match_pulses(pool: ThreadPool, aperture: Aperture, points_m: Floats) -> Samples:
    """[point, channel, pulse] each pulse's share of the response at `points_m` [point, 3]."""
    return match_in_segments(pool, aperture, points_m, len(aperture.rows))[..., 0].transpose(2, 0, 1).copy()


def match_in_segments(pool: ThreadPool, aperture: Aperture, points_m: Floats, segments: int) -> Samples:
    """[channel, segment, point, (response, slope)] at `points_m` [point, 3]. It belongs to `pool`."""
    padded_m = np.zeros((3, -(-len(points_m) // POINT_GROUP) * POINT_GROUP))
    padded_m[:, : len(points_m)] = points_m.T
    sums = match_segments(pool, aperture, padded_m, padded_m.shape[1], segments)
    return sums.reshape(len(sums), segments, padded_m.shape[1], 2)[:, :, : len(points_m)]


def match_segments(
    pool: ThreadPool, aperture: Aperture, points_m: Floats, count: int, segments: int = SEGMENTS
) -> Samples:
    """Partial sums [channel, segment, (point, 2)]: the response, and its envelope's slope in range.

    `points_m` is [3, point] and finite. The first `count` are used, which is a multiple of `POINT_GROUP`.
    They are fastest in order of range. The result belongs to `pool`.
    """
    samples = round(aperture.band_rad_per_m / (2 * np.pi * aperture.geometry[0, REPEAT_RATE, 0]))
    taps = value_and_slope_taps(
        PROFILE_OVERSAMPLING, min(samples / (aperture.profiles.shape[2] - PROFILE_PADDING), 0.5)
    )
    sums = pool.array("sums", (len(aperture.weight), segments, 2 * count), np.complex64)
    pool.run(_match, aperture, points_m, taps, sums, scratch=2 * _POINTS * _PULSES)
    return sums


@lean_kernel
def _match(
    tickets: Ints, scratch: Samples, aperture: Aperture, points_m: Floats, taps: Samples, sums: Samples
) -> None:
    size, count, row_length = _POINTS * _PULSES, sums.shape[2] // 2, aperture.profiles.shape[2]
    parts, positions = scratch[:size].view(np.float32), scratch[size:].view(np.int64)
    cos, sin = parts[:size], parts[size:]
    channels, segments, _ = sums.shape
    for item in claimed(tickets, channels * segments):
        channel, segment = divmod(item, segments)
        profiles, out = aperture.profiles[channel].reshape(-1), sums[channel, segment]
        for at in range(0, len(out), LANES):
            store(out, at, zero())
        stop = segment_start(segment + 1, segments, len(aperture.rows))
        for first in range(segment_start(segment, segments, len(aperture.rows)), stop, _PULSES):
            pulses = min(_PULSES, stop - first)
            bins_per_m = aperture.geometry[channel, REPEAT_RATE, first] * (row_length - PROFILE_PADDING)
            for start in range(0, count, _POINTS):
                points = min(_POINTS, count - start)
                for p in range(pulses):
                    own = p * _POINTS
                    turns = cos[own : own + points]
                    _place(aperture, channel, first + p, points_m, start, positions[own:], turns)
                    for n in range(0, points, POINT_GROUP):
                        prefetch(profiles, positions[np.uint64(own + n)] >> FRACTION_BITS)
                    _carry(aperture.weight[channel, first + p], turns, sin[own:])
                for n in range(0, points, 2):
                    value = slope = next_value = next_slope = zero()
                    for at in range(n, n + pulses * _POINTS, _POINTS):
                        value, slope = _add_taps(profiles, taps, positions, cos, sin, at, value, slope)
                        next_value, next_slope = _add_taps(
                            profiles, taps, positions, cos, sin, at + 1, next_value, next_slope
                        )
                    both = totals(value, slope * bins_per_m, next_value, next_slope * bins_per_m)
                    store(out, 2 * (start + n), load(out, 2 * (start + n)) + both)


@inlined
def _add_taps(
    profiles: Samples,
    taps: Samples,
    positions: Ints,
    cos: Singles,
    sin: Singles,
    at: int,
    value: SimdVector,
    slope: SimdVector,
) -> tuple[SimdVector, SimdVector]:
    unsigned = np.uint64(at)
    position, carrier = positions[unsigned], np.complex64(complex(cos[unsigned], sin[unsigned]))
    samples = load(profiles, position >> FRACTION_BITS) * carrier
    fraction = (position & (FRACTIONS - 1)) * 2 * LANES
    return value + weigh(samples, load(taps, fraction)), slope + weigh(samples, load(taps, fraction + LANES))


@inlined
def _place(
    aperture: Aperture,
    channel: int,
    pulse: int,
    points_m: Floats,
    start: int,
    positions: Ints,
    turns: Singles,
) -> None:
    """Where each point lies in the profiles, in fractions of a bin, and the carrier's phase there."""
    x, y, z, at = (
        points_m[0, start:],
        points_m[1, start:],
        points_m[2, start:],
        aperture.geometry[channel, :, pulse],
    )
    tx_x, tx_y, tx_z, rx_x, rx_y, rx_z = at[0], at[1], at[2], at[3], at[4], at[5]
    reference_m, periods_per_m, turns_per_m = at[REFERENCE], at[REPEAT_RATE], at[CARRIER] / (2 * np.pi)
    row = aperture.rows[pulse] * aperture.profiles.shape[2] * FRACTIONS
    period = (aperture.profiles.shape[2] - PROFILE_PADDING) * FRACTIONS
    east_m, north_m, up_m = at[TRAVEL], at[TRAVEL + 1], at[TRAVEL + 2]
    # Three loops, since a test inside one would cost every pulse a division and the second square root.
    if east_m != 0 or north_m != 0 or up_m != 0:
        for n in range(len(turns)):
            out_m = _distance(x[n] - tx_x, y[n] - tx_y, z[n] - tx_z)
            beyond_m = (out_m + _distance(x[n] - rx_x, y[n] - rx_y, z[n] - rx_z)) / 2 - reference_m
            nearer_m = ((x[n] - tx_x) * east_m + (y[n] - tx_y) * north_m + (z[n] - tx_z) * up_m) / (
                out_m + 1e-30
            )
            periods = (beyond_m - nearer_m) * periods_per_m
            positions[n], turns[n] = _wrapped(periods, row, period, beyond_m * turns_per_m)
    elif aperture.monostatic:
        for n in range(len(turns)):
            beyond_m = _distance(x[n] - tx_x, y[n] - tx_y, z[n] - tx_z) - reference_m
            positions[n], turns[n] = _wrapped(beyond_m * periods_per_m, row, period, beyond_m * turns_per_m)
    else:
        for n in range(len(turns)):
            out_m = _distance(x[n] - tx_x, y[n] - tx_y, z[n] - tx_z)
            beyond_m = (out_m + _distance(x[n] - rx_x, y[n] - rx_y, z[n] - rx_z)) / 2 - reference_m
            positions[n], turns[n] = _wrapped(beyond_m * periods_per_m, row, period, beyond_m * turns_per_m)


@inlined
def _distance(x: float, y: float, z: float) -> float:
    return float(np.sqrt(x * x + y * y + z * z))


@inlined
def _wrapped(periods: float, row: int, period: int, turns: float) -> tuple[int, float]:
    return row + int(np.int32((periods - np.floor(periods)) * period + 0.5)), turns - np.rint(turns)


@inlined
def _carry(weight: float, cos: Singles, sin: Singles) -> None:
    """The weighted carrier; `cos` comes in holding turns. A loop of its own runs eight at a time."""
    gain = np.float32(weight)
    for n in range(len(cos)):
        cosine, sine = cos_sin(cos[n])
        cos[n], sin[n] = gain * cosine, gain * sine
