"""What the processor asks of a height estimator: interferometry for two antennas, or tomography for more."""

from typing import NamedTuple, Protocol

import numpy as np

from onboard.arrays import Bools, Floats, Ints, Records
from onboard.compression.taper import SPREAD
from onboard.model.plan import Schedule
from onboard.scheduling.aperture import XI_SPREAD

REFOCUSED_MARGIN = 2.0
"""A refocused peak must clear the m1 threshold by this factor: near it, a height is mostly noise."""
_CENTRAL_SHARE = 0.25
"""A look is off center beyond this share of the aperture from the middle, and beyond one hop."""
_EVIDENT_IMBALANCE = 0.06
"""The m3 that half a decibel gives."""
_IMBALANCE_POINTS = 5


class Measured(NamedTuple):
    detections: Records
    """With their places in the scene. There may be more than were found, where a cell holds two."""
    failures: dict[str, Bools]
    """The estimator's own tests, in order, each by the name of its counter."""


class HeightEstimator(Protocol):
    """For one subaperture image."""

    def locate_pixels(self, pixels: Ints) -> Floats:
        """[pixel, 3] for indices into the flattened image, strongest first. Lost ones are left out."""
        ...

    def measure(self, detections: Records) -> Measured: ...

    def fails_m3(self, detections: Records) -> Bools:
        """For all that were measured."""
        ...

    def signed_m3(self, detections: Records) -> Floats:
        """Of the two antennas whose gains differ most: the difference of their powers over the sum."""
        ...

    def count(self, detections: Records, measured: Bools, single: Bools) -> dict[str, int]:
        """Its own counters. `measured` passed all tests before m3, and `single` that too."""
        ...

    def to_points(self, detections: Records, chosen: Ints) -> Records: ...


def is_off_center(detections: Records, schedule: Schedule) -> Bools:
    """Which are lit only near one end of the aperture."""
    most_xi = max(schedule.hop_deg / schedule.aperture_deg, _CENTRAL_SHARE) * XI_SPREAD / SPREAD
    return np.asarray(np.abs(detections["xi"]) > most_xi)


def is_imbalanced(signed_m3: Floats) -> bool:
    """Whether nearly all returns are clearly stronger in the same antenna."""
    signed_m3 = signed_m3[np.abs(signed_m3) < 1 - 1e-9]  # A silent antenna has no gain to calibrate.
    lopsided = max(np.count_nonzero(sign * signed_m3 > _EVIDENT_IMBALANCE) for sign in (1, -1))
    return bool(lopsided >= max(0.7 * len(signed_m3), _IMBALANCE_POINTS))
