"""The default detector: one refocused point for each return, and none for its sidelobes."""

import numpy as np

from onboard.arrays import Bools, Records
from onboard.compression.taper import SPREAD
from onboard.detection.detections import FOCUSED, LOST, MAXIMUM, MOVING, RIDGE, SubapertureImage, lobes_of
from onboard.detection.sidelobes import reject_sidelobes
from onboard.height.locate import locate
from onboard.height.refocus import describe_segments, refocus
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Schedule
from onboard.scheduling.aperture import XI_SPREAD

REFOCUSED_MARGIN = 2.0
"""A refocused peak must clear the m1 threshold by this factor: near it, a height is mostly noise."""
_FURTHER_PASSES = 3
"""Times that a detection may go back to the pulses."""
_LEAST_BAND_DETECTIONS = 32
_CENTRAL_SHARE = 0.25
"""A look is off center beyond this share of the aperture from the middle, and beyond one hop."""


def refine_peaks(
    pool: ThreadPool, subimage: SubapertureImage, schedule: Schedule, detections: Records
) -> dict[str, Bools]:
    """Refocus the maxima, then whatever ridges those leave unexplained. Returns the tests that fail."""
    lobes, segments = lobes_of(subimage), describe_segments(subimage.aperture)
    state, kind, none = detections["state"], detections["kind"], np.zeros(len(detections), np.bool_)

    def measure(chosen: Bools, passes: int) -> None:
        """Locate the chosen, and refocus all that are moving. Each thread takes a band of ranges."""
        busy = np.flatnonzero(chosen | (state == MOVING))
        bands = (
            np.array_split(busy, min(pool.threads, len(busy) // _LEAST_BAND_DETECTIONS + 1))
            if len(busy)
            else []
        )

        def measure_band(pool: ThreadPool, band: slice) -> None:
            locate(pool, subimage, detections[band], chosen[band])
            refocus(pool, subimage, segments, detections[band], passes)

        pool.map(measure_band, [slice(band[0], band[-1] + 1) for band in bands])

    measure(reject_sidelobes(detections, kind == MAXIMUM, none, lobes, 1 / REFOCUSED_MARGIN), passes=1)
    measured, ridges = (state == FOCUSED) | (state == MOVING), kind == RIDGE
    measure(reject_sidelobes(detections, measured, ridges, lobes) & ridges, _FURTHER_PASSES)

    off_center_xi = max(schedule.hop_deg / schedule.aperture_deg, _CENTRAL_SHARE) * XI_SPREAD / SPREAD
    return {
        "rejected_unfocused": (state == LOST) | (state == MOVING),
        "rejected_faint": (state == FOCUSED)
        & (detections["power"] < REFOCUSED_MARGIN * detections["threshold"]),
        "rejected_sidelobe": ~reject_sidelobes(detections, state == FOCUSED, none, lobes),
        "rejected_off_center": np.abs(detections["xi"]) > off_center_xi,
    }
