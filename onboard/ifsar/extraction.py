"""The points of one subaperture."""

from itertools import product
from typing import NamedTuple

import numpy as np

from onboard.arrays import Records, Samples
from onboard.ifsar.attributes import to_points
from onboard.ifsar.detection import find_spots, power_image
from onboard.ifsar.locate import locate
from onboard.ifsar.peaks import refine_peaks
from onboard.ifsar.quicklook import quicklook
from onboard.ifsar.spots import LOST, SPOT, Exposure
from onboard.ifsar.thresholds import noise_variance
from onboard.imaging.aperture import Aperture, Coverage
from onboard.imaging.patch import Patch, make_patch, project
from onboard.imaging.polar_format import FOR_DETECTION, PatchImage, alias_free_m, form_patch
from onboard.kernels.crew import Crew
from onboard.points import QuickLook, point_dtype
from onboard.settings import Plan

CELL_COUNTERS = (
    "cells",
    "rejected_m1",  # cells
    "candidates",  # the cells that passed, or their peaks and ridges; each is rejected below or is a point
    "rejected_sidelobe",
    "rejected_unfocused",
    "rejected_faint",
    "rejected_off_center",  # lit near one end of the aperture; a neighboring subaperture sees it whole
    "rejected_extent",
    "rejected_height",
    "rejected_m3",
    "points",
)
_DYNAMIC_RANGE = 10**7.5
"""The noise is taken as no further below the strongest pixel, since interpolation errors lie there."""


class Extraction(NamedTuple):
    points: Records
    amplitudes: Samples
    """[point, polarization]"""
    quicklook: QuickLook | None
    counters: dict[str, int]
    """Every cell and candidate that was left out, by cause."""


def detection_image(crew: Crew, aperture: Aperture, plan: Plan) -> tuple[Patch, PatchImage]:
    """The image of the plan's square and heights, as far as the sampling leaves it free of aliases."""
    half_m = plan.extent_m / 2
    patch = make_patch(aperture, np.array([0.0, 0.0, sum(plan.heights_m) / 2]))
    sides_m = (-half_m, 0, half_m)
    down_m, cross_m, _ = project(
        patch, np.array([(0, 0, 0), *product(sides_m, sides_m, plan.heights_m)], float)
    )
    down_period_m, cross_period_m = alias_free_m(aperture, patch)
    near_m = float(np.fmax(down_m.min(), down_m[0] - down_period_m / 2))
    far_m = float(np.fmin(down_m.max(), down_m[0] + down_period_m / 2))
    half_cross_m = float(np.fmin(np.abs(cross_m).max(), cross_period_m / 2))
    return patch, form_patch(crew, aperture, patch, (near_m, far_m), half_cross_m, FOR_DETECTION)


def extract_points(crew: Crew, aperture: Aperture | None, coverage: Coverage, plan: Plan) -> Extraction:
    """Points come strongest first. Without an aperture there are none."""
    if aperture is None:
        return Extraction(np.zeros(0, point_dtype()), np.zeros(0, SPOT)["amplitude"], None, {})
    patch, image = detection_image(crew, aperture, plan)
    power = power_image(crew, image)
    noise = max(noise_variance(power.m1, len(image.pixels)), float(power.pooled.max()) / _DYNAMIC_RANGE)
    threshold, headroom_m = plan.m1 * noise, 0.0 if plan.windowed else plan.heights_m[1]
    exposure = Exposure(aperture, coverage, patch, image, noise, threshold, headroom_m)
    spots, passed = find_spots(crew, image, power, threshold, every_pixel=plan.detect == "pixels")
    counters = {"cells": power.m1.size, "rejected_m1": power.m1.size - passed, "candidates": len(spots)}

    if plan.detect == "pixels":
        locate(crew, exposure, spots, np.ones(len(spots), np.bool_))
        failures = {"rejected_unfocused": spots["state"] == LOST}
    else:
        failures = refine_peaks(crew, exposure, plan.sweep, spots)
    failures["rejected_extent"] = np.maximum(np.abs(spots["x"]), np.abs(spots["y"])) > plan.extent_m / 2
    if plan.windowed:
        failures["rejected_height"] = (spots["z"] < plan.heights_m[0]) | (spots["z"] > plan.heights_m[1])
    failures["rejected_m3"] = spots["m3"] > plan.m3

    kept = np.ones(len(spots), np.bool_)
    for name, failed in failures.items():
        counters[name] = int(np.count_nonzero(kept & failed))
        kept &= ~failed
    chosen = np.flatnonzero(kept)
    spots = spots.take(chosen[(-spots["power"][chosen]).argsort()])
    counters["points"] = len(spots)

    size_m = power.m1.shape[1] * image.pixel_m[0], power.m1.shape[0] * image.pixel_m[1]
    picture = quicklook(power.pooled, size_m, floor=threshold / 2)
    return Extraction(to_points(aperture, spots, noise), spots["amplitude"], picture, counters)
