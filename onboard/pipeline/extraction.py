"""The points of one subaperture, and its part of the height map."""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats, Records, Samples
from onboard.calibration.autofocus import autofocus, brightest_pixels
from onboard.detection.detections import DETECTION, SubapertureImage, positions_m
from onboard.detection.peaks import find_detections
from onboard.detection.quicklook import quicklook
from onboard.detection.subimage import form_subimage
from onboard.geometry.beam import Footprint, is_beside_origin, is_lit
from onboard.geometry.reference import DEM_COUNTERS, heights_at
from onboard.geometry.tiles import region_m
from onboard.height.estimator import HeightEstimator, is_imbalanced
from onboard.height.interferometry import Interferometer
from onboard.height.mirror import Sides, mirrored_m, tell_sides
from onboard.height.planning import height_of_ambiguity_m, plan_for
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Plan
from onboard.model.points import Flag, QuickLook, point_dtype
from onboard.model.surface import SurfaceLook
from onboard.scheduling.aperture import Aperture, Coverage
from onboard.scheduling.subaperture import Subaperture, weigh
from onboard.terrain.look import looks_apart, measure_surface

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
    surface: SurfaceLook | None = None


def extract(pool: ThreadPool, subaperture: Subaperture, plan: Plan) -> Extraction:
    """Points come strongest first."""
    aperture, coverage = weigh(subaperture)
    found = Extraction(
        np.zeros(0, point_dtype()), np.zeros(0, DETECTION)["amplitude"], None, {}, coverage, aperture
    )
    has_surface = bool(plan.cell_m) and subaperture.hops % looks_apart(plan.sweep) == 0
    if not (aperture and (plan.points or has_surface)):
        return found
    if (own := plan_for(plan, subaperture, aperture)) is None:
        return found._replace(counters={"subapertures_without_baseline": 1})

    subimage = _focused_image(pool, aperture, coverage, own)
    if plan.points:
        found = _extract_points(pool, subaperture, subimage, own)
    found.counters["subapertures_autofocused"] = int(subimage.aperture is not aperture)
    if plan.dem:
        found.counters[DEM_COUNTERS[own.relief.is_known]] = 1
    if has_surface:
        surface, counters = measure_surface(
            pool, subaperture, subimage.aperture, own, subimage.patch, subimage.image
        )
        found = found._replace(surface=surface, counters=found.counters | counters)
    if not plan.centers:
        return found
    from onboard.products.centers.live import fit_strongest  # Only a stream that needs it waits for it.

    kept = found.points[found.points["flags"] & Flag.REJECTED_BY_M3 == 0]
    centers = fit_strongest(pool, subimage.aperture, kept, plan.centers)
    centers["subaperture"] = subaperture.number
    return found._replace(centers=centers)


def _focused_image(pool: ThreadPool, aperture: Aperture, coverage: Coverage, plan: Plan) -> SubapertureImage:
    def bright_points_m(aperture: Aperture) -> Floats:
        subimage = form_subimage(pool, aperture, coverage, plan)
        return _estimator(pool, subimage, plan).locate_pixels(brightest_pixels(subimage.power.m1))

    focused = autofocus(pool, aperture, bright_points_m) if plan.autofocus else aperture
    return form_subimage(pool, focused, coverage, plan)


def _extract_points(
    pool: ThreadPool, subaperture: Subaperture, subimage: SubapertureImage, plan: Plan
) -> Extraction:
    focused, coverage = subimage.aperture, subimage.coverage
    detections, passed = find_detections(pool, subimage, every_pixel=plan.detect == "pixels")
    estimator = _estimator(pool, subimage, plan)
    detections, failures = estimator.measure(detections)

    cells = subimage.power.m1.size
    counters = {"cells": cells, "rejected_m1": cells - passed, "candidates": len(detections)}
    kept = _survivors(np.ones(len(detections), np.bool_), failures, counters)
    if plan.enhance:
        from onboard.products.sparse.splitting import split_peaks  # Only here, since it loads much of SciPy.

        whole, detections = np.count_nonzero(kept), split_peaks(pool, subimage, plan, detections[kept])
        counters["candidates"] += int(len(detections) - whole)
        kept = np.ones(len(detections), np.bool_)
    footprint = subaperture.footprint
    measured = _survivors(kept, _misplaced(detections, plan, subaperture), counters)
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


def _misplaced(detections: Records, plan: Plan, subaperture: Subaperture) -> dict[str, Bools]:
    """A point belongs to the one tile that holds its place in the scene, while the beam holds it too."""
    x_m, y_m, z_m = (detections[axis] for axis in "xyz")
    west_m, east_m, south_m, north_m = region_m(plan)
    inside = (west_m <= x_m) & (x_m < east_m) & (south_m <= y_m) & (y_m < north_m)
    if subaperture.footprint:
        inside &= is_lit(subaperture.footprint, x_m, y_m, z_m)
    failures = {"rejected_extent": ~inside}
    if plan.windowed:
        above_m = z_m - heights_at(subaperture.reference, x_m, y_m)
        failures["rejected_height"] = (above_m < plan.heights_m[0]) | (above_m > plan.heights_m[1])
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
