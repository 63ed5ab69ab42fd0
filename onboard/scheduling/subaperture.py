"""A subaperture as the scheduler closes it, and the weighted aperture that is made from it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats, Records
from onboard.compression.ring import HeldPulses, blank_profiles
from onboard.compression.validation import MOST_STILL_PULSES
from onboard.geometry.beam import Footprint
from onboard.geometry.looks import azimuth_deg, wrapped_deg
from onboard.geometry.reference import ReferenceSurface
from onboard.geometry.tiles import Tile
from onboard.kernels.jit import lean_kernel
from onboard.kernels.simd import LANES
from onboard.scheduling.aperture import Aperture, Coverage, build_aperture


class Subaperture(NamedTuple):
    number: int
    """Counted through the flight, over all tiles."""
    tile: Tile
    """In a spotlight collection, the point that it follows."""
    plane_m: float
    """The tile's height above `reference`."""
    footprint: Footprint | None
    """At its middle. None in a spotlight collection."""
    hops: int
    """Its place in its pass."""
    start_deg: float
    direction: int
    width_deg: float
    time_s: float
    pulses: HeldPulses
    reference: ReferenceSurface

    @property
    def azimuth_deg(self) -> float:
        """Of its middle, from 0 to 360."""
        return (self.start_deg + self.direction * self.width_deg / 2) % 360


class Weighed(NamedTuple):
    subaperture: Subaperture
    aperture: Aperture
    coverage: Coverage


def weighed(subapertures: Iterable[Subaperture]) -> Iterator[Weighed]:
    """Those that have enough of their pulses."""
    for subaperture in subapertures:
        aperture, coverage = weigh(subaperture)
        if aperture:
            yield Weighed(subaperture, aperture, coverage)


def weigh(subaperture: Subaperture) -> tuple[Aperture | None, Coverage]:
    """Its pulses with their weights, if enough of them arrived."""
    stamps, geometry, valid, profiles = subaperture.pulses
    count = len(stamps)
    places = np.arange(-(-count // LANES) * LANES)
    places[count:] = 0
    geometry, valid, rows = geometry.take(places, axis=2), valid.take(places, axis=1), stamps["row"][places]
    valid[:, count:] = False
    missed, spoiled = stamps["missed"][places], (stamps["is_spoiled"] | stamps["is_wild"])[places]
    if (blank := blank_profiles(profiles, rows)) is not None:
        dropouts = _dropouts(blank & valid, valid)
        valid, spoiled = valid > dropouts, spoiled | dropouts
    spoiled[count:] = False
    missed = np.maximum.accumulate(missed - missed[:1]) + spoiled.cumsum()

    offset = np.empty(valid.shape)
    center_m = subaperture.tile.x_m, subaperture.tile.y_m, subaperture.plane_m
    signed_deg = subaperture.direction * subaperture.width_deg
    _place_pulses(geometry, center_m, subaperture.azimuth_deg, signed_deg, valid, offset)
    aperture, coverage = build_aperture(profiles, rows, geometry, offset, valid, missed)
    if aperture and stamps["gap_share"].any():
        coverage = coverage._replace(band_gaps=_band_gaps(stamps, aperture.weight[:, :count].mean(axis=0)))
    return aperture, coverage


def _band_gaps(stamps: Records, weight: Floats) -> tuple[float, float, float]:
    """`Coverage.band_gaps`, for pulses with these weights [pulse]."""
    stamps, weight = stamps[weight > 0], weight[weight > 0]
    missing = weight * stamps["gap_share"]
    changes = np.maximum(missing[1:], missing[:-1])[np.diff(stamps["gap_share"]) != 0].sum()
    share = float(missing.sum())
    return share, float(weight @ stamps["gap_steps"]), float(changes * len(weight) / share) if share else 0.0


@lean_kernel
def _place_pulses(
    geometry: Floats,
    center_m: tuple[float, float, float],
    middle_deg: float,
    signed_deg: float,
    valid: Bools,
    offset: Floats,
) -> None:
    """Fill in each pulse's look angle, in apertures from the middle, and thin those that add no angle."""
    x_m, y_m, z_m = center_m
    for channel, table in enumerate(geometry):
        front, idle_pulses = -np.inf, 0
        for p in range(table.shape[1]):
            offset[channel, p] = wrapped_deg(azimuth_deg(table, p, x_m, y_m, z_m) - middle_deg) / signed_deg
            if valid[channel, p] and abs(offset[channel, p]) <= 0.5:
                idle_pulses = 0 if offset[channel, p] > front else idle_pulses + 1
                front, valid[channel, p] = max(front, offset[channel, p]), idle_pulses < MOST_STILL_PULSES


def _dropouts(blank: Bools, valid: Bools) -> Bools:
    """[pulse] which are zero in a channel that has a signal before and after them.

    A recorder fills gaps so. Other zeros may be a noise-free scene with nothing in view.
    """
    heard = valid > blank
    before = np.logical_or.accumulate(heard, axis=1)
    after = np.logical_or.accumulate(heard[:, ::-1], axis=1)[:, ::-1]
    return np.asarray((blank & before & after).any(axis=0))
