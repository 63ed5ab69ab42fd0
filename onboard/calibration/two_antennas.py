"""Estimates the second antenna's gain, delay and phase against the first's, from the first pulses.

Gain and delay follow from any bright return, since both antennas see nearly the same thing. Phase cannot be
told from height, so it needs something whose height is known: a surveyed reflector, or the ground.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from onboard.arrays import Floats, Records
from onboard.calibration.channels import NS_PER_M, envelope_offsets_m
from onboard.calibration.first_looks import FirstPulses, in_line_with
from onboard.detection.cfar import blocks_of
from onboard.detection.detections import SubapertureImage
from onboard.detection.peaks import find_detections
from onboard.height.attributes import to_points
from onboard.height.interferometry import refine_peaks
from onboard.height.locate import locate_pixels
from onboard.height.slant_plane import slant_axes
from onboard.imaging.backprojection import match_points
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Imbalance, Plan

_ROUNDS = 5
"""Each estimate disturbs the others a little, so they are taken in turn until they settle."""
_BRIGHT_PIXELS = 2000
_CLUTTER_PIXELS = 20_000
_LEAST_CLUTTER_SHARE = 0.1
"""Of the imaged area. Less speckle than this may be a target's."""
_LEAST_LAYER_POINTS = 8
_LEAST_LAYER_SHARE = 0.2
_LAYER_THICKNESS = 0.004
"""In heights of ambiguity."""


class _Evidence(NamedTuple):
    """From one subaperture, with the imbalance found so far taken out."""

    gains_db: Floats
    delays_m: Floats
    """[pixel] at the brightest."""
    clutter_m: Floats
    """[pixel, 3] where clutter appears to be."""
    clutter_power: float
    """Summed over its pixels."""
    clutter_share: float
    points: Records
    normal: Floats
    """[3] of the slant plane."""
    rad_per_m: float
    """The interferometric phase for each meter of scene z."""


def calibrate(
    first: FirstPulses,
    plan: Plan,
    reflector_m: tuple[float, float, float] | None,
) -> Plan:
    """The plan with its imbalance estimated, and a note on how."""
    coarse_ns = float(first.coarse_delays_ns(plan)[1])
    imbalance, anchor = replace(plan.imbalance, delay_ns=plan.imbalance.delay_ns + coarse_ns), None
    for _ in range(_ROUNDS):
        looks = first.looks(replace(plan, imbalance=imbalance))
        evidence = [each for look in looks if len((each := _examine(first.pool, *look)).gains_db)]
        gains_db = np.concatenate([np.zeros(0), *(each.gains_db for each in evidence)])
        if len(gains_db) == 0:
            note = "--calibrate found nothing above the noise in the first pulses, and changed nothing"
            return replace(plan, warnings=(*plan.warnings, note))
        delay_m = float(np.median(np.concatenate([each.delays_m for each in evidence])))
        rad_per_m = float(np.median([each.rad_per_m for each in evidence]))
        anchor, rise_m = _anchor(first, evidence, plan, rad_per_m, reflector_m)
        phase_deg = imbalance.phase_deg + float(np.degrees(rise_m * rad_per_m))
        imbalance = Imbalance(
            gain_db=round(imbalance.gain_db + float(np.median(gains_db)), 3),
            phase_deg=round((phase_deg + 180) % 360 - 180, 3),
            delay_ns=round(imbalance.delay_ns + NS_PER_M * delay_m, 5),
        )
    if anchor:
        return replace(
            plan,
            imbalance=imbalance,
            notes=(f"calibrated gain and delay, and phase from {anchor}", *plan.notes),
        )
    note = "--calibrate found no ground, and left the phase alone; give --reflector X Y Z to set it"
    imbalance = replace(imbalance, phase_deg=plan.imbalance.phase_deg)
    return replace(plan, imbalance=imbalance, warnings=(*plan.warnings, note))


