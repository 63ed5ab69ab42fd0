"""Picks the way to a subaperture's points: interferometry for two antennas, and tomography for more.

Tomography and scattering centers are imported only by a stream that needs them.
"""

from onboard.compression.correction import balanced
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Plan
from onboard.model.points import Flag
from onboard.model.pulses import PulseBlock
from onboard.pipeline.extraction import Extraction, extract_points
from onboard.scheduling.scheduler import Subaperture

TOMOGRAPHY_COUNTERS = ("points_in_doubles", "subapertures_misfit")


def without_errors(block: PulseBlock, plan: Plan) -> PulseBlock:
    if plan.tomography is None:
        return balanced(block, plan)
    from onboard.calibration.many_antennas import corrected

    return corrected(block, plan, plan.tomography)


def extract(plan: Plan, pool: ThreadPool, subaperture: Subaperture) -> Extraction:
    found = extract_points(pool, subaperture.aperture, subaperture.coverage, plan)
    if not (plan.centers and subaperture.aperture):
        return found
    from onboard.products.centers.live import fit_strongest

    kept = found.points[found.points["flags"] & Flag.REJECTED_BY_M3 == 0]
    centers = fit_strongest(pool, found.aperture or subaperture.aperture, kept, plan.centers)
    centers["subaperture"] = subaperture.number
    return found._replace(centers=centers)
