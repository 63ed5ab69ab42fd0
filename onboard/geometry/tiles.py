"""The grid of tiles: squares of 2^n meters, each the largest that suits its distance from the radar.

Squares nest, as in a quadtree. So at any moment the tiles that suit cover the ground once, and a range that
varies severalfold, or a flight that climbs, needs no choice in advance.
"""

import math
from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats
from onboard.errors import InputError
from onboard.geometry.beam import STEEPEST_DEG, Footprint
from onboard.geometry.reference import ReferenceSurface, height_at
from onboard.kernels.jit import inlined, lean_kernel
from onboard.model.plan import Plan, Schedule, Tiling
from onboard.model.pulses import LIGHT_M_PER_S
from onboard.model.settings import Bounds

MOST_LIT_TILES = 8192
_MOST_VISITS = 64 * MOST_LIT_TILES
_SIDE_CELLS = (32, 512)
"""In range cells. A smaller tile is mostly margin, and a larger one's image leaves the processor's caches."""
_UNSPLIT_CELLS = 8
"""Close beside the radar tiles must be smaller all the same, but one under this size is not split."""
_SLACK = 1.15
"""A tile is followed while its size is within this factor of suiting, so that its subapertures are whole."""
_NADIR_RATIO = 1 / math.tan(math.radians(STEEPEST_DEG))
_STEEPEST_SLOPE = 1.0
"""Of the reference surface, as far as the search for lit tiles allows for it."""
_EVERYWHERE = (-math.inf, math.inf, -math.inf, math.inf)


class Tile(NamedTuple):
    x_m: float
    y_m: float
    """Its center."""
    side_m: float

    @property
    def bounds_m(self) -> Bounds:
        half_m = self.side_m / 2
        return self.x_m - half_m, self.x_m + half_m, self.y_m - half_m, self.y_m + half_m


def region_m(plan: Plan) -> Bounds:
    """The ground whose results a subaperture keeps: its plan's square, within the site."""
    square, site = Tile(*plan.center_m, plan.extent_m).bounds_m, plan.sweep.site_m or _EVERYWHERE
    return max(square[0], site[0]), min(square[1], site[1]), max(square[2], site[2]), min(square[3], site[3])


class TileGrid(NamedTuple):
    """A `Tiling` in the form that the kernels take."""

    anchor_m: tuple[float, float]
    reference: ReferenceSurface
    plane_m: float
    """The tiles' height above the reference surface."""
    span_m: tuple[float, float]
    """The lowest and highest scene z that a tile may have."""
    site_m: Bounds
    range_share: float
    aperture_rad: float
    wavelength_m: float
    cell_m: float


def make_grid(schedule: Schedule, tiling: Tiling, reference: ReferenceSurface) -> TileGrid:
    return TileGrid(
        tiling.anchor_m,
        reference,
        tiling.plane_m,
        (
            tiling.plane_m + float(reference.heights_m.min()),
            tiling.plane_m + float(reference.heights_m.max()),
        ),
        schedule.site_m or _EVERYWHERE,
        tiling.range_share,
        math.radians(schedule.aperture_deg),
        LIGHT_M_PER_S / schedule.center_hz,
        LIGHT_M_PER_S / (2 * schedule.bandwidth_hz),
    )


def tiles_to_follow(grid: TileGrid, footprint: Footprint) -> list[Tile]:
    """All whose subapertures may need this pulse: those that suit, and are lit within half an aperture."""
    found = np.empty((MOST_LIT_TILES, 3))
    count = _descend(grid, footprint, np.empty((256, 3)), found)
    if count < 0:
        raise InputError(
            f"the beam lights over {MOST_LIT_TILES:,} tiles at once: give --site, and check that positions "
            "and reference ranges are in meters"
        )
    return list(map(Tile._make, found[:count].tolist()))


@lean_kernel
def is_imaged(grid: TileGrid, footprint: Footprint, tile: Tile) -> bool:
    """Whether a subaperture with this footprint in its middle is formed for the tile."""
    x_m, y_m, side_m = tile
    parent_x_m, parent_y_m = _center_m(grid, x_m, y_m, 2 * side_m)
    return (
        _overlaps(grid, footprint, x_m, y_m, side_m, 0.0)
        and _is_usable(grid, footprint, x_m, y_m, side_m, 1.0)
        and 2 * side_m > _largest_side_m(grid, footprint, parent_x_m, parent_y_m)
    )


