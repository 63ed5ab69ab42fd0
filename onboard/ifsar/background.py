"""The local m1 threshold, which holds its false-alarm rate on ground clutter as well as on noise.

Clutter is nearly the same in both antennas, so its m1 has a longer tail than that of noise, and it varies
over the scene. Each tile's mean and relative variance tell both. A tile counts as background only if it is
speckle, like its neighbors: a target is far more spiky, and so does not raise its own threshold.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from onboard.arrays import Floats, Ints, Singles
from onboard.ifsar.thresholds import noise_variance
from onboard.kernels.jit import inlined, lean_kernel

TILE_CELLS = 14
"""About the side of a tile, in resolution cells."""
_DYNAMIC_RANGE = 10**7.5
"""The background is taken as no further below the strongest pixel, since interpolation errors lie there."""
_MOST_SPECKLE_VARIANCE = 2.0
"""Over the squared mean: 1/2 for noise in two antennas, 1 for clutter, and more for clutter with texture."""
_ALIKE = 1.6
_LEAST_ALIKE_TILES = 4
_AS_NOISE = 1.15
"""A tile this near to the whole image's noise takes that estimate, which is far more precise."""
_FARTHEST_TILES = 3

_MEAN, _VARIANCE = 0, 1


class Background(NamedTuple):
    """Values [row, column] for square tiles. The last ones take in what is left of the image."""

    variance: Floats
    """Of noise and clutter in one channel."""
    threshold: Floats
    """On m1."""
    is_clutter: Floats
    """1 where the tile itself is speckle that the channels share."""
    tile_pixels: int


