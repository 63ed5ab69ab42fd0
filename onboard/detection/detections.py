"""A detection: a return in one subaperture, from the pixel that shows it to the point that it becomes.

Channels alternate between the two antennas, a pair for each polarization.
"""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats, Records, Singles
from onboard.compression.taper import SPREAD
from onboard.detection.cfar import CfarMap
from onboard.imaging.patch import Patch, cross_lobe_m
from onboard.imaging.polar_format import PatchImage
from onboard.scheduling.aperture import XI_SPREAD, Aperture, Coverage

PIXEL, MOVING, FOCUSED, LOST = range(4)
"""States: as found in the image; located, with refocusing to do; refocused; no scatterer fits."""

CELL, MAXIMUM, RIDGE, RIPPLE = range(4)
"""Kinds: any pixel that passes m1; a local maximum; a point along a ridge; a far sidelobe."""

RIDGE_SHARPNESS = 0.16
"""A response blunter than this has no peak across the image that could be trusted."""

DETECTION = np.dtype(
    [
        ("x", "f8"),
        ("y", "f8"),
        ("z", "f8"),
        ("down_m", "f8"),
        ("cross_m", "f8"),
        ("defocus_m", "f8"),  # as in `to_image`; 0 until refocused
        ("power", "f8"),  # m1
        ("noise", "f8"),  # the variance of its background in one channel
        ("threshold", "f8"),  # on m1 there
        ("m3", "f8"),  # positive if the second antenna is the stronger
        ("xi", "f8"),  # the look angle that the energy comes from
        ("sharpness", "f8"),  # the peak's curvature across the image, over an ideal point's
        ("edge_gain", "f8"),  # amplitude at the aperture's ends over the mean, which scales the sidelobes
        ("leakage", "f8"),  # power that stronger detections' lobes may put here
        ("amplitude", "c8", (4,)),  # by polarization, the mean of the antennas
        ("state", "i4"),
        ("kind", "i4"),
        ("row", "i4"),  # of its pixel
        ("column", "i4"),
    ]
)


class PowerImage(NamedTuple):
    m1: Singles
    """[cross, down] the channels' summed power."""
    pooled: Singles
    """The largest m1 in each small square, so that a search can skip most of the image."""


class SubapertureImage(NamedTuple):
    """A subaperture with its detection image."""

    aperture: Aperture
    coverage: Coverage
    patch: Patch
    image: PatchImage
    power: PowerImage
    cfar: CfarMap
    headroom_m: float
    """The height above the patch's plane that the interval should reach; see `locate`."""
    slope: tuple[float, float] = (0.0, 0.0)
    """The rise along x and y of the ground, about which phases are unwrapped."""


class Lobes(NamedTuple):
    """The shape of a focused point in a patch's image."""

    down_m: float
    cross_m: float
    """Standard deviations of its amplitude."""
    column_m: float
    fan: float
    """Tangent of the angle by which the outermost pulses turn its sidelobes."""
    shear: float
    """Off broadside, or in a climb, its sidelobes in range run this far to the right for each meter down."""
    gap_share: float
    gap_steps: float
    """The height of the sidelobes that gaps cause, and how they fall; see `Coverage`."""
    jitter: tuple[float, float]
    band_gaps: tuple[float, float, float]
    """As in `Coverage`."""


def lobes_of(subimage: SubapertureImage) -> Lobes:
    aperture, coverage, patch, image, *_ = subimage
    _, a, b = patch.plane_waves[0].T
    half_width_xi = 0.5 / SPREAD * XI_SPREAD
    return Lobes(
        down_m=float(1 / (aperture.band_rad_per_m * SPREAD * a[1])),
        cross_m=cross_lobe_m(patch),
        column_m=image.pixel_m[0],
        fan=float(abs(b[2] - b[0]) / 2 * half_width_xi / a[1]),
        shear=float((a[2] - a[0]) / (b[2] - b[0])),
        gap_share=max(1 / coverage.share - 1, 0.0),
        gap_steps=coverage.gap_steps / coverage.share,
        jitter=coverage.jitter,
        band_gaps=coverage.band_gaps,
    )


def positions_m(detections: Records) -> Floats:
    """[detection, 3] in the scene frame."""
    return np.stack([detections[axis] for axis in "xyz"], axis=1)