def _examine(pool: ThreadPool, subimage: SubapertureImage, plan: Plan) -> _Evidence:
    from scipy import ndimage  # Only a run that calibrates should wait for it.

    m1, cfar = subimage.power.m1, subimage.cfar
    blocks = blocks_of(cfar, m1.shape)
    clutter = (cfar.is_clutter[blocks] > 0) & (m1 > cfar.variance[blocks] * len(subimage.image.pixels))
    targets = ndimage.binary_dilation(m1 > cfar.threshold[blocks], iterations=2)
    clutter_pixels = np.flatnonzero(clutter & ~targets)
    clutter_m = locate_pixels(pool, subimage, clutter_pixels[:: len(clutter_pixels) // _CLUTTER_PIXELS + 1])

    lit = np.flatnonzero(clutter | (m1 > 2 * cfar.threshold[blocks]))
    brightest_m = locate_pixels(pool, subimage, lit[np.argsort(-m1.ravel()[lit])[:_BRIGHT_PIXELS]])
    values, slopes = match_points(pool, subimage.aperture, brightest_m).astype(complex)
    first, second = np.abs(values[0::2]) ** 2, np.abs(values[1::2]) ** 2
    offsets_m = envelope_offsets_m(values, slopes, subimage.aperture)
    delays_m = np.average(offsets_m[1::2] - offsets_m[0::2], axis=0, weights=first * second + 1e-300)

    detections, _ = find_detections(pool, subimage, every_pixel=False)
    failed = np.logical_or.reduce(list(refine_peaks(pool, subimage, plan.sweep, detections).values()))
    gains_db = 10 * np.log10(second.sum(axis=0) / first.sum(axis=0))
    points = to_points(subimage.aperture, detections[~failed])
    normal, (first_kz, second_kz) = slant_axes(subimage.aperture, 2, subimage.patch.center_m)
    rad_per_m = float((second_kz - first_kz) / normal[2])
    power, share = float(m1.ravel()[clutter_pixels].sum()), float(cfar.is_clutter.mean())
    return _Evidence(gains_db, delays_m, clutter_m, power, share, points, normal, rad_per_m)


def _anchor(
    first: FirstPulses,
    evidence: Sequence[_Evidence],
    plan: Plan,
    rad_per_m: float,
    reflector_m: tuple[float, float, float] | None,
) -> tuple[str | None, float]:
    """What the phase can be set by, and how much too high it appears."""
    ambiguity_m = 2 * np.pi / abs(rad_per_m)
    points = np.concatenate([each.points for each in evidence])
    if reflector_m:
        normals = np.concatenate([np.tile(each.normal, (len(each.points), 1)) for each in evidence])
        return "the reflector", _reflector_rise_m(points, normals, np.array(reflector_m), plan)
    is_cluttered = np.mean([each.clutter_share for each in evidence]) > _LEAST_CLUTTER_SHARE
    if is_cluttered and any(len(each.clutter_m) for each in evidence):
        return "the ground's clutter", _clutter_phase_rad(first, evidence) / rad_per_m
    points["z"] = first.above_ground(np.stack([points[axis] for axis in "xyz"], axis=1).astype(float))
    if len(layer := _ground_layer(points, ambiguity_m)):
        weights = layer["sigma_height_m"].astype(float) ** -2
        anchor = "a level layer of points, taken for the ground"
        return anchor, _circular_mean(layer["z"].astype(float), weights, ambiguity_m)
    return None, 0.0


def _clutter_phase_rad(first: FirstPulses, evidence: Sequence[_Evidence]) -> float:
    """Looks count by their power: tiles beside the lit ground hold its sidelobes, at any height."""
    phasors = np.concatenate(
        [np.exp(1j * each.rad_per_m * first.above_ground(each.clutter_m)) for each in evidence]
    )
    counts = np.array([len(each.clutter_m) for each in evidence])
    weights = np.repeat([each.clutter_power for each in evidence] / counts.clip(1), counts)
    near = np.ones(len(phasors), np.bool_)
    for _ in range(3):  # The skirts of targets lie among the clutter's pixels.
        mean = weights[near] @ phasors[near]
        apart_rad = np.abs(np.angle(phasors * mean.conj()))
        near = apart_rad <= 3 * np.quantile(apart_rad, 0.5, weights=weights, method="inverted_cdf")
    return float(np.angle(mean))


def _ground_layer(points: Records, ambiguity_m: float) -> Records:
    """Points at one height, far denser than those just above, with next to none below. May be empty."""
    points = points[np.argsort(points["sigma_height_m"])[:500]]
    heights_m, thickness_m = points["z"].astype(float), _LAYER_THICKNESS * ambiguity_m
    reach_m = 2 * np.minimum(points["sigma_height_m"] + thickness_m, 3 * thickness_m)
    above_m = (heights_m - heights_m[:, None] + ambiguity_m / 2) % ambiguity_m - ambiguity_m / 2
    level = np.abs(above_m) < reach_m
    counts, over = level.sum(axis=1), ((above_m > reach_m) & (above_m < 7 * reach_m)).sum(axis=1) / 3
    under = ((above_m < -1.5 * reach_m) & (above_m > -ambiguity_m / 3)).sum(axis=1)
    fits = (counts >= max(_LEAST_LAYER_POINTS, _LEAST_LAYER_SHARE * len(points))) & (counts > 3 * over + 3)
    fits &= under <= 0.05 * len(points)
    return np.asarray(points[level[(counts * fits).argmax()]] if fits.any() else points[:0])


def _circular_mean(heights_m: Floats, weights: Floats, ambiguity_m: float) -> float:
    return float(np.angle(weights @ np.exp(2j * np.pi * heights_m / ambiguity_m)) * ambiguity_m / (2 * np.pi))


def _reflector_rise_m(points: Records, normals: Floats, reflector_m: Floats, plan: Plan) -> float:
    near = in_line_with(reflector_m, np.stack([points[axis] for axis in "xyz"], axis=1), normals, plan)
    near &= points["snr_db"] > points["snr_db"][near].max() - 6
    weights = points["sigma_height_m"][near].astype(float) ** -2
    return float(np.average(points["z"][near] - reflector_m[2], weights=weights))
