"""The local m1 threshold, which holds its false-alarm rate on ground clutter as well as on noise.

Clutter is nearly the same in both antennas, so its m1 has a longer tail than that of noise, and it varies
over the scene. Each block's mean and relative variance tell both. A block counts as background only if it is
speckle, like its neighbors: a target is far more spiky, and so does not raise its own threshold.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from onboard.arrays import Floats, Ints, Singles
from onboard.detection.thresholds import MOST_SPECKLE_VARIANCE, clutter_thresholds, noise_variance
from onboard.kernels.jit import inlined, lean_kernel

BLOCK_CELLS = 14
"""About the side of a block, in resolution cells."""
_DYNAMIC_RANGE = 10**7.5
"""The background is taken as no further below the strongest pixel, since interpolation errors lie there."""
_MOST_RUGGED_VARIANCE = 5.0
_ALIKE = 1.6
_LEAST_ALIKE_BLOCKS = 4
_AS_USUAL = 1.15
"""A block this near to the whole image's usual background takes that estimate, which is far more precise."""
_VARIANCE_SCATTER = 0.2
"""Of one block's estimate of the relative variance, over its true value."""
_FARTHEST_BLOCKS = 3
_BRIGHTEST_SLOPE = 3.0
"""Ground that faces the radar may be this much brighter than the known clutter near it."""

_RAISED_LEVEL, _RAISED_SHARE = 2.5, 0.55
"""So much of a block so far above the usual level is more than a few targets' lobes would cover."""
_SPECKLE_QUANTILES = np.array([0.2, 0.7])
_MOST_QUANTILE_RATIO = 8.0
"""It is 5.4 for speckle."""

_MEAN, _VARIANCE, _LIT, _RAISED = range(4)
_BY_QUANTILES = 2.0
"""In place of the share that is raised."""


class CfarMap(NamedTuple):
    """Values [row, column] for square blocks. The last ones take in what is left of the image."""

    variance: Floats
    """Of noise and clutter in one channel."""
    threshold: Floats
    """On m1."""
    is_clutter: Floats
    """1 where the background is speckle that the channels share."""
    block_pixels: int


