"""Places each block of an unwrapped interferogram where it stands, and reads the map's cells from them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Floats, Records
from onboard.compression.taper import NOISE_GAIN, NOISE_SPREAD, SPREAD
from onboard.height.locate import SETTLED_M, STEPS, conditions_at, on_patch, slope_weights, value_weights
from onboard.imaging.patch import Patch, cell_m
from onboard.kernels.jit import inlined, lean_kernel
from onboard.kernels.scalars import Vector, as_vector, cross, dot, plus, solve
from onboard.model.settings import Bounds
from onboard.model.surface import CELL_DTYPE
from onboard.scheduling.aperture import XI_SPREAD, Aperture
from onboard.terrain.interferogram import NEIGHBORS_SHARE, Interferogram

PLACED = np.dtype(
    [
        (name, "f8")
        for name in ("x", "y", "z", "sigma_m", "ambiguity_m", "coherence", "brightness", "area_m2", "size_m")
    ]
)
"""`ambiguity_m` is the rise for one more cycle. The last two are the block's, on level ground."""

_XI_SQUARED = (XI_SPREAD * NOISE_SPREAD / SPREAD) ** 2
_TYPICAL_SLOPE = 0.25
"""The prior on the slope of a cell's plane. It matters only where the blocks lie to one side of the cell."""
_LEAST_COVER = 0.5
"""A cell must be this well surrounded by measured ground. At a straight shore, that is the shore."""
_VARIANCE_SHARE = 0.8
"""The variance is derived for sums over many blocks. Cells of 1 to 5 blocks show this share of it: fitted to
single looks' errors at the cells' centers, over simulated hills from a drone and from an aircraft."""
_SIGMA_STEPS, _HEIGHT_STEPS = 8, 4
"""Sigma is rounded to so many steps an octave, and a height to a power of two under this part of it."""
_SMALLEST, _LARGEST = 1e-7, 6e4
"""In half precision."""


def place_blocks(
    aperture: Aperture, patch: Patch, interferogram: Interferogram, ground: Records, cycles: Floats
) -> Records:
    """`PLACED` for these blocks, with `cycles` [region] added. Those that cannot be placed are left out."""
    placed = np.zeros(len(ground), PLACED)
    resolved_m2 = float(np.prod(cell_m(aperture, patch))) * NOISE_GAIN**2
    _place(patch, interferogram.block_m, resolved_m2 * interferogram.block_pixels, ground, cycles, placed)
    return placed[placed["sigma_m"] > 0]


@lean_kernel
def _place(
    patch: Patch,
    block_m: tuple[float, float],
    resolved_m2: float,
    ground: Records,
    cycles: Floats,
    placed: Records,
) -> None:
    value, slope = value_weights(0.0, _XI_SQUARED), slope_weights(0.0)
    middle = conditions_at(patch, as_vector(patch.center_m), 0.0, 0.0, value, slope)
    for n in range(len(ground)):
        block, out = ground[n], placed[n]
        down_m, cross_m = block["down_m"], block["cross_m"]
        wanted_m = (block["phase_rad"] + 2 * np.pi * cycles[block["region"]]) / patch.carrier_rad_per_m
        point = on_patch(patch, down_m, cross_m)
        for _ in range(STEPS if np.isfinite(wanted_m) else 0):
            misfit_m, excess_m, sight, turn, baseline = conditions_at(
                patch, point, down_m, cross_m, value, slope
            )
            step = solve((sight, turn, baseline), (-misfit_m[0], -misfit_m[1], wanted_m - excess_m))
            point = plus(point, 1.0, step)
            if dot(step, step) < min(SETTLED_M, block_m[0]) ** 2:
                m_per_rad = solve((sight, turn, baseline), (0.0, 0.0, 1.0))[2] / patch.carrier_rad_per_m
                stretch = cross(middle.sight, middle.turn)[2] / cross(sight, turn)[2]
                longer = np.hypot(middle.sight[0], middle.sight[1]) / np.hypot(sight[0], sight[1])
                out["x"], out["y"], out["z"] = point
                # A negative stretch is the other side of the track.
                out["sigma_m"] = abs(m_per_rad) * np.sqrt(block["variance"]) * (stretch > 0)
                out["ambiguity_m"], out["coherence"] = 2 * np.pi * m_per_rad, block["coherence"]
                out["brightness"] = abs(block["product"]) / (resolved_m2 * stretch)
                out["area_m2"] = block_m[0] * block_m[1] * stretch
                out["size_m"] = max(block_m[0] * longer, block_m[1] * stretch / longer)
                break


