"""The points of one subaperture of three or more antennas."""

import numpy as np

from onboard.arrays import Bools, Floats, Records
from onboard.calibration.autofocus import autofocus, brightest_pixels
from onboard.ifsar.attributes import to_points
from onboard.ifsar.detection import find_spots, spots_at
from onboard.ifsar.extraction import Extraction
from onboard.ifsar.peaks import REFOCUSED_MARGIN
from onboard.ifsar.quicklook import quicklook
from onboard.ifsar.spots import FOCUSED, LOST, MOVING
from onboard.imaging.aperture import XI_SPREAD, Aperture, Coverage
from onboard.imaging.taper import SPREAD
from onboard.kernels.crew import Crew
from onboard.points import Flag
from onboard.settings import Plan, Tomography
from onboard.tomography.peaks import Found, expose_all, positions_m, resolve_spots, start
from onboard.tomography.refocus import Refocuser, slant_axes
from onboard.tomography.splitting import FIT

_CENTRAL_SHARE = 0.25
_MOST_ELEVATION_LOSS = 4.0
"""Half of a double may have this many times the height variance of the faintest single."""
_PARTNER_LEAKAGE = 3.0
"""`to_points` takes leakage for a bound, and counts only a part of it."""
_MISFIT_SHARE, _LEAST_MISFITS = 0.7, 5
"""If so many returns fit no model, the antennas need calibration."""


def extract_by_tomography(
    crew: Crew, aperture: Aperture, coverage: Coverage, plan: Plan, tomography: Tomography
) -> Extraction:
    """As `extract_points`, with one more counter: `points_in_doubles`."""

    def bright_points_m(aperture: Aperture) -> Floats:
        exposure = expose_all(crew, aperture, coverage, plan)
        spots = spots_at(crew, exposure, brightest_pixels(exposure.power.m1))
        spots = spots[np.argsort(-spots["power"])]
        start(exposure, spots, np.ones(len(spots), np.bool_))
        Refocuser(crew, exposure, plan, tomography).refocus(spots, np.zeros(len(spots), FIT), passes=1)
        return positions_m(spots[spots["state"] != LOST])

    focused = autofocus(crew, aperture, bright_points_m) if plan.autofocus else aperture
    exposure = expose_all(crew, focused, coverage, plan)
    spots, passed = find_spots(crew, exposure, every_pixel=plan.detect == "pixels")
    found = resolve_spots(crew, exposure, plan, tomography, spots)
    spots, fits, cells = found.spots, found.fits, exposure.power.m1.size
    counters = {"cells": cells, "rejected_m1": cells - passed, "candidates": len(spots)}

    measured = np.ones(len(spots), np.bool_)
    for name, failed in failures(found, plan).items():
        counters[name] = int(np.count_nonzero(measured & failed))
        measured &= ~failed
    misfit = measured & (spots["m3"] > plan.m3) & (fits["excess"] > 0)
    counters |= {
        "rejected_m3": int(misfit.sum()),
        "points": int((measured & ~misfit).sum()),
        "points_in_doubles": int((measured & ~misfit & (fits["order"] == 2)).sum()),
        "subapertures_autofocused": int(focused is not aperture),
        "subapertures_imbalanced": int(misfit.sum() >= max(_MISFIT_SHARE * measured.sum(), _LEAST_MISFITS)),
    }
    chosen = np.flatnonzero(measured if plan.keep_rejected else measured & ~misfit)
    chosen = chosen[np.argsort(-spots["power"][chosen], kind="stable")]
    points = _to_points(focused, len(plan.pairs[0]), exposure.patch.center_m, spots[chosen], fits[chosen])
    points["flags"][misfit[chosen]] = Flag.REJECTED_BY_M3
    return Extraction(points, spots["amplitude"][chosen], quicklook(exposure), counters)


def failures(found: Found, plan: Plan) -> dict[str, Bools]:
    """The tests that come before m3, in order."""
    (spots, fits, is_clear), sweep, (low_m, high_m) = found, plan.sweep, plan.heights_m
    state, by_peaks = spots["state"], plan.detect == "peaks"
    loss = np.fmax(fits["amplitude_loss"], fits["elevation_loss"] / _MOST_ELEVATION_LOSS)
    least_power = (REFOCUSED_MARGIN if by_peaks else 0.5) * spots["threshold"] * loss
    off_center_xi = max(sweep.hop_deg / sweep.aperture_deg, _CENTRAL_SHARE) * XI_SPREAD / SPREAD
    return {
        "rejected_unfocused": (state == LOST) | (state == MOVING),
        "rejected_faint": (state == FOCUSED) & (spots["power"] < least_power),
        "rejected_sidelobe": ~is_clear | (state != FOCUSED),
        "rejected_off_center": by_peaks & (np.abs(spots["xi"]) > off_center_xi),
        "rejected_extent": np.abs(positions_m(spots)[:, :2] - plan.center_m).max(axis=1) > plan.extent_m / 2,
        "rejected_height": plan.windowed & ((spots["z"] < low_m) | (spots["z"] > high_m)),
    }


def _to_points(aperture: Aperture, antennas: int, center_m: Floats, spots: Records, fits: Records) -> Records:
    """By way of the two antennas that would be as precise: two standard deviations of the baselines apart,
    with the noise of half of the antennas each.
    """
    nodes, kz = aperture.nodes[:antennas], slant_axes(aperture, antennas, center_m)[1]
    middle = nodes.mean(axis=0)
    baseline = 2 * np.tensordot(kz / max(kz.std(), 1e-30), nodes - middle, 1) / antennas
    pair = spots.copy()
    pair["power"] *= 2 / antennas
    pair["leakage"] = (
        (spots["leakage"] + _PARTNER_LEAKAGE * fits["leakage"] * fits["amplitude_loss"]) * 2 / antennas
    )
    pair["noise"] = (spots["noise"] + fits["excess"]) * fits["amplitude_loss"] * 2 / antennas
    # Unequal antennas cost height precision alone, as a partner does.
    pair["m3"] = np.sqrt(np.maximum(1 - fits["amplitude_loss"] / fits["elevation_loss"], 0))
    points = to_points(aperture._replace(nodes=np.stack([middle, middle + baseline])), pair)
    points["snr_db"] = 10 * np.log10(spots["power"] / (antennas * spots["noise"]))
    points["m3"] = np.minimum(spots["m3"], 1)
    return points
