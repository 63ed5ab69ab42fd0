"""The one schema of points, for the wire, the store, the viewer and every export."""

from dataclasses import dataclass, field
from enum import IntFlag
from typing import NamedTuple, TypeAlias

import numpy as np

from onboard.arrays import Bytes, Records
from onboard.model.checkpoint import Checkpoint
from onboard.model.pulses import Origin
from onboard.model.settings import Bounds
from onboard.model.surface import SurfaceLook

Outline: TypeAlias = tuple[tuple[float, float, float], ...]
"""The corners of a polygon in the scene frame, in order."""


class Flag(IntFlag):
    GAP = 1
    """Pulses were missing from the subaperture."""
    REJECTED_BY_M3 = 2


class Column(NamedTuple):
    name: str
    dtype: str
    meaning: str


LOOK_COLUMNS = (
    Column("x", "<f4", "scene frame, m"),
    Column("y", "<f4", "scene frame, m"),
    Column("z", "<f4", "scene frame, m"),
    Column("rcs_db", "<f4", "radar cross section, dBsm"),
    Column("snr_db", "<f4", "signal to noise in one antenna"),
    Column("m3", "<f4", "power imbalance of the antennas"),
    Column("sigma_range_m", "<f4", "error along the line of sight"),
    Column("sigma_cross_m", "<f4", "error across it, horizontally"),
    Column("sigma_height_m", "<f4", "error normal to those two"),
    Column("azimuth_deg", "<f4", "direction to the radar, 0-360"),
    Column("elevation_deg", "<f4", "direction to the radar"),
    Column("subaperture", "<u4", "counted from 0, over all tiles"),
    Column("platform", "<u2", "counted from 0 within a cloud"),
    Column("time_s", "<f8", "middle of the subaperture"),
    Column("flags", "u1", "1 gap, 2 rejected by m3"),
    Column("tilt_deg", "<f4", "roll of the slant plane"),
    Column("overlap", "<f4", "subapertures that share its noise"),
    Column("resolution_m", "<f4", "in slant range"),
)

POLARIMETRIC_COLUMNS = (
    Column("pol_alpha_deg", "<f4", "0 odd bounce, 90 even bounce"),
    Column("pol_theta_deg", "<f4", "roll of the dihedral"),
    *(
        Column(f"s_{polarization}_{part}", "<f4", "scattering matrix, m")
        for polarization in ("hh", "hv", "vh", "vv")
        for part in ("re", "im")
    ),
)

FUSION_COLUMNS = (
    Column("looks", "<u4", "looks that were combined"),
    Column("aspect_span_deg", "<f4", "azimuths that they cover"),
    *(Column(f"cov_{axes}", "<f4", "covariance, m^2") for axes in ("xx", "xy", "xz", "yy", "yz", "zz")),
)


def point_dtype(*, polarimetric: bool = False, fused: bool = False) -> np.dtype[np.void]:
    """The packed record of a point. A fused scatterer has the attributes of its strongest look."""
    columns = LOOK_COLUMNS + POLARIMETRIC_COLUMNS * polarimetric + FUSION_COLUMNS * fused
    return np.dtype([(column.name, column.dtype) for column in columns])


class Placement(NamedTuple):
    """Where a quick-look lies. Down and cross count from `center_m`, away from the radar and to its left."""

    center_m: tuple[float, float, float]
    """The point that the image is focused on, in the scene frame. The image plane is level."""
    radar_m: tuple[float, float, float]
    corner_m: tuple[float, float]
    """Down and cross of the picture's top left corner."""


class Illumination(NamedTuple):
    """What turns the lit ground into a count of looks: a place gets one for each hop that it is lit over."""

    radar_m: tuple[float, float]
    """The x and y from which the ground is lit now."""
    hop_deg: float
    site_m: Bounds | None = None
    """Nothing outside it is imaged."""
    is_sound: bool = True
    """False while an alarm says that the looks are worthless."""


@dataclass(frozen=True, kw_only=True)
class QuickLook:
    """A small picture of a subaperture on the ground, with the radar looking in from below."""

    levels: Bytes
    """[row, column], with 0 to 255 spanning `range_db`. Row 0 is the farthest from the radar."""
    range_db: tuple[float, float]
    size_m: tuple[float, float]
    """Height (ground range) and width (cross-range)."""
    placement: Placement | None = None


@dataclass(frozen=True, kw_only=True)
class PointBatch:
    """The result of one subaperture. Every subaperture gives one, even if it has no points."""

    subaperture: int
    points: Records
    """Of `point_dtype`, strongest first. `platform` is 0 until the batch joins a cloud."""
    time_s: float
    antenna_m: tuple[float, float, float] | None
    """Where the radar was at `time_s`, in the scene frame. None if no pulse said."""
    flags: int = 0
    counters: dict[str, int] = field(default_factory=dict)
    """The processor's totals since the start of the flight."""
    quicklook: QuickLook | None = None
    centers: Records | None = None
    """Of `CENTER_DTYPE`, strongest first. None unless scattering centers are being fitted."""
    tile_m: Bounds | None = None
    """The piece of ground that was imaged. None for a spotlight collection, which has only one."""
    lit_m: tuple[Outline, ...] = ()
    """The ground that the beam lights now: one outline, or one on each side of the track.

    Tiles close their subapertures a few times a second, and only the last batch of each such step has this.
    """
    surface: SurfaceLook | None = None
    """The ground's heights, if the settings ask for terrain and this subaperture measured any."""
    checkpoint: Checkpoint | None = None
    """For the processor's journal; it does not travel."""
    illumination: Illumination | None = None
    """Comes with `lit_m`."""


@dataclass(frozen=True)
class Cloud:
    """Looks or fused scatterers from any number of platforms."""

    points: Records
    platforms: tuple[str, ...] = ()
    """The names that the `platform` column counts through."""
    origin: Origin | None = None
    """None for a local frame."""