def grid_cells(
    placed: Records, bounds_m: Bounds, side_m: float, shift_cycles: tuple[float, float]
) -> tuple[tuple[int, int], NDArray[Any]]:
    """The first cell, and [y, x] of `CELL_DTYPE`, for the cells whose centers lie within the bounds.

    A cell's height is that of a plane through the blocks around it, weighted by distance and by variance.
    `shift_cycles` is what the range shift would add to the phase, and its sigma.
    """
    reach_m = max(side_m, float(placed["size_m"].max()))
    (left, right), (bottom, top) = (
        (
            math.ceil(max(low_m, at_m.min() - reach_m) / side_m),
            math.ceil(min(high_m, at_m.max() + reach_m) / side_m),
        )
        for low_m, high_m, at_m in ((*bounds_m[:2], placed["x"]), (*bounds_m[2:], placed["y"]))
    )
    shape = max(top - bottom, 0), max(right - left, 0)
    sums, bands = np.zeros((*shape, 9, 3)), np.zeros((5, *shape))
    _spread(placed, (left * side_m, bottom * side_m), side_m, sums)
    _fit_planes(sums, bands)
    height_m, sigma_m, coherence, brightness, ambiguity_m = bands[:, (is_measured := bands[1] > 0)]

    cells = np.zeros(shape, CELL_DTYPE)
    cells["height_m"] = np.nan
    step_m = 2 ** np.floor(np.log2(sigma_m / _HEIGHT_STEPS))
    cells["height_m"][is_measured] = np.rint(height_m / step_m) * step_m
    cells["sigma_m"][is_measured] = _rounded(sigma_m)
    cells["coherence"][is_measured] = np.rint(coherence * 128) / 128
    cells["brightness_db"][is_measured] = np.rint(10 * np.log10(brightness))
    cells["ambiguity_m"][is_measured] = _rounded(ambiguity_m)
    cells["shift_cycles"][is_measured] = shift_cycles[0] * np.sign(placed["ambiguity_m"][0])
    cells["shift_sigma_cycles"][is_measured] = shift_cycles[1] if shift_cycles[1] < _LARGEST else np.inf
    return (left, bottom), cells


def _rounded(lengths_m: Floats) -> Floats:
    octaves = np.log2(np.clip(lengths_m, _SMALLEST, _LARGEST))
    return np.asarray(2 ** (np.rint(octaves * _SIGMA_STEPS) / _SIGMA_STEPS))


@inlined
def _add(sums: Floats, factor: float, terms: Vector) -> None:
    for n in range(3):
        sums[n] += factor * terms[n]


@lean_kernel
def _spread(placed: Records, corner_m: tuple[float, float], side_m: float, sums: Floats) -> None:
    """`sums` [y, x, 9, 3]: the normal matrix, the same with the tent twice, the heights, and plain means."""
    for block in placed:
        x_m, y_m, reach_m = block["x"] - corner_m[0], block["y"] - corner_m[1], max(side_m, block["size_m"])
        # A neighbor's shared error counts only as far as the tent weighs the two alike: its autocorrelation.
        apart = np.sqrt(block["area_m2"]) / reach_m
        alike = (1 - NEIGHBORS_SHARE * (1.5 * apart**2 - 0.75 * apart**3)) ** 2
        for row in _cells_near(y_m, reach_m, side_m, sums.shape[0]):
            for column in _cells_near(x_m, reach_m, side_m, sums.shape[1]):
                terms, own = (1.0, x_m - column * side_m, y_m - row * side_m), sums[row, column]
                tent = (1 - abs(terms[1]) / reach_m) * (1 - abs(terms[2]) / reach_m)
                weight = tent / block["sigma_m"] ** 2
                for n in range(3):
                    _add(own[n], weight * terms[n], terms)
                    _add(own[3 + n], tent * weight * alike * terms[n], terms)
                _add(own[6], weight * block["z"], terms)
                cover = tent * block["area_m2"] / reach_m**2
                _add(own[7], cover, (block["coherence"], block["brightness"], abs(block["ambiguity_m"])))
                own[8, 0] += cover


@inlined
def _cells_near(at_m: float, reach_m: float, side_m: float, count: int) -> range:
    first, last = np.ceil((at_m - reach_m) / side_m), np.floor((at_m + reach_m) / side_m)
    return range(int(min(max(first, 0.0), count)), int(min(max(last + 1, 0.0), count)))


@lean_kernel
def _fit_planes(sums: Floats, bands: Floats) -> None:
    for row in range(sums.shape[0]):
        for column in range(sums.shape[1]):
            own, prior = sums[row, column], 1 / _TYPICAL_SLOPE**2
            if own[8, 0] < _LEAST_COVER:
                continue
            east, north = (
                plus(as_vector(own[1]), prior, (0.0, 1.0, 0.0)),
                plus(as_vector(own[2]), prior, (0.0, 0.0, 1.0)),
            )
            gains = solve((as_vector(own[0]), east, north), (1.0, 0.0, 0.0))
            variance = prior * (gains[1] ** 2 + gains[2] ** 2)
            for n in range(3):
                variance += gains[n] * dot(gains, as_vector(own[3 + n]))
                bands[2 + n, row, column] = own[7, n] / own[8, 0]
            bands[0, row, column], bands[1, row, column] = (
                dot(gains, as_vector(own[6])),
                np.sqrt(_VARIANCE_SHARE * variance),
            )
