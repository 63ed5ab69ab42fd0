"""The enhanced image of a subaperture on the ground, chip by chip."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from onboard.arrays import Floats, Samples, Singles
from onboard.imaging.patch import Patch, cell_m, cross_lobe_m, make_patch, project, unproject
from onboard.imaging.polar_format import alias_free_m
from onboard.kernels.thread_pool import ThreadPool
from onboard.products.sparse.chips import ChipPeaks, Recipe, enhance_chip
from onboard.scheduling.aperture import Aperture

_CHIP_CELLS = (16, 128)
"""The least and the most to a side."""
_MOST_DEFOCUS_LOBES = 0.07
_SEAM_CELLS = 0.2
"""Chips overlap by this much, so that a scatterer on a seam is not lost to both."""
_SKIRT = 0.1
"""The power that a painted peak gives to the pixels beside it."""


class Peaks(NamedTuple):
    position_m: Floats
    """[peak, 3] on the plane z = 0."""
    amplitude: Samples
    """[channel, peak]"""
    noise: Floats
    """[peak] the variance in one channel."""
    unconverged_chips: int


class Chip(NamedTuple):
    patch: Patch
    peaks: ChipPeaks
    """Those in its own part of the square."""
    position_m: Floats
    """[peak, 3] on the plane."""


def enhance_plane(
    pool: ThreadPool, aperture: Aperture, center_m: tuple[float, float], extent_m: float, recipe: Recipe
) -> Peaks:
    """The scatterers in a square on the ground."""
    chips = enhance_chips(pool, aperture, np.array([*center_m, 0.0]), extent_m, recipe)
    position_m = np.concatenate([each.position_m for each in chips])
    patch = chips[0].patch
    places = project(patch, position_m)[:2].T / cell_m(aperture, patch)
    twins = KDTree(places).query_pairs(_SEAM_CELLS, output_type="ndarray")
    kept = np.setdiff1d(np.arange(len(position_m)), twins[:, 1])
    return Peaks(
        position_m[kept],
        np.concatenate([each.peaks.amplitude for each in chips], axis=1)[:, kept],
        np.concatenate([np.full(len(each.position_m), each.peaks.noise) for each in chips])[kept],
        sum(not each.peaks.converged for each in chips),
    )


def enhance_chips(
    pool: ThreadPool, aperture: Aperture, center_m: Floats, extent_m: float, recipe: Recipe
) -> list[Chip]:
    """Of a level square around `center_m` [3], as far as the sampling leaves it free of aliases."""
    whole = make_patch(aperture, center_m)
    cells_m = cell_m(aperture, whole)
    corners_m = center_m + extent_m / 2 * np.array(list(product((-1, 1), (-1, 1), [0])))
    period_m = np.array(alias_free_m(aperture, whole))
    half_m = np.minimum(np.abs(project(whole, corners_m)[:2]).max(axis=1), period_m / 2)
    counts = np.ceil(2 * half_m / cells_m / _chip_cells(aperture, whole, half_m)).astype(int)
    own_half_m = half_m / counts
    middles_m = (2 * np.indices(counts).reshape(2, -1).T + 1) * own_half_m - half_m

    def chip(pool: ThreadPool, middle_m: Floats) -> Chip:
        outline_m = unproject(
            whole, *(middle_m + own_half_m * [[0, 0], [-1, -1], [-1, 1], [1, -1], [1, 1]]).T
        )
        patch = make_patch(aperture, outline_m[0].copy())
        reach_m = np.abs(project(patch, outline_m)[:2]).max(axis=1)
        down_m, cross_m, amplitude, noise, converged = enhance_chip(pool, aperture, patch, reach_m, recipe)
        position_m = unproject(patch, down_m, cross_m)
        own = np.abs(project(whole, position_m)[:2].T - middle_m) < own_half_m + _SEAM_CELLS * cells_m
        kept = (own & (np.abs(position_m - center_m)[:, :2] <= extent_m / 2)).all(axis=1)
        return Chip(
            patch,
            ChipPeaks(down_m[kept], cross_m[kept], amplitude[:, kept], noise, converged),
            position_m[kept],
        )

    off_center_m = np.abs(unproject(whole, *middles_m.T) - center_m).max(axis=1)
    return pool.map(chip, list(middles_m[off_center_m < extent_m / 2 + np.hypot(*own_half_m)]))


def _chip_cells(aperture: Aperture, whole: Patch, half_m: Floats) -> float:
    """The side of a chip whose corners the wavefronts' curvature leaves in focus."""
    cells, cells_m = float(_CHIP_CELLS[1]), cell_m(aperture, whole)
    while cells > _CHIP_CELLS[0]:
        corners_m = np.minimum(cells / 2 * cells_m, half_m) * list(product((-1, 1), repeat=2))
        defocus_m = project(whole, whole.center_m + corners_m @ whole.axes)[2]
        if np.abs(defocus_m).max() < _MOST_DEFOCUS_LOBES * cross_lobe_m(whole):
            break
        cells *= 0.8
    return cells


def paint(peaks: Peaks, x_m: Floats, y_m: Floats) -> Singles:
    """[y, x] each peak's power in its nearest pixel, with a faint skirt that makes it visible."""
    columns, rows = (
        np.rint((peaks.position_m[:, n] - axis_m[0]) / (axis_m[1] - axis_m[0])).astype(int) + 1
        for n, axis_m in enumerate((x_m, y_m))
    )
    inside = (rows > 0) & (rows <= len(y_m)) & (columns > 0) & (columns <= len(x_m))
    rows, columns, own = rows[inside], columns[inside], (np.abs(peaks.amplitude[:, inside]) ** 2).sum(axis=0)
    power = np.zeros((len(y_m) + 2, len(x_m) + 2), np.float32)
    for up, right in product((-1, 0, 1), repeat=2):
        np.maximum.at(power, (rows + up, columns + right), own * _SKIRT ** (abs(up) + abs(right)))
    return power[1:-1, 1:-1]
