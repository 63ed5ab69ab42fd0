"""The default detector: one refocused point for each return, and none for its sidelobes."""

import numpy as np

from onboard.arrays import Bools, Records
from onboard.ifsar.locate import locate
from onboard.ifsar.refocus import describe_segments, refocus
from onboard.ifsar.sidelobes import stand_clear
from onboard.ifsar.spots import FOCUSED, LOST, MAXIMUM, MOVING, RIDGE, Exposure, lobes_of
from onboard.imaging.aperture import XI_SPREAD
from onboard.imaging.taper import SPREAD
from onboard.kernels.crew import Crew
from onboard.settings import Sweep

REFOCUSED_MARGIN = 2.0
"""A refocused peak must clear the m1 threshold by this factor: near it, a height is mostly noise."""
_FURTHER_PASSES = 3
"""Times that a spot may go back to the pulses."""
_LEAST_BAND_SPOTS = 32
_CENTRAL_SHARE = 0.25
"""A look is off center beyond this share of the aperture from the middle, and beyond one hop."""


def refine_peaks(crew: Crew, exposure: Exposure, sweep: Sweep, spots: Records) -> dict[str, Bools]:
    """Refocus the maxima, then whatever ridges those leave unexplained. Returns the tests that spots fail."""
    lobes, segments = lobes_of(exposure), describe_segments(exposure.aperture)
    state, kind, none = spots["state"], spots["kind"], np.zeros(len(spots), np.bool_)

    def measure(chosen: Bools, passes: int) -> None:
        """Locate the chosen spots, and refocus all that are moving. Each thread takes a band of ranges."""
        busy = np.flatnonzero(chosen | (state == MOVING))
        bands = (
            np.array_split(busy, min(crew.threads, len(busy) // _LEAST_BAND_SPOTS + 1)) if len(busy) else []
        )

        def measure_band(crew: Crew, band: slice) -> None:
            locate(crew, exposure, spots[band], chosen[band])
            refocus(crew, exposure, segments, spots[band], passes)

        crew.map(measure_band, [slice(band[0], band[-1] + 1) for band in bands])

    measure(stand_clear(spots, kind == MAXIMUM, none, lobes, 1 / REFOCUSED_MARGIN), passes=1)
    measured, ridges = (state == FOCUSED) | (state == MOVING), kind == RIDGE
    measure(stand_clear(spots, measured, ridges, lobes) & ridges, _FURTHER_PASSES)

    off_center_xi = max(sweep.hop_deg / sweep.aperture_deg, _CENTRAL_SHARE) * XI_SPREAD / SPREAD
    return {
        "rejected_unfocused": (state == LOST) | (state == MOVING),
        "rejected_faint": (state == FOCUSED) & (spots["power"] < REFOCUSED_MARGIN * spots["threshold"]),
        "rejected_sidelobe": ~stand_clear(spots, state == FOCUSED, none, lobes),
        "rejected_off_center": np.abs(spots["xi"]) > off_center_xi,
    }
