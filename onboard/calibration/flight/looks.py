"""A run over a flight's pulses: the sightings of its looks, and how sharp they are."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats, Records
from onboard.calibration.channels import CoarseDelays
from onboard.calibration.flight.corrections import Corrections, Platform, corrected
from onboard.calibration.flight.sightings import RANGE, sight, sighting_dtype
from onboard.detection.detections import SubapertureImage
from onboard.detection.subimage import form_subimage
from onboard.detection.thresholds import chosen_m1
from onboard.geometry.reference import ReferenceSurface, relief_of
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Imbalance, Plan, Schedule
from onboard.model.pulses import LIGHT_M_PER_S, PulseBlock
from onboard.model.settings import Settings
from onboard.scheduling.front_end import FrontEnd
from onboard.scheduling.subaperture import Weighed, weighed

PATCH_CELLS = 32
"""The side of a square of ground that gives one bright spot."""
_MOST_SPOTS = 64
_APERTURE_SPANS = 1.5
"""An aperture is about so many times as long as the span of its nodes."""
_LEAST_TILE_CELLS = 12
"""Smaller tiles lie right under a low radar, and hold too few cells to tell a return from its background."""
_MOST_SIGHTINGS = 30_000
"""Over the number of channels, of points and of ground each. This bounds the adjustment's memory.
Where there are more, whole squares are dropped, so that the rest keep all their looks."""
_LEAST_WIDTH = 0.6
"""Of an aperture. A look that was cut shorter has little Doppler to give."""
_NOISE_TIMES = 10.0
"""Fainter pixels have no part in the sharpness. Noise passes this once in 20,000."""
_WINDOW_SHARE = 0.9
"""Of the range window, for the sharpness. Leakage that a wrong delay leaves in aliases to the far end."""
_DELAY_HOPS = 4
"""A tile's images are correlated once in so many looks, which is plenty."""


class BrightSpot(NamedTuple):
    precision: float
    """Of its range, for each meter."""
    place_m: Floats
    pulses: tuple[int, int]
    """The first and the last of its look."""


class Run(NamedTuple):
    formed_with: Corrections
    sightings: Records
    sharpness: float
    spots: list[BrightSpot]
    coarse_delays_m: Floats
    """[channel]"""


class _Examined(NamedTuple):
    moments: Floats
    sightings: Records | None = None
    delays: CoarseDelays | None = None
    spot: BrightSpot | None = None


def _sharpness(moments: Floats) -> float:
    """The first channel's mean power, weighted by that power. It is half the peak's for a point in focus, at
    any resolution, and falls as the point blurs.
    """
    energy, squares = moments
    return float(squares / energy) if energy > 0 else 0.0


