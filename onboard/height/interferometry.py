"""Heights from two antennas: by default one refocused point for each return, and none for its sidelobes."""

import numpy as np

from onboard.arrays import Bools, Floats, Ints, Records
from onboard.detection.detections import FOCUSED, LOST, MAXIMUM, MOVING, RIDGE, SubapertureImage, lobes_of
from onboard.detection.sidelobes import reject_sidelobes
from onboard.height.attributes import to_points
from onboard.height.estimator import REFOCUSED_MARGIN, Measured, is_off_center
from onboard.height.locate import locate, locate_pixels
from onboard.height.refocus import describe_segments, refocus
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Plan, Schedule

_FURTHER_PASSES = 3
"""Times that a detection may go back to the pulses."""
_LEAST_BAND_DETECTIONS = 32


class Interferometer:
    """A `HeightEstimator`."""

    def __init__(self, pool: ThreadPool, subimage: SubapertureImage, plan: Plan) -> None:
        self._pool, self._subimage, self._plan = pool, subimage, plan

    def locate_pixels(self, pixels: Ints) -> Floats:
        return locate_pixels(self._pool, self._subimage, pixels)

    def measure(self, detections: Records) -> Measured:
        if self._plan.detect == "peaks":
            return Measured(
                detections, refine_peaks(self._pool, self._subimage, self._plan.sweep, detections)
            )
        locate(self._pool, self._subimage, detections, np.ones(len(detections), np.bool_))
        return Measured(detections, {"rejected_unfocused": detections["state"] == LOST})

    def fails_m3(self, detections: Records) -> Bools:
        return np.asarray(~(np.abs(detections["m3"]) <= self._plan.m3))

    def signed_m3(self, detections: Records) -> Floats:
        return detections["m3"]

    def count(self, detections: Records, measured: Bools, single: Bools) -> dict[str, int]:
        return {}

    def to_points(self, detections: Records, chosen: Ints) -> Records:
        return to_points(self._subimage.aperture, detections.take(chosen))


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

    return {
        "rejected_unfocused": (state == LOST) | (state == MOVING),
        "rejected_faint": (state == FOCUSED)
        & (detections["power"] < REFOCUSED_MARGIN * detections["threshold"]),
        "rejected_sidelobe": ~reject_sidelobes(detections, state == FOCUSED, none, lobes),
        "rejected_off_center": is_off_center(detections, schedule),
    }
