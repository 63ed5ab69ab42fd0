"""The points of one subaperture of three or more antennas."""

import numpy as np

from onboard.arrays import Bools, Floats, Records
from onboard.calibration.autofocus import autofocus, brightest_pixels
from onboard.compression.taper import SPREAD
from onboard.detection.detections import FOCUSED, LOST, MOVING
from onboard.detection.peaks import detections_at, find_detections
from onboard.detection.quicklook import quicklook
from onboard.height.attributes import to_points
from onboard.height.interferometry import REFOCUSED_MARGIN
from onboard.height.tomography.peaks import (
    Found,
    form_subimage_of_all,
    positions_m,
    resolve_detections,
    start,
)
from onboard.height.tomography.refocus import Refocuser, slant_axes
from onboard.height.tomography.splitting import FIT
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Plan, Tomography
from onboard.model.points import Flag
from onboard.pipeline.extraction import Extraction
from onboard.scheduling.aperture import XI_SPREAD, Aperture, Coverage

_CENTRAL_SHARE = 0.25
_MOST_ELEVATION_LOSS = 4.0
"""Half of a double may have this many times the height variance of the faintest single."""
_PARTNER_LEAKAGE = 3.0
"""`to_points` takes leakage for a bound, and counts only a part of it."""
_MISFIT_SHARE, _LEAST_MISFITS = 0.7, 5
"""If so many returns fit no model, the antennas need calibration."""


def extract_by_tomography(
    pool: ThreadPool, aperture: Aperture, coverage: Coverage, plan: Plan, tomography: Tomography
) -> Extraction:
    """As `extract_points`, with one more counter: `points_in_doubles`."""

    def bright_points_m(aperture: Aperture) -> Floats:
        subimage = form_subimage_of_all(pool, aperture, coverage, plan)
        detections = detections_at(pool, subimage, brightest_pixels(subimage.power.m1))
        detections = detections[np.argsort(-detections["power"])]
        start(subimage, detections, np.ones(len(detections), np.bool_))
        Refocuser(pool, subimage, plan, tomography).refocus(
            detections, np.zeros(len(detections), FIT), passes=1
        )
        return positions_m(detections[detections["state"] != LOST])

    focused = autofocus(pool, aperture, bright_points_m) if plan.autofocus else aperture
    subimage = form_subimage_of_all(pool, focused, coverage, plan)
    detections, passed = find_detections(pool, subimage, every_pixel=plan.detect == "pixels")
    found = resolve_detections(pool, subimage, plan, tomography, detections)
    detections, fits, cells = found.detections, found.fits, subimage.power.m1.size
    counters = {"cells": cells, "rejected_m1": cells - passed, "candidates": len(detections)}

    measured = np.ones(len(detections), np.bool_)
    for name, failed in failures(found, plan).items():
        counters[name] = int(np.count_nonzero(measured & failed))
        measured &= ~failed
    misfit = measured & (detections["m3"] > plan.m3) & (fits["excess"] > 0)
    counters |= {
        "rejected_m3": int(misfit.sum()),
        "points": int((measured & ~misfit).sum()),
        "points_in_doubles": int((measured & ~misfit & (fits["order"] == 2)).sum()),
        "subapertures_autofocused": int(focused is not aperture),
        "subapertures_imbalanced": int(misfit.sum() >= max(_MISFIT_SHARE * measured.sum(), _LEAST_MISFITS)),
    }
    chosen = np.flatnonzero(measured if plan.keep_rejected else measured & ~misfit)
    chosen = chosen[np.argsort(-detections["power"][chosen], kind="stable")]
    points = _to_points(
        focused, len(plan.pairs[0]), subimage.patch.center_m, detections[chosen], fits[chosen]
    )
    points["flags"][misfit[chosen]] = Flag.REJECTED_BY_M3
    return Extraction(points, detections["amplitude"][chosen], quicklook(subimage), counters)


def failures(found: Found, plan: Plan) -> dict[str, Bools]:
    """The tests that come before m3, in order."""
    (detections, fits, is_clear), schedule, (low_m, high_m) = found, plan.sweep, plan.heights_m
    state, by_peaks = detections["state"], plan.detect == "peaks"
    loss = np.fmax(fits["amplitude_loss"], fits["elevation_loss"] / _MOST_ELEVATION_LOSS)
    least_power = (REFOCUSED_MARGIN if by_peaks else 0.5) * detections["threshold"] * loss
    off_center_xi = max(schedule.hop_deg / schedule.aperture_deg, _CENTRAL_SHARE) * XI_SPREAD / SPREAD
    return {
        "rejected_unfocused": (state == LOST) | (state == MOVING),
        "rejected_faint": (state == FOCUSED) & (detections["power"] < least_power),
        "rejected_sidelobe": ~is_clear | (state != FOCUSED),
        "rejected_off_center": by_peaks & (np.abs(detections["xi"]) > off_center_xi),
        "rejected_extent": np.abs(positions_m(detections)[:, :2] - plan.center_m).max(axis=1)
        > plan.extent_m / 2,
        "rejected_height": plan.windowed & ((detections["z"] < low_m) | (detections["z"] > high_m)),
    }


def _to_points(
    aperture: Aperture, antennas: int, center_m: Floats, detections: Records, fits: Records
) -> Records:
    """By way of the two antennas that would be as precise: two standard deviations of the baselines apart,
    with the noise of half of the antennas each.
    """
    nodes, kz = aperture.nodes[:antennas], slant_axes(aperture, antennas, center_m)[1]
    middle = nodes.mean(axis=0)
    baseline = 2 * np.tensordot(kz / max(kz.std(), 1e-30), nodes - middle, 1) / antennas
    pair = detections.copy()
    pair["power"] *= 2 / antennas
    pair["leakage"] = (
        (detections["leakage"] + _PARTNER_LEAKAGE * fits["leakage"] * fits["amplitude_loss"]) * 2 / antennas
    )
    pair["noise"] = (detections["noise"] + fits["excess"]) * fits["amplitude_loss"] * 2 / antennas
    # Unequal antennas cost height precision alone, as a partner does.
    pair["m3"] = np.sqrt(np.maximum(1 - fits["amplitude_loss"] / fits["elevation_loss"], 0))
    points = to_points(aperture._replace(nodes=np.stack([middle, middle + baseline])), pair)
    points["snr_db"] = 10 * np.log10(detections["power"] / (antennas * detections["noise"]))
    points["m3"] = np.minimum(detections["m3"], 1)
    return points