def measure_cfar_map(
    m1: Singles, strongest: float, channels: int, m1_on_noise: float, block_pixels: int
) -> CfarMap:
    """For the summed power `m1` [row, column]. `m1_on_noise` is the threshold in noise variances."""
    floor = strongest / _DYNAMIC_RANGE
    noise = max(noise_variance(m1, channels), floor, 1e-38)
    shape = max(m1.shape[0] // block_pixels, 1), max(m1.shape[1] // block_pixels, 1)
    own, shared, ground, filled = np.empty((4, 4, *shape))
    sums = np.empty((4, m1.shape[1]), np.float32)
    _block_moments(m1, np.float32(1 / (noise * channels)), block_pixels, sums, own)
    _look_past_targets(m1, noise * channels, block_pixels, own)
    _share(own, shared)
    # One channel cannot tell clutter from noise.
    clutter_variance = (1 + 1 / channels) / 2 if channels > 1 else 0.0
    _spread_clutter(own, shared, clutter_variance, ground)
    _fill(own, shared, ground, _usual_speckle(own, 1 / channels), filled)
    variance = np.maximum(filled[_MEAN] * noise, floor)
    threshold = variance * np.interp(filled[_VARIANCE], *clutter_thresholds(m1_on_noise, channels))
    return CfarMap(variance, threshold, (filled[_VARIANCE] > clutter_variance) * 1.0, block_pixels)


def _look_past_targets(m1: Singles, usual_m1: float, block_pixels: int, own: Floats) -> None:
    """A target spoils its block's moments. If the rest of the block is speckle, its quantiles stand in."""
    rows, columns = np.nonzero((own[_RAISED] > _RAISED_SHARE) & (own[_VARIANCE] > MOST_SPECKLE_VARIANCE))
    if len(rows) == 0 or min(m1.shape) < block_pixels:
        return
    blocks = sliding_window_view(m1, (block_pixels, block_pixels))[
        rows * block_pixels, columns * block_pixels
    ]
    ranks = (_SPECKLE_QUANTILES * block_pixels**2).astype(int)
    low, high = np.sort(blocks.reshape(len(rows), -1))[:, ranks].T
    speckled = high < _MOST_QUANTILE_RATIO * low
    rows, columns = rows[speckled], columns[speckled]
    mean = np.sqrt(low * high / np.log1p(-_SPECKLE_QUANTILES).prod())[speckled] / usual_m1
    own[_MEAN, rows, columns], own[_LIT, rows, columns], own[_VARIANCE, rows, columns] = mean, mean, 1.0
    own[_RAISED, rows, columns] = _BY_QUANTILES


def _usual_speckle(own: Floats, variance_of_noise: float) -> tuple[float, float]:
    """The mean and relative variance of the blocks at the usual level: noise's, unless clearly more."""
    usual = (own[_MEAN] > 1 / _ALIKE) & (own[_MEAN] < _ALIKE) & (own[_VARIANCE] < MOST_SPECKLE_VARIANCE)
    variances = np.sort(own[_VARIANCE][usual])
    if len(variances):
        variance = float(variances[len(variances) // 2])
        if variance > variance_of_noise * (1 + 3 * _VARIANCE_SCATTER / len(variances) ** 0.5):
            return float(np.median(own[_MEAN][usual])), variance
    return 1.0, variance_of_noise


def blocks_of(cfar: CfarMap, shape: tuple[int, ...]) -> tuple[Ints, ...]:
    """An index that spreads a value for each block over an image of this shape."""
    last = np.array(cfar.variance.shape) - 1
    return np.ix_(
        *(np.minimum(np.arange(n) // cfar.block_pixels, last[axis]) for axis, n in enumerate(shape))
    )


@inlined
def block_of(cfar: CfarMap, row: int, column: int) -> tuple[int, int]:
    rows, columns = cfar.variance.shape
    return min(row // cfar.block_pixels, rows - 1), min(column // cfar.block_pixels, columns - 1)


@lean_kernel
def _block_moments(m1: Singles, scale: np.float32, block_pixels: int, sums: Singles, moments: Floats) -> None:
    """Fill `moments` [(mean, relative variance, lit, raised), row, column] for `m1` times `scale`.

    `lit` is the mean of the speckle in a block of which any share is dark, and `raised` a share of pixels.
    """
    _, rows, columns = moments.shape
    totals, squares, roots, raised = sums[0], sums[1], sums[2], sums[3]
    for j in range(rows):
        top, bottom = j * block_pixels, (j + 1) * block_pixels if j < rows - 1 else len(m1)
        for n in range(len(totals)):
            totals[n] = squares[n] = roots[n] = raised[n] = 0
        # Four rows at a time saves most of the stores. Every other row is enough for the last two sums.
        for row in range(top, bottom - 3, 4):
            first, second, third, fourth = m1[row], m1[row + 1], m1[row + 2], m1[row + 3]
            for n in range(len(first)):
                a, b, c, d = first[n] * scale, second[n] * scale, third[n] * scale, fourth[n] * scale
                totals[n] += a + b + c + d
                squares[n] += a * a + b * b + c * c + d * d
            for n in range(len(first)):
                b, d = second[n] * scale, fourth[n] * scale
                roots[n] += np.sqrt(b) + np.sqrt(d)
                raised[n] += np.float32(b > np.float32(_RAISED_LEVEL)) + np.float32(
                    d > np.float32(_RAISED_LEVEL)
                )
        for i in range(columns):
            left, right = i * block_pixels, (i + 1) * block_pixels if i < columns - 1 else m1.shape[1]
            total = square = root = high = 0.0
            for n in range(np.uint64(left), np.uint64(right)):
                total, square, root = total + totals[n], square + squares[n], root + roots[n]
                high += raised[n]
            count = (bottom - top) // 4 * 4 * (right - left)
            moments[_MEAN, j, i], moments[_VARIANCE, j, i] = total / count, square * count / total**2 - 1
            moments[_LIT, j, i] = np.pi / 4 * (total / (2 * root)) ** 2
            moments[_RAISED, j, i] = 2 * high / count


@lean_kernel
def _share(own: Floats, shared: Floats) -> None:
    """Pool each speckled block with the neighbors that are like it. Where there are too few, leave NaN."""
    _, rows, columns = own.shape
    for j in range(rows):
        for i in range(columns):
            mean, count, total, squares = own[_MEAN, j, i], 0, 0.0, 0.0
            for row in range(max(j - 1, 0), min(j + 2, rows)):
                for column in range(max(i - 1, 0), min(i + 2, columns)):
                    other, variance = own[_MEAN, row, column], own[_VARIANCE, row, column]
                    if variance < MOST_SPECKLE_VARIANCE and mean / _ALIKE < other < mean * _ALIKE:
                        count, total, squares = count + 1, total + other, squares + (1 + variance) * other**2
            known = own[_VARIANCE, j, i] < MOST_SPECKLE_VARIANCE and count >= min(
                _LEAST_ALIKE_BLOCKS, rows * columns
            )
            shared[_MEAN, j, i] = total / count if known else np.nan
            shared[_VARIANCE, j, i] = squares * count / total**2 - 1 if known else np.nan


@lean_kernel
def _spread_clutter(own: Floats, shared: Floats, clutter_variance: float, ground: Floats) -> None:
    """Fill `ground` with the known clutter, carried on over rugged blocks that are lit about as brightly."""
    _, rows, columns = shared.shape
    growing = False
    for j in range(rows):
        for i in range(columns):
            known = shared[_VARIANCE, j, i] > clutter_variance
            ground[_MEAN, j, i] = shared[_MEAN, j, i] if known else 0.0
            ground[_VARIANCE, j, i], growing = shared[_VARIANCE, j, i], growing or known
    while growing:
        growing = False
        for j in range(rows):
            for i in range(columns):
                if ground[_MEAN, j, i] == 0 and np.isnan(shared[_MEAN, j, i]):
                    mean, variance = _brightest(ground, j, i, 1)
                    fits = mean / _BRIGHTEST_SLOPE < own[_LIT, j, i] < mean * _BRIGHTEST_SLOPE
                    if fits and own[_VARIANCE, j, i] < _MOST_RUGGED_VARIANCE:
                        ground[_MEAN, j, i], ground[_VARIANCE, j, i], growing = mean, variance, True


@lean_kernel
def _fill(own: Floats, shared: Floats, ground: Floats, usual: tuple[float, float], filled: Floats) -> None:
    """A block with a target or an edge takes the brightest of the nearest known ones, or else the usual.

    Near clutter it may be a slope or a shadow's edge, and takes the level of its own lit part if that fits.
    """
    _, rows, columns = shared.shape
    for j in range(rows):
        for i in range(columns):
            mean = variance = 0.0
            # What spoils a block's moments may also be a corner of brighter ground next to it.
            for reach in range(int(own[_RAISED, j, i] == _BY_QUANTILES), _FARTHEST_BLOCKS + 1):
                mean, variance = _brightest(shared, j, i, reach)
                if mean > 0:
                    break
            near = 1 / _AS_USUAL < mean / usual[_MEAN] < _AS_USUAL
            if mean == 0 or (near and variance < _AS_USUAL**2 * usual[_VARIANCE]):
                mean, variance = usual
            if np.isnan(shared[_MEAN, j, i]):
                clutter, its_variance = _brightest(ground, j, i, _FARTHEST_BLOCKS)
                # The noise in the dark part drags the estimate down.
                lit = own[_LIT, j, i]
                lit = (
                    max(lit, min(_BRIGHTEST_SLOPE * lit, clutter))
                    if lit < _BRIGHTEST_SLOPE * clutter
                    else clutter
                )
                if lit > mean:
                    mean, variance = lit, its_variance
            filled[_MEAN, j, i], filled[_VARIANCE, j, i] = mean, variance


@inlined
def _brightest(shared: Floats, j: int, i: int, reach: int) -> tuple[float, float]:
    _, rows, columns = shared.shape
    mean = variance = 0.0
    for row in range(max(j - reach, 0), min(j + reach + 1, rows)):
        for column in range(max(i - reach, 0), min(i + reach + 1, columns)):
            if shared[_MEAN, row, column] > mean:
                mean, variance = shared[_MEAN, row, column], shared[_VARIANCE, row, column]
    return mean, variance