@lean_kernel
def _descend(grid: TileGrid, footprint: Footprint, stack: Floats, found: Floats) -> int:
    """Fill `found` [tile, (x, y, side)], and return their number, or -1 for too many."""
    root_m = 2.0 ** np.ceil(np.log2(footprint.ranges_m[1]))
    x_m, y_m = _center_m(grid, footprint.position_m[0], footprint.position_m[1], root_m)
    depth = count = 0
    for north in range(-1, 2):
        for east in range(-1, 2):
            stack[depth, 0], stack[depth, 1], stack[depth, 2] = (
                x_m + east * root_m,
                y_m + north * root_m,
                root_m,
            )
            depth += 1
    for _ in range(_MOST_VISITS):
        if depth == 0:
            return count
        depth -= 1
        x_m, y_m, side_m = stack[depth, 0], stack[depth, 1], stack[depth, 2]
        if not _overlaps(grid, footprint, x_m, y_m, side_m, grid.aperture_rad / 2):
            continue
        if _is_usable(grid, footprint, x_m, y_m, side_m, _SLACK):
            if count == len(found):
                break
            found[count, 0], found[count, 1], found[count, 2] = x_m, y_m, side_m
            count += 1
        if (
            side_m * _SLACK > _largest_side_m(grid, footprint, x_m, y_m)
            and side_m >= _UNSPLIT_CELLS * grid.cell_m
        ):
            for quarter in range(4):
                stack[depth, 0] = x_m + (quarter % 2 - 0.5) * side_m / 2
                stack[depth, 1], stack[depth, 2] = y_m + (quarter // 2 - 0.5) * side_m / 2, side_m / 2
                depth += 1
    return -1


@inlined
def _center_m(grid: TileGrid, x_m: float, y_m: float, side_m: float) -> tuple[float, float]:
    """Of the square of this size that holds a point."""
    west_m, south_m = grid.anchor_m
    return (
        west_m + (np.floor((x_m - west_m) / side_m) + 0.5) * side_m,
        south_m + (np.floor((y_m - south_m) / side_m) + 0.5) * side_m,
    )


@inlined
def _height_m(grid: TileGrid, x_m: float, y_m: float) -> float:
    return grid.plane_m + height_at(grid.reference, x_m, y_m)


@lean_kernel
def _largest_side_m(grid: TileGrid, footprint: Footprint, x_m: float, y_m: float) -> float:
    """That suits a tile with this center."""
    x, y, z = footprint.position_m
    ground_m = np.hypot(x_m - x, y_m - y)
    range_m = np.hypot(ground_m, _height_m(grid, x_m, y_m) - z)
    # The polar format holds its focus out to 2 rho sqrt(R / lambda), which is the half diagonal.
    resolution_m = grid.wavelength_m * range_m / (2 * grid.aperture_rad * ground_m + 1e-300)
    focused_m = np.sqrt(8 * range_m / grid.wavelength_m) * resolution_m
    # With its margins it must fit in one period of the sampling, and more than the beam would be wasted.
    sampled_m = min(footprint.unaliased_sine, footprint.sines[1] - footprint.sines[0]) * range_m
    most_m = min(focused_m, sampled_m, (footprint.ranges_m[1] - footprint.ranges_m[0]) / 2)
    most_m = min(max(most_m, _SIDE_CELLS[0] * grid.cell_m), _SIDE_CELLS[1] * grid.cell_m)
    return float(min(most_m, grid.range_share * ground_m, footprint.ranges_m[1] / 2))


@lean_kernel
def _is_usable(
    grid: TileGrid, footprint: Footprint, x_m: float, y_m: float, side_m: float, slack: float
) -> bool:
    """Whether it is small enough, and not under the radar."""
    x, y, z = footprint.position_m
    is_aside = np.hypot(x_m - x, y_m - y) * slack >= _NADIR_RATIO * abs(z - _height_m(grid, x_m, y_m))
    return bool(is_aside and side_m <= slack * _largest_side_m(grid, footprint, x_m, y_m))


@lean_kernel
def _overlaps(
    grid: TileGrid, footprint: Footprint, x_m: float, y_m: float, side_m: float, margin_rad: float
) -> bool:
    """Whether any of a square may be both in the site and lit, once the beam is widened by the margin."""
    half_m, (west_m, east_m, south_m, north_m) = side_m / 2, grid.site_m
    if not (
        west_m < x_m + half_m and x_m - half_m < east_m and south_m < y_m + half_m and y_m - half_m < north_m
    ):
        return False
    x, y, z = x_m - footprint.position_m[0], y_m - footprint.position_m[1], footprint.position_m[2]
    middle_m, relief_m = _height_m(grid, x_m, y_m), _STEEPEST_SLOPE * half_m
    low_m, high_m = max(middle_m - relief_m, grid.span_m[0]) - z, min(middle_m + relief_m, grid.span_m[1]) - z
    z = max(low_m, -high_m, 0.0)
    nearest_m = np.hypot(np.hypot(max(abs(x) - half_m, 0.0), max(abs(y) - half_m, 0.0)), z)
    ground_m = np.hypot(abs(x) + half_m, abs(y) + half_m)
    farthest_m, (near_m, far_m) = np.hypot(ground_m, max(high_m, -low_m)), footprint.ranges_m
    # Off broadside, the range changes over a subaperture too.
    walk_m = margin_rad * ground_m * max(abs(footprint.sines[0]), abs(footprint.sines[1]))
    if nearest_m > far_m + walk_m or farthest_m < near_m - walk_m or ground_m * _SLACK < _NADIR_RATIO * z:
        return False
    (east, north), (low, high) = footprint.along, footprint.sines
    reach_m = half_m * (abs(east) + abs(north))
    if footprint.is_one_sided and x * north - y * east < -reach_m:
        return False
    along_m, reach_m = x * east + y * north, reach_m + 1.5 * margin_rad * ground_m
    most_m, least_m = max(high * nearest_m, high * farthest_m), min(low * nearest_m, low * farthest_m)
    return bool(least_m - reach_m <= along_m <= most_m + reach_m)
