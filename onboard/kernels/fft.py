"""Four FFTs at once, one in each lane of a SIMD vector, for use inside other kernels.

Being callable from a kernel lets a transform run while its data is still in the cache. It works in
place and leaves its output in digit-reversed order, which the caller undoes as it copies the result out.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from onboard.arrays import Ints, Samples
from onboard.kernels.jit import inlined, lean_kernel
from onboard.kernels.simd import LANES, SimdVector, load, store, times_j


class FftPlan(NamedTuple):
    radices: Ints
    twiddles: Samples
    """For each pass in turn, [butterfly, output 1 to radix - 1]."""
    place: Ints
    """Output m is the vector at element `place[m]` of the buffer."""


def fast_size(least: float) -> int:
    """The smallest length of the form 16 * 2^k * (1, 3, 5, 9 or 15) that is at least `least`."""
    return min(16 * odd << max(0, math.ceil(math.log2(least / (16 * odd)))) for odd in (1, 3, 5, 9, 15))


@lru_cache(maxsize=64)
def plan_fft(size: int) -> FftPlan:
    """The tables for a length that `fast_size` gave."""
    radices: list[int] = []
    rest = size
    for radix in (4, 2, 3, 5):
        while rest % radix == 0:
            radices.insert(0, radix)
            rest //= radix
    twiddles, span = [], size
    place, digits = np.zeros(size, np.int64), np.arange(size)
    for radix in radices:
        twiddles.append(np.exp(2j * np.pi * np.outer(np.arange(span // radix), np.arange(1, radix)) / span))
        span //= radix
        digits, digit = np.divmod(digits, radix)
        place += digit * span * LANES
    return FftPlan(np.array(radices), np.concatenate(twiddles, axis=None).astype(np.complex64), place)


@lean_kernel
def transform(buffer: Samples, plan: FftPlan) -> None:
    """X[m] = sum_n x[n] exp(+2 pi j n m / size), where x[n] is the vector at element 4 n of `buffer`."""
    length = LANES * len(plan.place)
    span, used = length, 0
    for radix in plan.radices[:-2]:
        twiddles = plan.twiddles[used:]
        step = span // radix
        if radix == 4:
            _pass_of_four(buffer, twiddles, length, step)
        elif radix == 2:
            _pass_of_two(buffer, twiddles, length, step)
        elif radix == 3:
            _pass_of_three(buffer, twiddles, length, step)
        else:
            _pass_of_five(buffer, twiddles, length, step)
        span, used = step, used + (radix - 1) * step // LANES
    for at in range(0, length, 16 * LANES):
        _sixteen_point(buffer, at)


_TURN = tuple(np.exp(2j * np.pi * np.arange(10) / 16).astype(np.complex64))


@inlined
def _sixteen_point(buffer: Samples, at: int) -> None:
    """The last two passes in one, with their twiddles as constants."""
    a0, a1, a2, a3 = _four_point(buffer, at, 4 * LANES)
    b0, b1, b2, b3 = _four_point(buffer, at + LANES, 4 * LANES)
    c0, c1, c2, c3 = _four_point(buffer, at + 2 * LANES, 4 * LANES)
    d0, d1, d2, d3 = _four_point(buffer, at + 3 * LANES, 4 * LANES)
    _put(buffer, at, LANES, _butterfly(a0, b0, c0, d0))
    _put(buffer, at + 4 * LANES, LANES, _butterfly(a1, b1 * _TURN[1], c1 * _TURN[2], d1 * _TURN[3]))
    _put(buffer, at + 8 * LANES, LANES, _butterfly(a2, b2 * _TURN[2], times_j(c2), d2 * _TURN[6]))
    _put(buffer, at + 12 * LANES, LANES, _butterfly(a3, b3 * _TURN[3], c3 * _TURN[6], d3 * _TURN[9]))


@inlined
def _butterfly(
    a: SimdVector, b: SimdVector, c: SimdVector, d: SimdVector
) -> tuple[SimdVector, SimdVector, SimdVector, SimdVector]:
    even, odd, near, far = a + c, b + d, a - c, times_j(b - d)
    return even + odd, near + far, even - odd, near - far


@inlined
def _four_point(buffer: Samples, at: int, step: int) -> tuple[SimdVector, SimdVector, SimdVector, SimdVector]:
    a, b = load(buffer, at), load(buffer, at + step)
    return _butterfly(a, b, load(buffer, at + 2 * step), load(buffer, at + 3 * step))


@inlined
def _put(
    buffer: Samples, at: int, step: int, values: tuple[SimdVector, SimdVector, SimdVector, SimdVector]
) -> None:
    for n in range(4):
        store(buffer, at + n * step, values[n])


@inlined
def _pass_of_four(buffer: Samples, twiddles: Samples, length: int, step: int) -> None:
    for start in range(0, length, 4 * step):
        for k in range(step // LANES):
            at = start + k * LANES
            a, b, c, d = _four_point(buffer, at, step)
            _put(buffer, at, step, (a, b * twiddles[3 * k], c * twiddles[3 * k + 1], d * twiddles[3 * k + 2]))


@inlined
def _pass_of_two(buffer: Samples, twiddles: Samples, length: int, step: int) -> None:
    for start in range(0, length, 2 * step):
        for k in range(step // LANES):
            at = start + k * LANES
            a, b = load(buffer, at), load(buffer, at + step)
            store(buffer, at, a + b)
            store(buffer, at + step, (a - b) * twiddles[k])


_SIN_THIRD = np.sin(2 * np.pi / 3)
_COS_FIFTH, _COS_TWO_FIFTHS = np.cos(2 * np.pi / 5), np.cos(4 * np.pi / 5)
_SIN_FIFTH, _SIN_TWO_FIFTHS = np.sin(2 * np.pi / 5), np.sin(4 * np.pi / 5)


@inlined
def _pass_of_three(buffer: Samples, twiddles: Samples, length: int, step: int) -> None:
    for start in range(0, length, 3 * step):
        for k in range(step // LANES):
            at = start + k * LANES
            a, b, c = load(buffer, at), load(buffer, at + step), load(buffer, at + 2 * step)
            cosines, sines = a - (b + c) * 0.5, times_j(b - c) * _SIN_THIRD
            store(buffer, at, a + (b + c))
            store(buffer, at + step, (cosines + sines) * twiddles[2 * k])
            store(buffer, at + 2 * step, (cosines - sines) * twiddles[2 * k + 1])


@inlined
def _pass_of_five(buffer: Samples, twiddles: Samples, length: int, step: int) -> None:
    for start in range(0, length, 5 * step):
        for k in range(step // LANES):
            at = start + k * LANES
            a, b, c = load(buffer, at), load(buffer, at + step), load(buffer, at + 2 * step)
            d, e = load(buffer, at + 3 * step), load(buffer, at + 4 * step)
            outer, inner, outer_odd, inner_odd = b + e, c + d, times_j(b - e), times_j(c - d)
            cosines_1 = a + outer * _COS_FIFTH + inner * _COS_TWO_FIFTHS
            cosines_2 = a + outer * _COS_TWO_FIFTHS + inner * _COS_FIFTH
            sines_1 = outer_odd * _SIN_FIFTH + inner_odd * _SIN_TWO_FIFTHS
            sines_2 = outer_odd * _SIN_TWO_FIFTHS - inner_odd * _SIN_FIFTH
            store(buffer, at, a + outer + inner)
            store(buffer, at + step, (cosines_1 + sines_1) * twiddles[4 * k])
            store(buffer, at + 2 * step, (cosines_2 + sines_2) * twiddles[4 * k + 1])
            store(buffer, at + 3 * step, (cosines_2 - sines_2) * twiddles[4 * k + 2])
            store(buffer, at + 4 * step, (cosines_1 - sines_1) * twiddles[4 * k + 3])
