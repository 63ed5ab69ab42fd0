"""A run over a flight's pulses: the sightings of its looks, and how sharp they are."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats, Records
from onboard.calibration.channels import CoarseDelays
from onboard.calibration.flight.corrections import Platform
from onboard.calibration.flight.sightings import sight, sighting_dtype
from onboard.detection.detections import SubapertureImage
from onboard.detection.subimage import form_subimage
from onboard.detection.thresholds import chosen_m1
from onboard.geometry.tiles import Tile
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Imbalance, Plan, Schedule
from onboard.model.pulses import LIGHT_M_PER_S, PulseBlock
from onboard.model.settings import Settings
from onboard.scheduling.front_end import FrontEnd
from onboard.scheduling.subaperture import Weighed, weighed

_MOST_SIGHTINGS = 30_000
"""Over the number of channels, of points and of ground each. This bounds the adjustment's memory."""
_SQUARE_CELLS = 32
"""Where there are more, whole squares of this side are dropped, so that the rest keep all their looks."""
_LEAST_WIDTH = 0.6
"""Of an aperture. A look that was cut shorter has little Doppler to give."""
_DELAY_HOPS = 4
"""A tile's images are correlated once in so many looks, which is plenty."""
_STRETCHES = 3


class BrightLook(NamedTuple):
    energy: float
    tile: Tile
    pulses: tuple[int, int]
    """Its first and its last."""


class Run(NamedTuple):
    sightings: Records
    sharpness: float
    brightest: list[BrightLook]
    """One for each part of the flight that has any return."""
    coarse_delays_m: Floats
    """[channel]"""


class _Examined(NamedTuple):
    moments: Floats
    sightings: Records | None = None
    delays: CoarseDelays | None = None


def run_over(
    pool: ThreadPool,
    blocks: Iterable[PulseBlock],
    samples: int,
    schedule: Schedule,
    platform: Platform,
    surveyed_m: Floats,
) -> Run:
    """Sightings near `surveyed_m` [reflector, 3] are the last to be dropped."""
    channels = len(platform.references)
    delays, moments = CoarseDelays(platform.references.tolist()), np.zeros(3)
    square_m, most = _SQUARE_CELLS * LIGHT_M_PER_S / (2 * schedule.bandwidth_hz), _MOST_SIGHTINGS // channels
    found, added = [np.zeros(0, sighting_dtype(channels, len(platform.compared)))], 0
    brightest: dict[int, BrightLook] = {}
    for looks in _looks(pool, blocks, samples, schedule, range(channels)):
        examined = pool.map(partial(_examine, schedule=schedule, platform=platform), looks)
        for (look, _, _), own in zip(looks, examined, strict=True):
            moments += own.moments
            if own.delays:
                delays.merge(own.delays)
            if own.sightings is None:
                continue
            found.append(own.sightings)
            added += len(own.sightings)
            first, last = look.pulses.stamps["pulse"][[0, -1]].tolist()
            bright = BrightLook(float(own.moments[1]), look.tile, (first, last))
            part = int(_STRETCHES * look.time_s / (platform.duration_s + 1e-9))
            brightest[part] = max(brightest.get(part, bright), bright)
        if added > most:
            found, added = [_thinned(np.concatenate(found), most, square_m, surveyed_m)], 0
    sightings = _thinned(np.concatenate(found), most, square_m, surveyed_m)
    return Run(sightings, _sharpness(moments), list(brightest.values()), delays.delays_m)


def sharpness_of(pool: ThreadPool, blocks: Iterable[PulseBlock], samples: int, schedule: Schedule) -> float:
    """The mean of the squared power over the square of the mean, in the first channel. Speckle gives 2."""

    def moments(pool: ThreadPool, look: Weighed) -> Floats:
        return _moments(look, _subimage(pool, look, schedule))

    steps = (pool.map(moments, looks) for looks in _looks(pool, blocks, samples, schedule, [0]))
    return _sharpness(sum((each for step in steps for each in step), np.zeros(3)))


def _looks(
    pool: ThreadPool, blocks: Iterable[PulseBlock], samples: int, schedule: Schedule, channels: Sequence[int]
) -> Iterator[list[Weighed]]:
    for step in FrontEnd(pool, schedule, channels, samples).steps(blocks):
        least_deg = _LEAST_WIDTH * schedule.aperture_deg
        yield list(weighed(each for each in step.subapertures if each.width_deg >= least_deg))


def _subimage(pool: ThreadPool, look: Weighed, schedule: Schedule) -> SubapertureImage:
    """Of the tile's plane alone: layover needs no margin, since a sighting stays where it is imaged."""
    (x_m, y_m, side_m), plane_m = look.subaperture.tile, look.subaperture.plane_m
    cell_m = 2 * np.pi / look.aperture.band_rad_per_m
    plan = Plan(
        sweep=schedule,
        center_m=(x_m, y_m),
        extent_m=side_m,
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


def _examine(pool: ThreadPool, look: Weighed, schedule: Schedule, platform: Platform) -> _Examined:
    subimage = _subimage(pool, look, schedule)
    moments, cfar = _moments(look, subimage), subimage.cfar
    if subimage.power.pooled.max() < cfar.threshold.min() and not cfar.is_clutter.any():
        return _Examined(moments)
    delays = None
    if len(platform.compared) and look.subaperture.hops % _DELAY_HOPS == 0:
        delays = CoarseDelays(platform.references.tolist())
        delays.add(subimage)
    return _Examined(moments, sight(pool, look.subaperture, subimage, platform), delays)


def _moments(look: Weighed, subimage: SubapertureImage) -> Floats:
    """The integrals of 1, the power and its square, over the tile and the look's angle."""
    image, axes = subimage.image, subimage.patch.axes
    down_m = image.first_m[0] + image.pixel_m[0] * np.arange(image.pixels.shape[2], dtype=np.float32)
    cross_m = image.first_m[1] + image.pixel_m[1] * np.arange(image.pixels.shape[1], dtype=np.float32)
    inside = np.ones(image.pixels.shape[1:], np.bool_)
    for per_down, per_cross in axes[:, :2].T.tolist():
        inside &= np.abs(per_down * down_m + per_cross * cross_m[:, None]) < look.subaperture.tile.side_m / 2
    power = np.abs(image.pixels[0][inside]).astype(np.float64) ** 2
    weight = image.pixel_m[0] * image.pixel_m[1] * look.subaperture.width_deg
    return weight * np.array([len(power), power.sum(), power @ power])


def _sharpness(moments: Floats) -> float:
    return float(moments[0] * moments[2] / moments[1] ** 2) if moments[1] > 0 else 0.0


def _thinned(sightings: Records, most: int, square_m: float, surveyed_m: Floats) -> Records:
    places_m = sightings["plane_m"][:, :2]
    # Steps by the plastic number's powers spread the squares that stay evenly over the site.
    rank = np.floor(places_m / square_m) @ (0.754877666, 0.569840291) % 1
    for reflector_m in surveyed_m:
        rank[(np.abs(places_m - reflector_m[:2]) < square_m / 2).all(axis=1)] = -1
    kinds = (np.flatnonzero(sightings["is_ground"] == is_ground) for is_ground in (False, True))
    kept = [own[np.argsort(rank[own], kind="stable")[:most]] for own in kinds]
    return np.asarray(sightings[np.sort(np.concatenate(kept))])
