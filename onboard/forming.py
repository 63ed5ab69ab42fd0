"""Picks the way to a subaperture's points: interferometry for two antennas, and tomography for more.

Tomography and scattering centers are imported only by a stream that needs them.
"""

from onboard.calibration.correction import balanced
from onboard.ifsar.extraction import Extraction, extract_points
from onboard.imaging.sweep import Subaperture
from onboard.kernels.crew import Crew
from onboard.points import Flag
from onboard.pulses import PulseBlock
from onboard.settings import Plan

TOMOGRAPHY_COUNTERS = ("points_in_doubles",)


def without_errors(block: PulseBlock, plan: Plan) -> PulseBlock:
    if plan.tomography is None:
        return balanced(block, plan)
    from onboard.tomography.antennas import corrected

    return corrected(block, plan, plan.tomography)


def extract(plan: Plan, crew: Crew, subaperture: Subaperture) -> Extraction:
    found = _points(plan, crew, subaperture)
    if not (plan.centers and subaperture.aperture):
        return found
    from onboard.centers.live import fit_strongest

    kept = found.points[found.points["flags"] & Flag.REJECTED_BY_M3 == 0]
    centers = fit_strongest(crew, found.aperture or subaperture.aperture, kept, plan.centers)
    centers["subaperture"] = subaperture.number
    return found._replace(centers=centers)


def _points(plan: Plan, crew: Crew, subaperture: Subaperture) -> Extraction:
    aperture, coverage = subaperture.aperture, subaperture.coverage
    if plan.tomography is None or aperture is None:
        return extract_points(crew, aperture, coverage, plan)
    from onboard.tomography.extraction import extract_by_tomography

    return extract_by_tomography(crew, aperture, coverage, plan, plan.tomography)
