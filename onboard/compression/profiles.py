"""Range compression, done once for each pulse as it arrives and shared by every subaperture.

A pulse's profile is its tapered matched filter, F(r) = sum_f w s exp(+j 4 pi f r / c), at the range r
beyond its reference. It is kept at baseband, oversampled, and shaped for `shaped_taps`.
"""

from functools import lru_cache

import numpy as np

from onboard.arrays import Bools, Floats, Ints, Samples, Singles
from onboard.compression.interpolation import droop
from onboard.compression.taper import even_offsets, taper
from onboard.kernels.fft import FftPlan, fast_size, plan_fft, transform
from onboard.kernels.jit import lean_kernel
from onboard.kernels.simd import LANES, load, store, transpose, zero
from onboard.kernels.thread_pool import ThreadPool, claimed

PROFILE_OVERSAMPLING = 2.0
PROFILE_PADDING = 8
"""A profile is periodic. Element i of its row holds bin i - 1, and the row runs on past one period."""
LARGEST_SAMPLE = 1e15
"""Beyond this the power would overflow a float32."""


def profile_bins(samples: int) -> int:
    return fast_size(PROFILE_OVERSAMPLING * samples)


def compress(pool: ThreadPool, signal: Samples, channels: Ints, profiles: Samples, rows: Ints) -> Bools:
    """Write these channels of `signal` [channel, pulse, sample] to `rows` of `profiles` [channel, row, bin].

    Returns [channel, pulse] which are valid. A pulse with a sample that is not finite is left as zeros.
    """
    _, pulses, samples = signal.shape
    bins = profiles.shape[2] - PROFILE_PADDING
    valid = np.empty((len(channels), pulses), np.bool_)
    tables = _sample_weights(samples, bins), plan_fft(bins), _places(bins)
    for own, channel in enumerate(channels):
        # Pulses off the wire are read-only; treating all so saves compiling the kernel twice.
        source = signal[channel]
        if not (source.flags.c_contiguous and source.flags.aligned):
            source = source.copy()
        source.flags.writeable = False
        arguments = source, *tables, rows, profiles[own], valid[own]
        pool.run(_compress, *arguments, scratch=LANES * bins, alone=pulses * bins < 100_000)
    return valid


@lru_cache(maxsize=16)
def _sample_weights(samples: int, bins: int) -> Singles:
    window: Floats = taper(even_offsets(samples))
    gain = droop((np.arange(samples) - samples // 2) / bins, PROFILE_OVERSAMPLING)
    return np.asarray(window / window.sum() / gain, np.float32)


@lru_cache(maxsize=16)
def _places(bins: int) -> Ints:
    return plan_fft(bins).place[np.arange(-1, bins + PROFILE_PADDING - 1) % bins]


@lean_kernel
def _compress(
    tickets: Ints,
    buffer: Samples,
    signal: Samples,
    weights: Singles,
    fft: FftPlan,
    places: Ints,
    rows: Ints,
    profiles: Samples,
    valid: Bools,
) -> None:
    pulses, samples = signal.shape
    bins, middle = len(fft.place), samples // 2
    for group in claimed(tickets, -(-pulses // LANES)):
        first = LANES * group
        # A short last group repeats its last pulse, which writes the same row again.
        p0, p1, p2, p3 = (
            first,
            min(first + 1, pulses - 1),
            min(first + 2, pulses - 1),
            min(first + 3, pulses - 1),
        )
        for n in range(samples - middle, bins - middle):
            store(buffer, LANES * n, zero())
        for start in range(0, samples, LANES):
            n = min(start, samples - LANES)
            columns = transpose(
                load(signal, (p0, n)), load(signal, (p1, n)), load(signal, (p2, n)), load(signal, (p3, n))
            )
            for lane in range(LANES):
                at = n + lane - middle
                store(buffer, LANES * (at + bins if at < 0 else at), columns[lane] * weights[n + lane])
        transform(buffer, fft)

        r0, r1, r2, r3 = rows[p0], rows[p1], rows[p2], rows[p3]
        for m in range(0, len(places), LANES):
            a, b = load(buffer, places[m]), load(buffer, places[m + 1])
            a, b, c, d = transpose(a, b, load(buffer, places[m + 2]), load(buffer, places[m + 3]))
            store(profiles, (r0, m), a)
            store(profiles, (r1, m), b)
            store(profiles, (r2, m), c)
            store(profiles, (r3, m), d)
        for pulse in range(first, p3 + 1):
            # A bad sample spreads to every bin, so one bin tells.
            probe = profiles[rows[pulse], 0]
            valid[pulse] = abs(probe.real) + abs(probe.imag) < LARGEST_SAMPLE
            if not valid[pulse]:
                for m in range(0, len(places), LANES):
                    store(profiles, (rows[pulse], m), zero())
