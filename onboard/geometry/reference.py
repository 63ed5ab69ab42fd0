"""The reference surface: where the ground is expected. It is z = 0 unless a DEM says otherwise."""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats
from onboard.kernels.jit import inlined, lean_kernel
from onboard.model.plan import Relief
from onboard.model.settings import Bounds

DEM_COUNTERS = ("subapertures_off_dem", "subapertures_on_dem")
_RELIEF_SAMPLES = 17
"""On each side of a tile."""


class ReferenceSurface(NamedTuple):
    """Heights on a grid in the scene frame. Beyond the grid, its edge carries on."""

    corner_m: tuple[float, float]
    """The x and y of `heights_m[0, 0]`."""
    step_m: float
    heights_m: Floats
    """[y, x] scene z, at least 2 by 2, with its holes filled."""
    is_known: Bools
    """[y, x] False where a hole was filled."""


LEVEL = ReferenceSurface((0.0, 0.0), 1.0, np.zeros((2, 2)), np.ones((2, 2), np.bool_))


def relief_of(reference: ReferenceSurface, bounds_m: Bounds) -> Relief:
    if reference is LEVEL:
        return Relief()
    x_m, y_m = np.linspace(*bounds_m[:2], _RELIEF_SAMPLES), np.linspace(*bounds_m[2:], _RELIEF_SAMPLES)
    z_m = heights_at(reference, x_m, y_m[:, None])
    east, north = (
        float(np.mean(z * (axis_m - axis_m.mean())) / (axis_m.var() or 1.0))
        for z, axis_m in ((z_m, x_m), (z_m.T, y_m))
    )
    return Relief(
        float(z_m.mean()), (east, north), (float(z_m.min()), float(z_m.max())), covers(reference, bounds_m)
    )


def covers(reference: ReferenceSurface, bounds_m: Bounds) -> bool:
    """Whether it has a height of its own anywhere within the bounds."""
    places = (np.reshape(bounds_m, (2, 2)) - np.reshape(reference.corner_m, (2, 1))) / reference.step_m
    (left, right), (bottom, top) = np.maximum(np.rint(places) + np.arange(2), 0).astype(int)
    return bool(reference.is_known[bottom:top, left:right].any())


def heights_at(reference: ReferenceSurface, x_m: Floats, y_m: Floats) -> Floats:
    """For coordinates that broadcast together."""
    shape = np.broadcast_shapes(np.shape(x_m), np.shape(y_m))
    z_m = np.zeros(shape)
    if reference is not LEVEL:
        x_m, y_m = (np.broadcast_to(each, shape).astype(float).ravel() for each in (x_m, y_m))
        _heights_at(reference, x_m, y_m, z_m.ravel())
    return z_m


@lean_kernel
def _heights_at(reference: ReferenceSurface, x_m: Floats, y_m: Floats, z_m: Floats) -> None:
    for n in range(len(z_m)):
        z_m[n] = height_at(reference, x_m[n], y_m[n])


@inlined
def height_at(reference: ReferenceSurface, x_m: float, y_m: float) -> float:
    z_m = reference.heights_m
    column, right = _between((x_m - reference.corner_m[0]) / reference.step_m, z_m.shape[1])
    row, up = _between((y_m - reference.corner_m[1]) / reference.step_m, z_m.shape[0])
    south_m = z_m[row, column] + right * (z_m[row, column + 1] - z_m[row, column])
    north_m = z_m[row + 1, column] + right * (z_m[row + 1, column + 1] - z_m[row + 1, column])
    return float(south_m + up * (north_m - south_m))


@inlined
def _between(place: float, count: int) -> tuple[int, float]:
    """The node before a place, and the fraction beyond it. NaN gives the first."""
    place = min(place, count - 1.0) if place > 0 else 0.0
    node = min(int(place), count - 2)
    return node, place - node