@dataclass(frozen=True, kw_only=True)
class Imager:
    """Forms a flight's looks with any corrections."""

    pool: ThreadPool
    platform: Platform
    schedule: Schedule
    samples: int
    reference: ReferenceSurface

    @property
    def cell_m(self) -> float:
        return LIGHT_M_PER_S / (2 * self.schedule.bandwidth_hz)

    @property
    def carrier_rad_per_m(self) -> float:
        return 4 * np.pi * self.schedule.center_hz / LIGHT_M_PER_S

    def run(self, blocks: Iterable[PulseBlock], corrections: Corrections, surveyed_m: Floats) -> Run:
        """Sightings near `surveyed_m` [reflector, 3] are the last to be dropped."""
        platform, channels = self.platform, len(self.platform.references)
        delays, moments = CoarseDelays(platform.references.tolist()), np.zeros(2)
        most = _MOST_SIGHTINGS // channels
        thinned = partial(_thinned, most=most, square_m=PATCH_CELLS * self.cell_m, surveyed_m=surveyed_m)
        found, added = [np.zeros(0, sighting_dtype(channels, len(platform.compared)))], 0
        spots: dict[tuple[int, ...], BrightSpot] = {}
        for looks in self._looks(blocks, corrections):
            for own in self.pool.map(self._examine, looks):
                moments += own.moments
                if own.delays:
                    delays.merge(own.delays)
                if own.sightings is None:
                    continue
                found.append(own.sightings)
                added += len(own.sightings)
                if spot := own.spot:
                    square = tuple((spot.place_m // (PATCH_CELLS / 2 * self.cell_m)).astype(int).tolist())
                    spots[square] = max(spots.get(square, spot), spot, key=lambda each: each.precision)
            if len(spots) > 2 * _MOST_SPOTS:
                spots = dict(sorted(spots.items(), key=lambda item: -item[1].precision)[:_MOST_SPOTS])
            if added > most:
                found, added = [thinned(np.concatenate(found))], 0
        return Run(
            corrections,
            thinned(np.concatenate(found)),
            _sharpness(moments),
            list(spots.values()),
            delays.delays_m,
        )

    def _looks(self, blocks: Iterable[PulseBlock], corrections: Corrections) -> Iterator[list[Weighed]]:
        channels = range(len(self.platform.references))
        front_end = FrontEnd(self.pool, self.schedule, channels, self.samples, reference=self.reference)
        least_deg, least_m = _LEAST_WIDTH * self.schedule.aperture_deg, _LEAST_TILE_CELLS * self.cell_m
        for step in front_end.steps(corrected(block, self.platform, corrections) for block in blocks):
            wanted = (each for each in step.subapertures if each.width_deg >= least_deg)
            yield list(weighed(each for each in wanted if each.tile.side_m >= least_m))

    def _subimage(self, pool: ThreadPool, look: Weighed) -> SubapertureImage:
        """Of the tile's plane alone: layover needs no margin, since a sighting stays where it is imaged."""
        tile, cell_m = look.subaperture.tile, self.cell_m
        plane_m = look.subaperture.plane_m + relief_of(self.reference, tile.bounds_m).middle_m
        plan = Plan(
            sweep=self.schedule,
            center_m=(tile.x_m, tile.y_m),
            extent_m=tile.side_m,
            heights_m=(plane_m - cell_m, plane_m + cell_m),
            windowed=True,
            m1=chosen_m1(Settings(), len(look.aperture.weight)),
            m3=1.0,
            detect="peaks",
            pairs=(),
            resolution_m=(cell_m, cell_m),
            imbalance=Imbalance(),
            autofocus=False,
        )
        return form_subimage(pool, look.aperture, look.coverage, plan)

    def _examine(self, pool: ThreadPool, look: Weighed) -> _Examined:
        subimage = self._subimage(pool, look)
        moments, cfar = _moments(look, subimage), subimage.cfar
        if subimage.power.pooled.max() < cfar.threshold.min() and not cfar.is_clutter.any():
            return _Examined(moments)
        delays = None
        if len(self.platform.compared) and look.subaperture.hops % _DELAY_HOPS == 0:
            delays = CoarseDelays(self.platform.references.tolist())
            delays.add(subimage)
        sightings = sight(pool, look.subaperture, subimage, self.platform)
        return _Examined(moments, sightings, delays, _spot(look, sightings))


def _spot(look: Weighed, sightings: Records) -> BrightSpot | None:
    """The clearest point, unless the radar dwelt in one half of its look."""
    early_s, late_s = np.diff(sightings["time_s"], axis=1).T
    points = sightings[~sightings["is_ground"] & (np.abs(early_s - late_s) < (early_s + late_s) / 3)]
    if not len(points):
        return None
    best, stamps = points[points["sigmas"][:, RANGE].argmin()], look.subaperture.pulses.stamps
    first, _, last = np.interp(best["time_s"], stamps["time_s"], stamps["pulse"])
    beyond = (last - first) * (_APERTURE_SPANS - 1) / 2
    return BrightSpot(
        float(1 / best["sigmas"][RANGE]), best["plane_m"].copy(), (int(first - beyond), int(last + beyond))
    )


def _moments(look: Weighed, subimage: SubapertureImage) -> Floats:
    """The integrals of the power and its square, over the tile and the look's angle."""
    image, axes = subimage.image, subimage.patch.axes
    down_m = image.first_m[0] + image.pixel_m[0] * np.arange(image.pixels.shape[2], dtype=np.float32)
    cross_m = image.first_m[1] + image.pixel_m[1] * np.arange(image.pixels.shape[1], dtype=np.float32)
    inside = np.ones(image.pixels.shape[1:], np.bool_)
    for per_down, per_cross in axes[:, :2].T.tolist():
        inside &= np.abs(per_down * down_m + per_cross * cross_m[:, None]) < look.subaperture.tile.side_m / 2
    if footprint := look.subaperture.footprint:
        offset_m = axes[0] * down_m[..., None] + axes[1] * cross_m[:, None, None]
        range_m = np.linalg.norm(
            np.subtract(subimage.patch.center_m, footprint.position_m) + offset_m, axis=2
        )
        inside &= range_m - footprint.ranges_m[0] < _WINDOW_SHARE * np.ptp(footprint.ranges_m)
    power = np.abs(image.pixels[0][inside]).astype(np.float64) ** 2
    power = power[power > _NOISE_TIMES * subimage.cfar.variance.min()]
    weight = image.pixel_m[0] * image.pixel_m[1] * look.subaperture.width_deg
    return np.array([weight * power.sum(), weight * (power @ power)])


def _thinned(sightings: Records, most: int, square_m: float, surveyed_m: Floats) -> Records:
    places_m = sightings["plane_m"][:, :2]
    # Steps by the plastic number's powers spread the squares that stay evenly over the site.
    rank = np.floor(places_m / square_m) @ (0.754877666, 0.569840291) % 1
    for reflector_m in surveyed_m:
        rank[(np.abs(places_m - reflector_m[:2]) < square_m / 2).all(axis=1)] = -1
    kinds = (np.flatnonzero(sightings["is_ground"] == is_ground) for is_ground in (False, True))
    kept = [own[np.argsort(rank[own], kind="stable")[:most]] for own in kinds]
    return np.asarray(sightings[np.sort(np.concatenate(kept))])
