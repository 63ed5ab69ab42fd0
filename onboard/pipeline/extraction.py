"""The points of one subaperture."""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats, Records, Samples
from onboard.calibration.autofocus import autofocus, brightest_pixels
from onboard.detection.detections import DETECTION, SubapertureImage, positions_m
from onboard.detection.peaks import find_detections
from onboard.detection.quicklook import quicklook
from onboard.detection.subimage import form_subimage
from onboard.geometry.beam import Footprint, is_beside_origin, is_lit
from onboard.geometry.tiles import Tile
from onboard.height.estimator import HeightEstimator, is_imbalanced
from onboard.height.interferometry import Interferometer
from onboard.height.mirror import Sides, mirrored_m, tell_sides
from onboard.height.planning import height_of_ambiguity_m, plan_for
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Plan
from onboard.model.points import Flag, QuickLook, point_dtype
from onboard.scheduling.aperture import Aperture, Coverage
from onboard.scheduling.subaperture import Subaperture, weigh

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
TILE_COUNTERS = (
    "subapertures_without_baseline",
    "subapertures_wrapping",
    "rejected_mirror",
    "points_side_unknown",
)
TOMOGRAPHY_COUNTERS = ("points_in_doubles", "subapertures_misfit")
_QUICKLOOK_HOPS = 8
"""A tile sends a quick-look once in so many subapertures."""


class Extraction(NamedTuple):
    points: Records
    amplitudes: Samples
    """[point, polarization]"""
    quicklook: QuickLook | None
    counters: dict[str, int]
    """Every cell and candidate that was left out, by cause."""
    coverage: Coverage
    aperture: Aperture | None
    """As autofocus left it. None if too little of it arrived."""
    centers: Records | None = None


def extract(pool: ThreadPool, subaperture: Subaperture, plan: Plan) -> Extraction:
    """Points come strongest first."""
    aperture, coverage = weigh(subaperture)
    tile_plan = aperture and plan_for(plan, subaperture, aperture)
    if not (aperture and tile_plan):
        points, amplitudes = np.zeros(0, point_dtype()), np.zeros(0, DETECTION)["amplitude"]
        counters = {"subapertures_without_baseline": 1} if aperture else {}
        return Extraction(points, amplitudes, None, counters, coverage, aperture)
    found = _extract_points(pool, subaperture, aperture, coverage, tile_plan)
    if not plan.centers:
        return found
    from onboard.products.centers.live import fit_strongest  # Only a stream that needs it waits for it.

    kept = found.points[found.points["flags"] & Flag.REJECTED_BY_M3 == 0]
    centers = fit_strongest(pool, found.aperture or aperture, kept, plan.centers)
    centers["subaperture"] = subaperture.number
    return found._replace(centers=centers)


def _extract_points(
    pool: ThreadPool, subaperture: Subaperture, aperture: Aperture, coverage: Coverage, plan: Plan
) -> Extraction:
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
    footprint = subaperture.footprint
    measured = _survivors(kept, _misplaced(detections, plan, footprint), counters)
    is_two_sided = np.zeros(len(detections), np.bool_)
    if footprint and not footprint.is_one_sided:
        is_mirrored, is_two_sided = _sides(pool, focused, plan, footprint, detections, measured)
        measured = _survivors(measured, {"rejected_mirror": is_mirrored}, counters)
    single = _survivors(measured, {"rejected_m3": estimator.fails_m3(detections)}, counters)
    counters |= {"points": int(np.count_nonzero(single)), **estimator.count(detections, measured, single)}
    if footprint:
        counters["points_side_unknown"] = int(np.count_nonzero(single & is_two_sided))
        counters["subapertures_wrapping"] = int(plan.windowed and _wraps(focused, plan))
    counters["subapertures_imbalanced"] = int(is_imbalanced(estimator.signed_m3(detections[measured])))

    chosen = np.flatnonzero(measured if plan.keep_rejected else single)
    chosen = chosen[np.argsort(-detections["power"][chosen], kind="stable")]
    points = estimator.to_points(detections, chosen)
    points["flags"][~single[chosen]] = Flag.REJECTED_BY_M3
    shows = footprint is None or subaperture.hops % _QUICKLOOK_HOPS == _QUICKLOOK_HOPS // 2
    picture = quicklook(subimage) if shows else None
    return Extraction(points, detections["amplitude"][chosen], picture, counters, coverage, focused)


def _estimator(pool: ThreadPool, subimage: SubapertureImage, plan: Plan) -> HeightEstimator:
    if plan.tomography is None:
        return Interferometer(pool, subimage, plan)
    from onboard.height.tomography.estimator import TomographicEstimator  # Two antennas need not load it.

    return TomographicEstimator(pool, subimage, plan, plan.tomography)


def _misplaced(detections: Records, plan: Plan, footprint: Footprint | None) -> dict[str, Bools]:
    """A point belongs to the one tile that holds its place in the scene, while the beam holds it too."""
    x_m, y_m, z_m = (detections[axis] for axis in "xyz")
    squares = [Tile(*plan.center_m, plan.extent_m).bounds_m, *filter(None, [plan.sweep.site_m])]
    inside = is_lit(footprint, x_m, y_m, z_m) if footprint else np.ones(len(detections), np.bool_)
    for west_m, east_m, south_m, north_m in squares:
        inside &= (west_m <= x_m) & (x_m < east_m) & (south_m <= y_m) & (y_m < north_m)
    failures = {"rejected_extent": ~inside}
    if plan.windowed:
        failures["rejected_height"] = (z_m < plan.heights_m[0]) | (z_m > plan.heights_m[1])
    return failures


def _sides(
    pool: ThreadPool, aperture: Aperture, plan: Plan, footprint: Footprint, detections: Records, chosen: Bools
) -> Sides:
    """Where nothing tells the sides apart, the site decides, or else the origin if it lies to one side."""
    is_mirrored, is_unknown = np.zeros((2, len(detections)), np.bool_)
    points_m = positions_m(detections[chosen])
    is_mirrored[chosen], is_unknown[chosen] = tell_sides(
        pool, aperture, len(plan.pairs[0]), points_m, detections["noise"][chosen]
    )
    if is_unknown.any() and not plan.sweep.site_m and is_beside_origin(footprint, plan.plane_m):
        is_farther = np.hypot(*points_m.T[:2]) > np.hypot(*mirrored_m(aperture, points_m).T[:2])
        is_mirrored[chosen] |= is_unknown[chosen] & is_farther
    return Sides(is_mirrored, is_unknown)


def _wraps(aperture: Aperture, plan: Plan) -> bool:
    ambiguity_m = height_of_ambiguity_m(aperture, plan, np.array([*plan.center_m, plan.plane_m]))
    return plan.heights_m[1] - plan.heights_m[0] > (ambiguity_m or np.inf)


def _survivors(kept: Bools, failures: dict[str, Bools], counters: dict[str, int]) -> Bools:
    """Those of `kept` that fail no test. Each of the others is counted under the first that it fails."""
    for name, failed in failures.items():
        counters[name] = int(np.count_nonzero(kept & failed))
        kept = kept & ~failed
    return kept