def measure_background(
    m1: Singles, strongest: float, channels: int, m1_on_noise: float, tile_pixels: int
) -> Background:
    """For the summed power `m1` [row, column]. `m1_on_noise` is the threshold in noise variances."""
    floor = strongest / _DYNAMIC_RANGE
    noise = max(noise_variance(m1, channels), floor, 1e-38)
    shape = max(m1.shape[0] // tile_pixels, 1), max(m1.shape[1] // tile_pixels, 1)
    own, shared = np.empty((2, 2, *shape))
    _tile_moments(
        m1, np.float32(1 / (noise * channels)), tile_pixels, np.empty((2, m1.shape[1]), np.float32), own
    )
    _share(own, shared)
    is_clutter = (shared[_VARIANCE] > (1 + 1 / channels) / 2) * 1.0
    _fill(shared, 1 / channels, own)
    variance = np.maximum(own[_MEAN] * noise, floor)
    return Background(
        variance,
        variance * np.interp(own[_VARIANCE], *_thresholds(m1_on_noise, channels)),
        is_clutter,
        tile_pixels,
    )


def tiles_of(background: Background, shape: tuple[int, ...]) -> tuple[Ints, ...]:
    """An index that spreads a value for each tile over an image of this shape."""
    last = np.array(background.variance.shape) - 1
    return np.ix_(
        *(np.minimum(np.arange(n) // background.tile_pixels, last[axis]) for axis, n in enumerate(shape))
    )


@inlined
def tile_of(background: Background, row: int, column: int) -> tuple[int, int]:
    rows, columns = background.variance.shape
    return min(row // background.tile_pixels, rows - 1), min(column // background.tile_pixels, columns - 1)


@lru_cache(maxsize=16)
def _thresholds(m1_on_noise: float, channels: int) -> tuple[Floats, Floats]:
    """Relative variances of m1, and the thresholds in channel variances that noise's false-alarm rate needs.

    From noise to pure clutter, one eigenvalue of the channels' covariance grows at the others' cost.
    Beyond that, texture is taken to give a gamma law.
    """
    false_alarm = max(special.gammaincc(channels, m1_on_noise), 1e-200)
    stretch = m1_on_noise / special.gammainccinv(channels, false_alarm)
    textured = np.linspace(1, _MOST_SPECKLE_VARIANCE, 9)
    variances, thresholds = (
        [textured],
        [channels * textured * special.gammainccinv(1 / textured, false_alarm)],
    )
    if channels > 1:
        large = np.linspace(1, channels, 17)[1:-1]
        small, rest = (channels - large) / (channels - 1), channels - 1
        low, high = np.zeros_like(large), np.full_like(large, thresholds[0][0] + channels)
        for _ in range(40):
            t = (low + high) / 2
            tail = (
                np.exp(-t / large)
                * special.gammainc(rest, t / small - t / large)
                / (1 - small / large) ** rest
            )
            above = tail + special.gammaincc(rest, t / small) > false_alarm
            low, high = np.where(above, t, low), np.where(above, high, t)
        variances = [np.array([1 / channels]), (large**2 + rest * small**2) / channels**2, *variances]
        thresholds = [np.array([m1_on_noise / stretch]), high, *thresholds]
    return np.concatenate(variances), stretch * np.concatenate(thresholds)


@lean_kernel
def _tile_moments(m1: Singles, scale: np.float32, tile_pixels: int, sums: Singles, moments: Floats) -> None:
    """Fill `moments` [(mean, relative variance), row, column] for `m1` times `scale`."""
    _, rows, columns = moments.shape
    totals, squares = sums[0], sums[1]
    for j in range(rows):
        band = m1[j * tile_pixels : (j + 1) * tile_pixels if j < rows - 1 else len(m1)]
        for n in range(len(totals)):
            totals[n] = squares[n] = 0
        for line in band:
            for n in range(len(line)):
                totals[n] += line[n] * scale
                squares[n] += (line[n] * scale) ** 2
        for i in range(columns):
            left, right = i * tile_pixels, (i + 1) * tile_pixels if i < columns - 1 else m1.shape[1]
            total = square = 0.0
            for n in range(np.uint64(left), np.uint64(right)):
                total, square = total + totals[n], square + squares[n]
            count = len(band) * (right - left)
            moments[_MEAN, j, i], moments[_VARIANCE, j, i] = total / count, square * count / total**2 - 1


@lean_kernel
def _share(own: Floats, shared: Floats) -> None:
    """Pool each speckled tile with the neighbors that are like it. Where there are too few, leave NaN."""
    _, rows, columns = own.shape
    for j in range(rows):
        for i in range(columns):
            mean, count, total, squares = own[_MEAN, j, i], 0, 0.0, 0.0
            for row in range(max(j - 1, 0), min(j + 2, rows)):
                for column in range(max(i - 1, 0), min(i + 2, columns)):
                    other, variance = own[_MEAN, row, column], own[_VARIANCE, row, column]
                    if variance < _MOST_SPECKLE_VARIANCE and mean / _ALIKE < other < mean * _ALIKE:
                        count, total, squares = count + 1, total + other, squares + (1 + variance) * other**2
            known = own[_VARIANCE, j, i] < _MOST_SPECKLE_VARIANCE and count >= min(
                _LEAST_ALIKE_TILES, rows * columns
            )
            shared[_MEAN, j, i] = total / count if known else np.nan
            shared[_VARIANCE, j, i] = squares * count / total**2 - 1 if known else np.nan


@lean_kernel
def _fill(shared: Floats, variance_of_noise: float, filled: Floats) -> None:
    """A tile with a target or an edge takes the brightest of the nearest known ones, or else the noise."""
    _, rows, columns = shared.shape
    for j in range(rows):
        for i in range(columns):
            mean = variance = 0.0
            reach = 0
            while mean == 0 and reach <= _FARTHEST_TILES:
                for row in range(max(j - reach, 0), min(j + reach + 1, rows)):
                    for column in range(max(i - reach, 0), min(i + reach + 1, columns)):
                        if shared[_MEAN, row, column] > mean:
                            mean, variance = shared[_MEAN, row, column], shared[_VARIANCE, row, column]
                reach += 1
            as_noise = mean == 0 or (
                1 / _AS_NOISE < mean < _AS_NOISE and variance < _AS_NOISE**2 * variance_of_noise
            )
            filled[_MEAN, j, i] = 1.0 if as_noise else mean
            filled[_VARIANCE, j, i] = variance_of_noise if as_noise else variance
