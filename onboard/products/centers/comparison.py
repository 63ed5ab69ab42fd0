"""How well the model explains a chip's target, against isotropic points that cost as many numbers."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from onboard.arrays import Bools, Samples
from onboard.products.centers.chips import Chip, ChipScene
from onboard.products.centers.criterion import POINT_PARAMETERS
from onboard.products.centers.model import count_parameters
from onboard.products.centers.search import Fit, find_centers

_SMOOTHING_PIXELS, _RIM_PIXELS = 5, 2
_CONTRAST = 4.0


class Comparison(NamedTuple):
    """Within the target's region. A residual is the share of the energy that is left there."""

    centers: int
    parameters: int
    residual: float
    points: int
    point_residual: float


def target_region(image: Samples) -> Bools:
    """The patch with the most energy, of those whose local mean is 6 dB above the chip's median."""
    power = np.abs(image).astype(float) ** 2
    mean = ndimage.uniform_filter(power, _SMOOTHING_PIXELS)
    bright = ndimage.binary_dilation(mean > _CONTRAST * np.median(mean), iterations=_RIM_PIXELS)
    labels, count = ndimage.label(bright)
    best = 1 + np.argmax(ndimage.sum_labels(power, labels, np.arange(1, count + 1))) if count else -1
    return np.asarray(ndimage.binary_fill_holes(labels == best))


def compare_with_points(chip: Chip, fit: Fit) -> Comparison | None:
    """None if no center lies on a target. The points' number is rounded up, in their favor."""
    region, scene = target_region(fit.measured), ChipScene(chip)
    x_m, y_m = fit.centers["parameters"][:, :2].T
    rows, columns = (
        np.abs(own[:, None] - axis).argmin(axis=1) for own, axis in ((y_m, scene.y_m), (x_m, scene.x_m))
    )
    inside = fit.centers[region[rows, columns]]
    if not len(inside):
        return None
    points = find_centers(scene, math.ceil(count_parameters(inside) / POINT_PARAMETERS), points_in=region)
    return Comparison(
        centers=len(inside),
        parameters=count_parameters(inside),
        residual=fit.residual_share(region),
        points=len(points.centers),
        point_residual=points.residual_share(region),
    )
