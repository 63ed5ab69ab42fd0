"""The points of one subaperture."""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats, Records, Samples
from onboard.calibration.autofocus import autofocus, brightest_pixels
from onboard.detection.detections import DETECTION, SubapertureImage
from onboard.detection.peaks import find_detections
from onboard.detection.quicklook import quicklook
from onboard.detection.subimage import form_subimage
from onboard.height.estimator import HeightEstimator, is_imbalanced
from onboard.height.interferometry import Interferometer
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
        return _estimator(pool, subimage, plan).locate_pixels(brightest_pixels(subimage.power.m1))

    focused = autofocus(pool, aperture, bright_points_m) if plan.autofocus else aperture
    subimage = form_subimage(pool, focused, coverage, plan)
    detections, passed = find_detections(pool, subimage, every_pixel=plan.detect == "pixels")
    estimator = _estimator(pool, subimage, plan)
    detections, failures = estimator.measure(detections)

    cells = subimage.power.m1.size
    counters = {"cells": cells, "rejected_m1": cells - passed, "candidates": len(detections)}
    counters["subapertures_autofocused"] = int(focused is not aperture)
    kept = _survivors(np.ones(len(detections), np.bool_), failures, counters)
    if plan.enhance:
        from onboard.products.sparse.splitting import split_peaks  # Only here, since it loads much of SciPy.

        whole, detections = np.count_nonzero(kept), split_peaks(pool, subimage, plan, detections[kept])
        counters["candidates"] += int(len(detections) - whole)
        kept = np.ones(len(detections), np.bool_)
    measured = _survivors(kept, _misplaced(detections, plan), counters)
    single = _survivors(measured, {"rejected_m3": estimator.fails_m3(detections)}, counters)
    counters |= {"points": int(np.count_nonzero(single)), **estimator.count(detections, measured, single)}
    counters["subapertures_imbalanced"] = int(is_imbalanced(estimator.signed_m3(detections[measured])))

    chosen = np.flatnonzero(measured if plan.keep_rejected else single)
    chosen = chosen[np.argsort(-detections["power"][chosen], kind="stable")]
    points = estimator.to_points(detections, chosen)
    points["flags"][~single[chosen]] = Flag.REJECTED_BY_M3
    return Extraction(points, detections["amplitude"][chosen], quicklook(subimage), counters, focused)


def _estimator(pool: ThreadPool, subimage: SubapertureImage, plan: Plan) -> HeightEstimator:
    if plan.tomography is None:
        return Interferometer(pool, subimage, plan)
    from onboard.height.tomography.estimator import TomographicEstimator  # Two antennas need not load it.

    return TomographicEstimator(pool, subimage, plan, plan.tomography)


def _misplaced(detections: Records, plan: Plan) -> dict[str, Bools]:
    (x_m, y_m), (low_m, high_m) = plan.center_m, plan.heights_m
    off_center_m = np.maximum(np.abs(detections["x"] - x_m), np.abs(detections["y"] - y_m))
    failures = {"rejected_extent": off_center_m > plan.extent_m / 2}
    if plan.windowed:
        failures["rejected_height"] = (detections["z"] < low_m) | (detections["z"] > high_m)
    return failures


def _survivors(kept: Bools, failures: dict[str, Bools], counters: dict[str, int]) -> Bools:
    """Those of `kept` that fail no test. Each of the others is counted under the first that it fails."""
    for name, failed in failures.items():
        counters[name] = int(np.count_nonzero(kept & failed))
        kept = kept & ~failed
    return kept
