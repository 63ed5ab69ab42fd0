"""The points of one subaperture."""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats, Records, Samples
from onboard.calibration.autofocus import autofocus, brightest_pixels
from onboard.detection.detections import DETECTION, LOST
from onboard.detection.peaks import find_detections
from onboard.detection.quicklook import quicklook
from onboard.detection.subimage import form_subimage
from onboard.height.attributes import to_points
from onboard.height.interferometry import refine_peaks
from onboard.height.locate import locate, locate_pixels
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Plan
from onboard.model.points import Flag, QuickLook, point_dtype
from onboard.scheduling.aperture import Aperture, Coverage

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
_EVIDENT_IMBALANCE = 0.06
"""The m3 that half a decibel gives."""
_IMBALANCE_POINTS = 5


class Extraction(NamedTuple):
    points: Records
    amplitudes: Samples
    """[point, polarization]"""
    quicklook: QuickLook | None
    counters: dict[str, int]
    """Every cell and candidate that was left out, by cause."""
    aperture: Aperture | None = None
    """As autofocus left it."""
    centers: Records | None = None


def extract_points(pool: ThreadPool, aperture: Aperture | None, coverage: Coverage, plan: Plan) -> Extraction:
    """Points come strongest first. Without an aperture there are none."""
    if aperture is None:
        return Extraction(np.zeros(0, point_dtype()), np.zeros(0, DETECTION)["amplitude"], None, {})

    def bright_points_m(aperture: Aperture) -> Floats:
        subimage = form_subimage(pool, aperture, coverage, plan)
        return locate_pixels(pool, subimage, brightest_pixels(subimage.power.m1))

    given = aperture
    aperture = autofocus(pool, given, bright_points_m) if plan.autofocus else given
    subimage = form_subimage(pool, aperture, coverage, plan)
    detections, passed = find_detections(pool, subimage, every_pixel=plan.detect == "pixels")
    cells = subimage.power.m1.size
    counters = {"cells": cells, "rejected_m1": cells - passed, "candidates": len(detections)}
    counters["subapertures_autofocused"] = int(aperture is not given)

    if plan.detect == "pixels":
        locate(pool, subimage, detections, np.ones(len(detections), np.bool_))
        failures = {"rejected_unfocused": detections["state"] == LOST}
    else:
        failures = refine_peaks(pool, subimage, plan.sweep, detections)
    kept = _survivors(len(detections), failures, counters)
    if plan.enhance:
        from onboard.products.sparse.splitting import split_peaks  # Only here, since it loads much of SciPy.

        whole, detections = np.count_nonzero(kept), split_peaks(pool, subimage, plan, detections[kept])
        counters["candidates"] += int(len(detections) - whole)
        kept = np.ones(len(detections), np.bool_)

    off_center_m = np.maximum(
        np.abs(detections["x"] - plan.center_m[0]), np.abs(detections["y"] - plan.center_m[1])
    )
    failures = {"rejected_extent": kept & (off_center_m > plan.extent_m / 2)}
    if plan.windowed:
        failures["rejected_height"] = kept & (
            (detections["z"] < plan.heights_m[0]) | (detections["z"] > plan.heights_m[1])
        )
    measured = np.flatnonzero(kept & _survivors(len(detections), failures, counters))

    m3 = detections["m3"][measured]
    single = np.abs(m3) <= plan.m3
    counters["subapertures_imbalanced"] = int(_is_imbalanced(m3))
    counters["points"] = int(np.count_nonzero(single))
    counters["rejected_m3"] = len(measured) - counters["points"]
    chosen = measured if plan.keep_rejected else measured[single]
    detections = detections.take(chosen[(-detections["power"][chosen]).argsort()])
    points = to_points(aperture, detections)
    if plan.keep_rejected:
        points["flags"][np.abs(detections["m3"]) > plan.m3] = Flag.REJECTED_BY_M3
    return Extraction(points, detections["amplitude"], quicklook(subimage), counters, aperture)


def _survivors(count: int, failures: dict[str, Bools], counters: dict[str, int]) -> Bools:
    """The detections that fail no test. Each of the others is counted under the first that it fails."""
    kept = np.ones(count, np.bool_)
    for name, failed in failures.items():
        counters[name] = int(np.count_nonzero(kept & failed))
        kept &= ~failed
    return kept


def _is_imbalanced(signed_m3: Floats) -> bool:
    """Whether nearly all returns are clearly stronger in the same antenna."""
    signed_m3 = signed_m3[np.abs(signed_m3) < 1 - 1e-9]  # A silent antenna has no gain to calibrate.
    lopsided = max(np.count_nonzero(sign * signed_m3 > _EVIDENT_IMBALANCE) for sign in (1, -1))
    return bool(lopsided >= max(0.7 * len(signed_m3), _IMBALANCE_POINTS))
