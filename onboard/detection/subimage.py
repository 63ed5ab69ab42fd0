"""A subaperture's detection image, over the region that the plan asks for."""

from itertools import product

import numpy as np

from onboard.arrays import Floats
from onboard.detection.cfar import BLOCK_CELLS, measure_cfar_map
from onboard.detection.detections import SubapertureImage
from onboard.detection.peaks import POOL, power_image
from onboard.imaging.patch import Patch, cross_lobe_m, make_patch, project
from onboard.imaging.polar_format import FOR_DETECTION, FOR_REGIONS, PatchImage, alias_free_m, form_patch
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Plan
from onboard.scheduling.aperture import Aperture, Coverage

_BLOCK_PIXELS = round(BLOCK_CELLS * FOR_DETECTION.pixel_oversampling / POOL) * POOL
_BORDER_CELLS = 8
"""Imaged beyond the region, so that the near sidelobes of what lies just outside are known for that."""


def detection_image(
    pool: ThreadPool,
    aperture: Aperture,
    center_m: tuple[float, float],
    extent_m: float,
    heights_m: tuple[float, float],
    tile_plane_m: float | None = None,
) -> tuple[Patch, PatchImage]:
    """The image of a square and its heights, as far as the sampling leaves it free of aliases.

    A tile has a plane of its own. In a spotlight collection that lies midway between the heights.
    """
    plane_m = sum(heights_m) / 2 if tile_plane_m is None else tile_plane_m
    patch = make_patch(aperture, np.array([*center_m, plane_m]))
    x_m, y_m = ((middle - extent_m / 2, middle, middle + extent_m / 2) for middle in center_m)
    outline: Floats = np.array([(*center_m, tile_plane_m or 0), *product(x_m, y_m, heights_m)], float)
    down_m, cross_m, _ = project(patch, outline)
    down_period_m, cross_period_m = alias_free_m(aperture, patch)
    border_m = _BORDER_CELLS * 2 * np.pi / (aperture.band_rad_per_m * patch.plane_waves[0, 1, 1])
    near_m = float(np.fmax(down_m.min() - border_m, down_m[0] - down_period_m / 2))
    far_m = float(np.fmin(down_m.max() + border_m, down_m[0] + down_period_m / 2))
    half_cross_m = float(
        np.fmin(np.abs(cross_m).max() + 1.4 * _BORDER_CELLS * cross_lobe_m(patch), cross_period_m / 2)
    )
    # The rest of the beam may be bright. A finer grid is a Doppler filter that keeps it from folding in.
    is_part = tile_plane_m is not None or half_cross_m < cross_period_m / 3
    quality = FOR_REGIONS if is_part else FOR_DETECTION
    return patch, form_patch(pool, aperture, patch, (near_m, far_m), half_cross_m, quality)


def form_subimage(pool: ThreadPool, aperture: Aperture, coverage: Coverage, plan: Plan) -> SubapertureImage:
    patch, image = detection_image(
        pool,
        aperture,
        plan.center_m,
        plan.extent_m,
        plan.span_m,
        plan.plane_m if plan.sweep.tiling or plan.dem else None,
    )
    power = power_image(pool, image)
    cfar = measure_cfar_map(power.m1, float(power.pooled.max()), len(image.pixels), plan.m1, _BLOCK_PIXELS)
    return SubapertureImage(
        aperture,
        coverage,
        patch,
        image,
        power,
        cfar,
        0.0 if plan.windowed else plan.heights_m[1],
        plan.relief.slope,
    )
