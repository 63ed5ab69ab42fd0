"""Each floor's returns in each subaperture, deconvolved and windowed by height.

The window is put on the peaks. On pixels it would cut the other floors' lobes short, and what it left of them
would pass for faint scatterers.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from onboard.arrays import Bools, Complexes, Floats, Ints, Records
from onboard.compression.taper import SPREAD
from onboard.detection.detections import FOCUSED
from onboard.geometry.looks import look_axes
from onboard.height.attributes import to_points
from onboard.imaging.backprojection import match_pulses
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Plan
from onboard.model.points import point_dtype
from onboard.model.pulses import PulseBlock
from onboard.products.buildings.kernels import band_rad_per_m, measured_dispersion
from onboard.products.sparse.chips import Recipe, locate_peaks
from onboard.products.sparse.image import enhance_chips
from onboard.scheduling.aperture import Aperture
from onboard.scheduling.counting import PulseTally
from onboard.scheduling.front_end import FrontEnd

_LONE_FLOOR_M = 3.0
_P, _TOLERANCE = 0.7, 0.1
_SATELLITE_M, _SATELLITE_SHARE = 1.4, 0.4
_ISOLATION_M = 2.5


class Features(NamedTuple):
    """Peaks of any floors and subapertures, where they appear: moved by the slabs in front of them."""

    points: Records
    floor: Ints

    @property
    def position_m(self) -> Floats:
        return np.stack([self.points[axis] for axis in "xyz"], axis=1).astype(float)

    @property
    def axes(self) -> Floats:
        """[feature, (to the radar, across, normal to both), 3]"""
        return np.asarray(look_axes(self.points))

    def where(self, chosen: Bools | Ints) -> "Features":
        return Features(self.points[chosen], self.floor[chosen])


class Flight(NamedTuple):
    """Pulses that can be read again."""

    blocks: Callable[[], Iterable[PulseBlock]]
    samples: int
    plan: Plan

    def apertures(self, counters: Counter[str]) -> Iterator[tuple[int, Aperture]]:
        channels = np.ravel(self.plan.pairs).tolist()
        front_end = FrontEnd(ThreadPool(), self.plan.sweep, channels, self.samples, PulseTally(counters))
        return ((each.number, aperture) for each, aperture, _ in front_end.apertures(self.blocks()))


def extract_features(
    flight: Flight,
    floors_m: Sequence[float],
    kernel: Callable[[Floats, int], Complexes],
    counters: Counter[str],
) -> Features:
    """`kernel(wavenumbers, floor)` is the dispersion to undo. `floors_m` rise."""
    pool, plan = ThreadPool(), flight.plan
    parts, floors = [np.zeros(0, point_dtype())], [np.zeros(0, np.int64)]
    for number, aperture in flight.apertures(counters):
        counters["subapertures"] += 1
        band = band_rad_per_m(aperture)
        for floor, z_m in enumerate(floors_m):
            reach_m = min(np.abs(np.delete(floors_m, floor) - z_m), default=_LONE_FLOOR_M) / 2
            medium = partial(_interpolated, band, kernel(band, floor))
            for chip in enhance_chips(
                pool,
                aperture,
                np.array([*plan.center_m, z_m]),
                plan.extent_m,
                Recipe(plan.m1, _P, medium, _TOLERANCE),
            ):
                detections = locate_peaks(
                    pool, chip.patch, chip.peaks, _look_angles(pool, aperture, chip.position_m)
                )
                points = to_points(
                    aperture, detections[(detections["state"] == FOCUSED) & _stand_alone(detections, reach_m)]
                )
                points = points[np.abs(points["z"] - z_m) < reach_m + points["sigma_height_m"]]
                points["subaperture"] = number
                parts.append(points)
                floors.append(np.full(len(points), floor))
    return Features(np.concatenate(parts), np.concatenate(floors))


def _interpolated(band: Floats, dispersion: Complexes, wavenumber_rad_per_m: Floats) -> Complexes:
    return np.asarray(np.interp(wavenumber_rad_per_m, band, dispersion))


def _look_angles(pool: ThreadPool, aperture: Aperture, position_m: Floats) -> Floats:
    """[peak] the middle of each one's energy in xi. Near a quadrant's edge it is off the aperture's."""
    if len(position_m) == 0:
        return np.zeros(0)
    shares = match_pulses(pool, aperture, position_m)
    total, moment = shares.sum(axis=2), (shares * aperture.xi).sum(axis=2)
    tapered = (moment * total.conj()).real.sum(axis=1) / (np.abs(total) ** 2).sum(axis=1)
    # Sparse recovery takes the taper out, and so weighs the aperture's ends more.
    return np.asarray(np.clip(np.nan_to_num(tapered) / (12 * SPREAD**2), -1, 1))


def _stand_alone(detections: Records, reach_m: float) -> Bools:
    """A kernel that does not quite fit leaves satellites around a strong peak, at about its height."""
    places_m, power = np.stack([detections["down_m"], detections["cross_m"]], axis=1), detections["power"]
    one, other = KDTree(places_m).query_pairs(_SATELLITE_M, output_type="ndarray").T
    level = np.abs(detections["z"][one] - detections["z"][other]) < 1.5 * reach_m
    one, other = one[level], other[level]
    alone = np.ones(len(detections), np.bool_)
    for near, far in ((one, other), (other, one)):
        alone[far[power[far] < _SATELLITE_SHARE * power[near]]] = False
    return alone


def isolated_kernels(flight: Flight, corners: Features, everything: Features) -> dict[int, Complexes]:
    """For each floor, the dispersion of the look at a corner that stands out most from its neighbors."""
    power, all_m = 10 ** (everything.points["snr_db"] / 10), everything.position_m
    margins = np.zeros(len(corners.points))
    for n, (point, at_m, axes) in enumerate(
        zip(corners.points, corners.position_m, corners.axes, strict=True)
    ):
        apart_m = np.linalg.norm((all_m - at_m) @ axes[:2].T, axis=1)
        near = (everything.points["subaperture"] == point["subaperture"]) & (apart_m < _ISOLATION_M)
        margins[n] = 10 ** (point["snr_db"] / 10) / (1 + power[near & (apart_m > _ISOLATION_M / 3)].sum())
    best = {
        floor: int((margins * (corners.floor == floor)).argmax()) for floor in set(corners.floor.tolist())
    }
    return {
        floor: measured_dispersion(ThreadPool(), aperture, corners.position_m[n], corners.axes[n, 0])
        for number, aperture in flight.apertures(Counter())
        for floor, n in best.items()
        if corners.points["subaperture"][n] == number
    }
